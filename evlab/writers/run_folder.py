"""The folder of a risk or hosting run, written all or nothing."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from evlab.errors import InputError
from evlab.readers.results import read_json
from evlab.writers.atomic import Content, check_writable, write_files
from evlab.writers.journal import PARTIAL_RUN, ROWS, RUN, Journal, partial_rows
from evlab.writers.result_folder import ALL_FILES

_SHARED = ("summary.json", RUN, "report.html")
_FILES = {
    "risk": (*_SHARED, "risk.csv", "states.csv", "schedules.csv", "margins.csv"),
    "hosting": (
        *_SHARED,
        "hosting.csv",
        *(f"{day}/{name}" for day in ("uncontrolled", "scheduled") for name in ALL_FILES),
    ),
}


def write_run(journal: Journal, files: Mapping[str, Content]) -> None:
    """Replace any earlier result of its kind in the journal's folder with its rows and these files."""
    _check_destination(journal.folder, journal.kind)
    write_files(journal.folder, {**journal.files(), **files}, stale=_FILES[journal.kind])
    journal.remove()


@contextmanager
def claimed(folder: Path, kind: str = "risk") -> Iterator[None]:
    """Take a folder for a run, and keep a second run out of it. The system frees the lock of a run that is killed."""
    _check_destination(folder, kind)
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".run.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is writing here. Wait for it, or use another folder.") from None
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            os.remove(lock.lock_file)
        if made:
            with suppress(OSError):
                folder.rmdir()


def _check_destination(folder: Path, kind: str) -> None:
    """Refuse a folder that cannot be written, or where the result would replace files that are not such a run's."""
    check_writable(folder)
    for other in (other for other in ROWS if other != kind and partial_rows(folder, other).exists()):
        raise InputError(f"{folder}: holds an interrupted {other} run, which would be lost. Choose another folder.")
    taken = [name for name in _FILES[kind] if (folder / name).exists()]
    ours = (folder / PARTIAL_RUN).exists()  # a run may have been killed while its files were moved into place
    if "summary.json" in taken:
        try:
            ours = read_json(folder / "summary.json").get("kind") == kind
        except InputError as error:
            raise InputError(f"{error} Move it, or choose another folder.") from None
    if taken and not ours:
        raise InputError(
            f"{folder}: holds a {taken[0]} that is not from a {kind} run, and it would be lost. Choose another folder."
        )
