"""Mark a class in two stages, so that a student's code never shares a process with an answer or a check.

Each submission runs alone, and only its answers and errors leave it. Then nbgrader scores those in a clean kernel.
"""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from typing import Any

import psutil
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook
from nbgrader.utils import determine_grade

from evlab.errors import InputError
from evlab.marking.assignment import Question
from evlab.marking.kernels import execute
from evlab.marking.matching import Entry, File
from evlab.readers.submissions import printable

_TIMEOUTS = 3  # a notebook may take this many times a cell's time
_SETUP = """\
import os, sys
sys.stdout = sys.stderr = open(os.devnull, "w", encoding="utf-8", errors="replace")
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
    """One student's result. `scores` and `replies` have an entry for each question, or none if no mark was given."""

    questions: list[Question]
    file: str = ""
    answers: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # for the student
    queries: list[str] = field(default_factory=list)  # for the lecturer alone
    scores: list[float] = field(default_factory=list)
    replies: list[str] = field(default_factory=list)

    @property
    def total(self) -> float:
        return sum(self.scores)

    @property
    def out_of(self) -> int:
        return sum(question.points for question in self.questions)


def mark_class(
    entries: dict[str, Entry], timeout_s: int, workers: int, sandbox: bool, say: Callable[[str], None]
) -> dict[str, Marked]:
    """Mark each student's notebooks against that student's own numbers, and keep the best."""
    runs = {
        student: [Marked(file.copies.get(student, entry.copy).questions, file.upload.path) for file in entry.to_run]
        for student, entry in entries.items()
    }

    def collect(student: str) -> None:
        for file, marked in zip(entries[student].to_run, runs[student], strict=True):
            say(f"running {student}'s notebook")
            _run(file.upload.code, marked, timeout_s, sandbox)

    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(collect, entries))
        except KeyboardInterrupt:  # kernels do not hear Ctrl-C
            pool.shutdown(wait=False, cancel_futures=True)
            for kernel in psutil.Process().children():
                kernel.kill()
            raise
    say("scoring the answers")
    _score([marked for each in runs.values() for marked in each])
    return {student: _result(entry, runs[student]) for student, entry in entries.items()}


def _result(entry: Entry, runs: list[Marked]) -> Marked:
    """A student's mark, with all that the lecturer should know of it. No 0 goes without a query."""
    if not runs:
        questions = entry.copy.questions
        result = Marked(questions, notes=entry.notes, queries=entry.queries or entry.notes)
        if not entry.undecided:
            result.scores, result.replies = [0] * len(questions), ["No answer."] * len(questions)
        return result
    file, best = max(zip(entry.to_run, runs, strict=True), key=lambda pair: pair[1].total)
    best.notes[:0] = entry.notes
    best.queries += entry.queries
    if len(runs) > 1:
        totals = "; ".join(f"{each.file} earns {each.total:g}" for each in runs)
        best.queries.append(f"Nothing shows which notebook is the last, so the best counts: {totals}.")
    _check_numbers(entry.copy.student, file, best)
    if not best.total and not best.queries:
        best.queries.append(" ".join([f"{best.file} has no right answer.", *best.notes[:2]]))
    return best


def _check_numbers(student: str, file: File, marked: Marked) -> None:
    """Wrong answers may come from wrong numbers. With neither numbers nor marks, it may be the wrong notebook."""
    if student not in file.copies:
        marked.notes.append("This notebook does not hold the numbers that were issued for this id.")
        marked.queries.append(f"{marked.file} holds nobody's numbers. It earns {marked.total:g} against theirs.")
        if not marked.total:
            marked.scores, marked.replies = [], []
    elif marked.total < marked.out_of and (changed := file.copies[student].changed_in(file.letters)):
        marked.queries.append(f"{marked.file} differs from their copy in {', '.join(changed)}.")


def _run(code: Sequence[str], marked: Marked, timeout_s: int, sandbox: bool) -> None:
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
            cause = printable(" ".join(cause.split())[:200].rstrip("."))
            marked.notes.append(f"Code cell {number} {cause}.")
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
    if not marks:
        return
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
