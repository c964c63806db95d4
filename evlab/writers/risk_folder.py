"""The folder of a risk run, written all or nothing."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from evlab.errors import InputError
from evlab.readers.results import read_json
from evlab.writers.atomic import Content, check_writable, write_files
from evlab.writers.risk_journal import DAYS, PARTIAL_RUN, RUN, Journal

_FILES = ("summary.json", DAYS, RUN, "states.csv", "schedules.csv", "margins.csv", "report.html")


def write_risk(journal: Journal, files: Mapping[str, Content]) -> None:
    """Replace any earlier risk result in the journal's folder with its days and these files."""
    _check_destination(journal.folder)
    write_files(journal.folder, {**journal.files(), **files}, stale=_FILES)
    journal.remove()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Take a folder for a run, and keep a second run out of it. The system frees the lock of a run that is killed."""
    _check_destination(folder)
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".risk.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another risk run is writing here. Wait for it, or use another folder.") from None
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            os.remove(lock.lock_file)
        if made:
            with suppress(OSError):
                folder.rmdir()


def _check_destination(folder: Path) -> None:
    """Refuse a folder that cannot be written, or where the result would replace files that are not a risk run's."""
    check_writable(folder)
    taken = [name for name in _FILES if (folder / name).exists()]
    ours = (folder / PARTIAL_RUN).exists()  # a run may have been killed while its files were moved into place
    if "summary.json" in taken:
        try:
            ours = read_json(folder / "summary.json").get("kind") == "risk"
        except InputError as error:
            raise InputError(f"{error} Move it, or choose another folder.") from None
    if taken and not ours:
        raise InputError(
            f"{folder}: holds a {taken[0]} that is not from a risk run, and it would be lost. Choose another folder."
        )
