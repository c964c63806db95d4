"""Mark a class in two stages, so that a student's code never shares a process with an answer or a check.

Each submission runs alone, and only numbers leave it. Then nbgrader tests and scores those in a clean kernel.
"""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import psutil
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook
from nbgrader.utils import determine_grade

from evlab.errors import InputError
from evlab.marking.assignment import Assignment, Question, as_code
from evlab.marking.kernels import execute
from evlab.readers.coursework import read_code

_TIMEOUTS = 3  # a notebook may take this many times a cell's time
_SETUP = """\
import os, sys
sys.stdout = sys.stderr = open(os.devnull, "w")
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30, 4 * 2**30))
def _evlab_answers(*names):
    import builtins as b, json, numpy
    def numbers(value):
        try:
            return numpy.asarray(value, b.float).tolist() if numpy.size(value) <= 1000 else "an array too large"
        except b.Exception:
            return "a " + b.type(value).__name__
    found = {name: numbers(b.globals()[name]) for name in names if b.globals().get(name) is not None}
    from IPython.display import display
    display({"text/plain": json.dumps(found)}, raw=True)
__import__("builtins")._evlab_answers = _evlab_answers  # out of the reach of %reset
del os, sys"""


@dataclass
class Marked:
    """One student's result. `scores` and `replies` have an entry for each question."""

    questions: list[Question]
    answers: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    replies: list[str] = field(default_factory=list)
    own_numbers: bool = False


def mark_class(
    assignment: Assignment,
    files: dict[str, Path | None],
    secret: str,
    timeout_s: int,
    workers: int,
    sandbox: bool,
    say: Callable[[str], None],
) -> dict[str, Marked]:
    """Mark each student's file against that student's own numbers, whatever id is written inside it."""
    problems = {student: assignment.problem(student, secret) for student in files}
    numbers = {student: _digits(as_code(given)) for student, (given, _) in problems.items()}
    marks = {student: Marked(questions) for student, (_, questions) in problems.items()}

    def collect(student: str) -> None:
        marked, path = marks[student], files[student]
        try:
            code = read_code(path) if path else None
        except InputError as error:
            marked.notes.append(str(error).removeprefix(f"{path}: ").capitalize())
            return
        if code is None:
            marked.notes.append("Nothing was handed in.")
            return
        held = _digits("\n".join(code))
        marked.own_numbers = numbers[student] in held
        if not marked.own_numbers and any(other in held for other in numbers.values()):
            marked.notes.append("This notebook holds another student's numbers, so it was not run.")
            return
        if not marked.own_numbers:
            marked.notes.append("This notebook does not hold the numbers that were issued for this id.")
        say(f"running {student}'s notebook")
        _run(code, marked, timeout_s, sandbox)

    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(collect, files))
        except KeyboardInterrupt:  # kernels do not hear Ctrl-C
            pool.shutdown(wait=False, cancel_futures=True)
            for kernel in psutil.Process().children():
                kernel.kill()
            raise
    say("scoring the answers")
    _score(list(marks.values()))
    return marks


def _digits(code: str) -> str:
    """What is left of a cell's numbers however it is laid out again."""
    return "".join(filter(str.isdigit, code))


def _run(code: list[str], marked: Marked, timeout_s: int, sandbox: bool) -> None:
    """Answers are fetched after every cell, so those given before a crash still count."""
    fetch = f"_evlab_answers(*{[question.name for question in marked.questions]})"
    cells = [new_code_cell(text) for text in (_SETUP, *(each for source in code for each in (source, fetch)))]
    deadline: list[float] = []

    def in_time(cell_index: int, **_: object) -> None:
        if cell_index == 1:
            deadline.append(time.monotonic() + _TIMEOUTS * timeout_s)
        elif cell_index % 2 and time.monotonic() > deadline[0]:
            raise TimeoutError

    try:
        execute(new_notebook(cells=cells), timeout_s, sandbox, on_cell_start=in_time)
        ending = []
    except Exception as error:  # whatever a notebook does to its kernel must end with that notebook
        if not deadline:
            raise InputError(f"Python could not be started for marking ({error}). Try fewer --workers.") from None
        ending = [f"The notebook {'ran out of time' if isinstance(error, TimeoutError) else 'crashed Python'}."]
    for number, (cell, fetched) in enumerate(zip(cells[1::2], cells[2::2], strict=True), 1):
        if errors := _errors(cell):
            late = any(error.ename in ("CellTimeoutError", "KeyboardInterrupt") for error in errors)
            cause = f"was stopped after {timeout_s} s" if late else f"raised {errors[0].ename}: {errors[0].evalue}"
            marked.notes.append(f"Code cell {number} {' '.join(cause.split())[:200].rstrip('.')}.")
        for output in fetched.outputs:
            try:
                marked.answers = dict(json.loads(output["data"]["text/plain"]))
            except (KeyError, TypeError, ValueError, RecursionError):
                continue
    marked.notes[10:] = []
    marked.notes += ending


def _errors(cell: NotebookNode) -> list[NotebookNode]:
    return [output for output in cell.outputs if output.output_type == "error"]


def _score(marks: list[Marked]) -> None:
    tests = [(marked, _test(each, marked.answers.get(each.name))) for marked in marks for each in marked.questions]
    imports = new_code_cell("from json import loads\nfrom evlab.marking.assignment import Question")
    execute(new_notebook(cells=[imports, *(cell for _, cell in tests)]), 120, sandbox=False)
    if errors := _errors(imports):
        raise InputError(f"the checks could not be loaded ({errors[0].evalue}). Install evlab again.")
    for marked, cell in tests:
        marked.scores.append(determine_grade(cell)[0] or 0)
        marked.replies.append(next((error.evalue for error in _errors(cell)), "Correct."))


def _test(question: Question, answer: object) -> NotebookNode:
    """An nbgrader test cell. The answer enters it as data, never as code."""
    fields, given = (json.dumps(each, default=lambda value: value.tolist()) for each in (asdict(question), answer))
    source = f"Question(**loads({fields!r})).check(loads({given!r}))"
    return new_code_cell(source, metadata={"nbgrader": {"grade": True, "points": question.points}})
