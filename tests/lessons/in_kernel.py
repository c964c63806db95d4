"""The parts of the lesson tests that run inside a lesson's kernel."""

import inspect
import io
import runpy
from contextlib import redirect_stdout

import numpy as np
import pandas as pd

from evlab import exercises
from evlab.exercises.marking import WrongAnswerError, expect


def check_facts(path, variables):
    """Call each `test_` function of a facts file. Its arguments name variables of the finished lesson."""
    tests = [test for name, test in runpy.run_path(path).items() if name.startswith("test_")]
    assert tests, f"{path} has no test_ function"
    for test in tests:
        test(*(variables[name] for name in inspect.signature(test).parameters))


def check_solutions(solutions, variables):
    """Run each folded solution in the finished lesson."""
    for code in solutions:
        with redirect_stdout(io.StringIO()) as said:
            exec(code, variables)
        assert ": correct.\n" in said.getvalue(), said.getvalue()


def probe_every_answer():
    """Whenever `expect` accepts an answer, try it as students write it, and with the usual slips."""

    def probing(answer, right, within, hint, mistakes=(), **options):
        mistakes = list(mistakes)
        expect(answer, right, within, hint, mistakes, **options)

        def reply(other):
            try:
                expect(other, right, within, hint, mistakes, **options)
            except WrongAnswerError as error:
                return str(error)
            return None

        value = np.asarray(right, float)
        forms = [value.tolist(), value[..., None], pd.DataFrame(value) if value.ndim == 2 else pd.Series(value.ravel())]
        if within:
            forms += [value.astype(np.float32), np.vectorize(lambda x: float(f"{x:.3g}"))(value)]
        for form in forms if value.ndim <= 2 else []:
            assert reply(form) is None or "more figures" in reply(form), f"{form} is refused: {reply(form)}"
        if np.abs(value).max() > 2 * within and not np.isin(value, (0, 1)).all():
            own = [its_hint for _, its_hint in mistakes]
            for factor, word in ((-1, "sign"), (1000, "unit"), (0.001, "unit"), (100, "unit"), (0.01, "unit")):
                said = reply(factor * value)
                assert said and (word in said or said in own), f"{factor} times the answer gets: {said}"

    exercises.expect = probing
