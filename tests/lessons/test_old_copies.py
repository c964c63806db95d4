"""A student's copy of the released lessons still runs, and its solutions are still marked correct."""

import json
import re
import shutil
from pathlib import Path

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from tools.notebooks import execute
from tools.shape import NOTEBOOKS, printed

# The code cells of each lesson, with each solution after its exercise. Never edit them.
RELEASED = json.loads((Path(__file__).parents[1] / "saved" / "lessons_0242ce1.json").read_text(encoding="utf-8"))
# Lesson 1 asserts that a unit passes its maximum. docs/lecturers.md gives this edit to those who keep such a copy.
WITHOUT_SATURATION = 'dispatch="case")', 'dispatch="case", saturation=False)'


@pytest.mark.slow
@pytest.mark.lessons
@pytest.mark.parametrize("name", RELEASED)
def test_an_old_copy_runs(name, tmp_path):
    shutil.copytree(NOTEBOOKS / "samples", tmp_path / "samples")
    cells = [source.replace(*WITHOUT_SATURATION) for source in RELEASED[name]]
    done = execute(new_notebook(cells=list(map(new_code_cell, cells))), tmp_path / f"{name}.ipynb")
    replies = re.findall(r"^Exercise [\d.]+: (.*)", "".join(map(printed, done.cells)), re.M)
    assert replies == ["waiting for your answer.", "correct."] * 3
