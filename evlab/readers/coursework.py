"""What a lecturer gives: an assignment's file, the class list, the secret, the submissions and a lesson."""

import json
import re
import runpy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import nbformat

from evlab.errors import InputError
from evlab.readers.bundled import assignments_dir
from evlab.readers.tables import read_text
from evlab.readers.tables.cells import quote, words
from evlab.readers.tables.delimited import csv_cells
from evlab.readers.tables.excel import is_workbook, workbook_cells
from evlab.readers.text import decode, read_bytes

MAX_NOTEBOOK_MB, MAX_CELLS, MIN_SECRET = 20, 500, 20
_ID = re.compile(r"[A-Za-z0-9]([\w.@-]{0,62}[A-Za-z0-9])?", re.ASCII)


def assignment_names() -> list[str]:
    """The bundled assignments."""
    return sorted(path.stem for path in assignments_dir().glob("[!_]*.py"))


def read_assignment(name: str) -> tuple[str, str, Callable[..., Any]]:
    """The name, the text and the `draw` function of a bundled assignment, or of a Python file."""
    path = assignments_dir() / f"{name}.py" if name in assignment_names() else Path(name).expanduser()
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"{name}: is not an assignment. Name a .py file, or one of {', '.join(assignment_names())}.")
    module = runpy.run_path(str(path))
    if not module["__doc__"] or not callable(module.get("draw")):
        raise InputError(f"{path}: needs a docstring and a function draw(rng). Copy one from {assignments_dir()}.")
    return path.stem, module["__doc__"], module["draw"]


def read_class(path: Path) -> dict[str, str]:
    """Each student's name by id, from a table with the columns `id` and, if wanted, `name`."""
    data = read_bytes(path, 10)  # not `read_table`, which finds the header by the numbers under it
    sheets = (
        workbook_cells(data, str(path), None)
        if is_workbook(data)
        else [("", csv_cells(decode(data, path)[0], str(path)))]
    )
    for _, cells in sheets:
        rows = [cells.row(index) for index in range(len(cells.lines))]
        for top, header in enumerate([words(cell) for cell in row] for row in rows[:-1]):
            if header.count("id") == 1:
                places = [f"{cells.source}, {cells.row_word} {line}" for line in cells.lines[top + 1 :]]
                return _students(header, rows[top + 1 :], places)
    raise InputError(f'{path}: needs one column headed "id", with the students under it. Save it as CSV or Excel.')


def _students(header: list[str], rows: list[list[str]], places: list[str]) -> dict[str, str]:
    students: dict[str, tuple[str, str]] = {}
    for row, place in zip(rows, places, strict=True):
        student, name = row[header.index("id")], row[header.index("name")] if "name" in header else ""
        if any(cell and not title for cell, title in zip(row, header, strict=True)):
            raise InputError(f"{place}: a field has no heading. Name its column, or quote a name that holds a comma.")
        if not _ID.fullmatch(student):
            raise InputError(f"{place}: {quote(student)} is no id. Use letters and digits, with . _ - or @ between.")
        if student.lower() in students:
            raise InputError(f"{place}: {quote(student)} is there twice. Give each student one row.")
        students[student.lower()] = student, name
    return dict(students.values())


def checked_secret(text: str, source: str) -> str:
    """A secret must be too long to guess: students hold its results, and could try guesses at leisure."""
    if len(text.strip()) < MIN_SECRET:
        raise InputError(f"{source}: a secret needs {MIN_SECRET} characters. `assign --secret NEW_FILE` makes one.")
    return text.strip()


def find_submissions(folder: Path, students: Iterable[str], title: str) -> tuple[dict[str, list[Path]], list[Path]]:
    """Each student's files, the likeliest first, and the files that are nobody's.

    A file belongs to the first id in its path: a course website puts the uploader's before the file's own name.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Put the submissions in one, unzipped.")
    found: dict[str, list[Path]] = {student: [] for student in students}
    known = {student.lower(): student for student in sorted(found, key=len, reverse=True)}
    pattern = re.compile(rf"(?<![a-z0-9])({'|'.join(map(re.escape, known))})(?![a-z0-9])")
    strays: list[Path] = []
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.is_symlink()]
    files.sort(key=lambda path: (path.suffix.lower() != ".ipynb", title not in path.name, -path.stat().st_mtime))
    for path in files:
        name = path.relative_to(folder)
        if not any(part.startswith((".", "__MACOSX")) for part in name.parts):
            match = pattern.search(name.as_posix().lower())
            (found[known[match[1]]] if match else strays).append(path)
    return found, strays


def read_code(path: Path) -> list[str]:
    """The source of a notebook's code cells. Its outputs and metadata are not trusted, and are dropped."""
    text = read_text(path, MAX_NOTEBOOK_MB)
    try:
        code = ["".join(cell["source"]) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        "".join(code).encode()
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: the file is not a notebook. Hand in the .ipynb file itself.") from None
    if len(code) > MAX_CELLS:
        raise InputError(f"{path}: the notebook has over {MAX_CELLS} code cells. Join some of them.")
    return code


def read_lesson(path: Path) -> nbformat.NotebookNode:
    """A whole notebook, with its outputs."""
    text = read_text(path, MAX_NOTEBOOK_MB)
    try:
        notebook = nbformat.convert(nbformat.reader.reads(text), 4)
        nbformat.validate(notebook)
    except (ValueError, TypeError, AttributeError, nbformat.ValidationError):
        raise InputError(f"{path}: is not a notebook. Name an .ipynb file as Jupyter saves it.") from None
    return notebook
