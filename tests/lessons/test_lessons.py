"""Every lesson: its shape, a papermill run with its solutions and wrong answers, and nbval."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from tools.notebooks import CELL_TIMEOUT_S, execute
from tools.shape import NOTEBOOKS, faults, lessons, printed, read, solution_code, tagged

each_lesson = pytest.mark.parametrize("path", lessons(), ids=lambda path: path.stem)


@pytest.fixture
def folder(tmp_path):
    """A copy of the lessons and their sample files, outside the checkout."""
    return Path(shutil.copytree(NOTEBOOKS, tmp_path / "lessons"))


def nbval(path):
    options = ["--nbval", "--nbval-current-env", f"--nbval-cell-timeout={CELL_TIMEOUT_S}", "--color=no", "-q"]
    sanitise = f"--nbval-sanitize-with={Path(__file__).with_name('timings.cfg')}"
    command = [sys.executable, "-X", "utf8", "-m", "pytest", *options, sanitise, path.name]
    return subprocess.run(command, cwd=path.parent, capture_output=True, encoding="utf-8")


def with_answers(notebook):
    """The notebook with each exercise's wrong answers, then its solution, run where a reader would run them."""
    cells = []
    for previous, cell in zip([None, *notebook.cells], notebook.cells, strict=False):
        cells.append(cell)
        if cell in tagged(notebook, "solution"):
            code = solution_code(cell)
            for wrong in previous.metadata.wrong:
                mistaken = code.replace(wrong["replace"], wrong["with"])
                cells.append(new_code_cell(mistaken, metadata={"tags": ["mistaken"], "hint": wrong["hint"]}))
            cells.append(new_code_cell(code, metadata={"tags": ["solved"]}))
    notebook.cells = cells
    return notebook


@each_lesson
def test_shape(path):
    assert faults(path) == []


@pytest.mark.lessons
@each_lesson
def test_runs_with_other_parameters_and_marks_answers(path, folder):
    notebook = read(path)
    changed = dict(tagged(notebook, "parameters")[0].metadata.test_with)
    done = execute(with_answers(notebook), folder / path.name, changed)

    assert all(f"{name} = " in tagged(done, "injected-parameters")[0].source for name in changed)
    assert len(tagged(done, "solved")) == len(tagged(done, "exercise")) <= len(tagged(done, "mistaken"))
    for cell in tagged(done, "solved"):
        assert re.search(r"^Exercise [\d.]+: correct\.$", printed(cell), re.M), printed(cell)
    for cell in tagged(done, "mistaken"):
        assert cell.metadata.hint in printed(cell).partition(": not yet. ")[2], printed(cell)


@pytest.mark.lessons
@each_lesson
def test_stored_outputs_are_current(path, folder):
    run = nbval(folder / path.name)
    assert run.returncode == 0, run.stdout
    assert f"{sum(cell.cell_type == 'code' for cell in read(path).cells)} passed" in run.stdout


@pytest.mark.lessons
def test_nbval_fails_on_a_changed_headline_number_but_not_on_a_timing(folder):
    path = folder / "02_forecast.ipynb"
    notebook = read(path)
    (headline,) = tagged(notebook, "headline")
    stored = headline.outputs[0]
    stored.text, changes = re.subn(r"\d(?= GWh)", lambda digit: str((int(digit[0]) + 1) % 10), stored.text, count=1)
    timing = new_code_cell("print('took 12.5 s')", execution_count=99)
    timing.outputs = [nbformat.v4.new_output("stream", text="took 80 ms\n")]
    notebook.cells = [*notebook.cells[: notebook.cells.index(headline) + 1], timing]
    nbformat.write(notebook, path)

    run = nbval(path)
    assert changes == 1
    assert run.returncode == 1
    assert "1 failed" in run.stdout
    assert re.search(r"mismatch 'stdout'.*GWh", run.stdout, re.S)
