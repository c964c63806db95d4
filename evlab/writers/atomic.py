"""Write a folder of results all or nothing, and tables that are safe to open in a spreadsheet."""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from evlab.errors import InputError

if TYPE_CHECKING:  # a command checks its folder before pandas loads
    import pandas as pd

Content: TypeAlias = "pd.DataFrame | dict[str, Any] | str | bytes | Path"

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")


def check_writable(folder: str | Path) -> None:
    """Refuse a folder that could not be written, before long work is spent on it. Nothing is left behind."""
    with _workspace(Path(folder)):
        pass


def write_files(folder: str | Path, files: Mapping[str, Content], stale: Iterable[str] = ()) -> None:
    """Write files by name, all or nothing: a table as CSV, a dict as JSON, text or bytes as is, a path as a copy."""
    with writing_folder(folder, stale) as new:
        for name, content in files.items():
            path = new / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, path)  # without the mode: an installed file may be read-only
            elif isinstance(content, str):
                path.write_text(content, encoding="utf-8", newline="\n")
            elif isinstance(content, bytes):
                path.write_bytes(content)
            elif isinstance(content, dict):
                write_json(content, path)
            else:
                write_csv(content, path)


@contextmanager
def writing_folder(folder: str | Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to write in. Its contents move into `folder` only if the block ends well.

    Files of the same name are replaced, and those named in `stale` are removed if they were not written
    again. Nothing else in `folder` is touched. After an error or Ctrl-C, `folder` is as it was.
    """
    folder = Path(folder)
    with _workspace(folder) as work:
        new = work / "new"
        new.mkdir()
        yield new
        written = sorted(path.relative_to(new) for path in new.rglob("*") if not path.is_dir())
        written.sort(key=lambda name: name == Path("summary.json"))  # it marks a whole result: first out, last in
        for name in written:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name}: is a folder, where a file must go. Move it, or write elsewhere.")
        leaving = dict.fromkeys([*reversed(written), *map(Path, stale)])
        moves = [(folder / name, work / "old" / name) for name in leaving if (folder / name).is_file()]
        _move_all(moves + [(new / name, folder / name) for name in written])


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    """Write a table without its index. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    table = table.rename(columns=as_text)
    for column in table.select_dtypes(["object", "string", "category"]):
        table[column] = table[column].astype(object).map(as_text)
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def write_json(value: Any, path: str | Path) -> None:
    """Write strict JSON: arrays become lists, and NaN or infinity becomes null."""
    Path(path).write_text(json.dumps(_plain(value), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def as_text(cell: Any) -> Any:
    """A cell that a spreadsheet would run as a formula, with an apostrophe before it. Any other as it is."""
    formula = isinstance(cell, str) and (cell.startswith(_FORMULA_START) or cell.lstrip().startswith(_FORMULA_START))
    return "'" + cell if formula else cell


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, so that a move out of it is a rename. Empty folders made for it go too."""
    made: list[Path] = []
    try:
        try:
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            work = Path(tempfile.mkdtemp(prefix=".evlab-", dir=folder))
        except OSError as error:
            reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{folder}: cannot be written as a folder ({reason}). Choose another.") from None
        try:
            yield work
        except BaseException:
            if not any(path.is_file() for path in work.glob("old/**/*")):  # else they are the only copies
                shutil.rmtree(work, ignore_errors=True)
            raise
        shutil.rmtree(work, ignore_errors=True)
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or take back those that were made."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise
