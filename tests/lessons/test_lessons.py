"""Every lesson: its shape, a papermill run with its solutions and wrong answers, and nbval."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from tools.notebooks import CELL_TIMEOUT_S, execute
from tools.shape import NOTEBOOKS, facts_file, faults, lessons, printed, read, settings, solution_code, tagged

HERE = Path(__file__).parent
each_lesson = pytest.mark.parametrize("path", lessons(), ids=lambda path: path.stem)


@pytest.fixture
def folder(tmp_path):
    """A copy of the lessons and their sample files, outside the checkout."""
    return Path(shutil.copytree(NOTEBOOKS, tmp_path / "lessons"))


def needs_its_extra(path):
    if any("simbench:" in cell.source for cell in read(path).cells) and not find_spec("simbench"):
        pytest.skip('needs the "simbench" extra: run `make test-all`')


def nbval(path):
    options = ["--nbval", "--nbval-current-env", f"--nbval-cell-timeout={CELL_TIMEOUT_S}", "--color=no", "-q"]
    sanitise = f"--nbval-sanitize-with={HERE / 'timings.cfg'}"
    command = [sys.executable, "-X", "utf8", "-m", "pytest", "-p", "tools.kernels", *options, sanitise, path.name]
    environment = os.environ | {"PYTHONPATH": str(NOTEBOOKS.parent)}
    return subprocess.run(command, cwd=path.parent, env=environment, capture_output=True, encoding="utf-8")


def inside(call):
    """Code that calls a function of in_kernel.py in the lesson's kernel."""
    return f"__import__('runpy').run_path({str(HERE / 'in_kernel.py')!r}){call}"


def with_answers(notebook, variants):
    """The notebook with each exercise's variants, then its solution, run where a reader would run them."""
    cells = [new_code_cell(inside("['probe_every_answer']()"))]
    for previous, cell in zip([None, *notebook.cells], notebook.cells, strict=False):
        cells.append(cell)
        if cell in tagged(notebook, "solution"):
            code = solution_code(cell)
            for edit in [*previous.metadata.wrong, *previous.metadata.get("right", [])] if variants else []:
                metadata = {"tags": ["mistaken"], "hint": edit["hint"]} if "hint" in edit else {"tags": ["solved"]}
                cells.append(new_code_cell(code.replace(edit["replace"], edit["with"]), metadata=metadata))
            cells.append(new_code_cell(code, metadata={"tags": ["solved"]}))
    notebook.cells = cells
    return notebook


def with_repeats(notebook):
    """The notebook, followed by each cell and each solution again, last first. Each knows which it repeats."""
    first = [cell for cell in notebook.cells[1:] if cell.cell_type == "code"]
    for cell in reversed(first):
        if not {"parameters", "mistaken"} & set(cell.metadata.get("tags", [])):
            notebook.cells.append(new_code_cell(cell.source, metadata={"repeats": cell.id}))
    return notebook


def shown(cell):
    """Its text, without timings, and its pictures."""
    data = [output.data for output in cell.outputs if "data" in output]
    text = printed(cell) + "".join(each.get("text/plain", "") for each in data)
    return re.sub(r"[\d.]+ m?s\b", "", text), [each.get("image/png") for each in data]


def other_parameters():
    for path in lessons():
        for number, changed in enumerate(settings(tagged(read(path), "parameters")[0])):
            marks = [pytest.mark.slow] if number else []
            yield pytest.param(path, changed, number == 0, id=f"{path.stem}-{number}", marks=marks)


@each_lesson
def test_shape(path):
    assert faults(path) == []


@pytest.mark.lessons
@pytest.mark.parametrize(("path", "changed", "variants"), list(other_parameters()))
@pytest.mark.full
def test_runs_with_other_parameters_marks_answers_and_can_be_run_again(path, changed, variants, folder):
    needs_its_extra(path)
    done = execute(with_repeats(with_answers(read(path), variants)), folder / path.name, changed)

    by_id = {cell.id: cell for cell in done.cells}
    repeats = [cell for cell in done.cells if "repeats" in cell.metadata]
    differ = [(cell.source, printed(cell)) for cell in repeats if shown(cell) != shown(by_id[cell.metadata.repeats])]
    assert repeats and not differ

    assert all(f"{name} = " in tagged(done, "injected-parameters")[0].source for name in changed)
    assert len(tagged(done, "solved")) >= len(tagged(done, "exercise"))
    for cell in tagged(done, "solved"):
        assert re.search(r"^Exercise [\w.]+: correct\.$", printed(cell), re.M), (cell.source, printed(cell))
    for cell in tagged(done, "mistaken"):
        assert cell.metadata.hint in printed(cell).partition(": not yet. ")[2], (cell.source, printed(cell))


@pytest.mark.lessons
@each_lesson
def test_stored_outputs_are_current_and_the_facts_and_solutions_hold(path, folder):
    needs_its_extra(path)
    notebook = read(path)
    solutions = [solution_code(cell) for cell in tagged(notebook, "solution")]
    for check, given in (("check_facts", str(facts_file(path))), ("check_solutions", solutions)):
        notebook.cells.append(new_code_cell(inside(f"[{check!r}]({given!r}, globals())"), execution_count=999))
    nbformat.write(notebook, folder / path.name)
    run = nbval(folder / path.name)
    assert run.returncode == 0, run.stdout
    assert f"{sum(cell.cell_type == 'code' for cell in notebook.cells)} passed" in run.stdout


@pytest.mark.lessons
@pytest.mark.full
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
