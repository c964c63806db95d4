"""The finished rows of a long run, kept beside any earlier result until the run is complete."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from evlab.errors import InputError
from evlab.readers.results import read_json
from evlab.writers.atomic import Content, write_json

RUN, PARTIAL_RUN = "run.json", "run.partial.json"
ROWS = {"risk": "days", "hosting": "searches"}  # the kinds of run, and what their rows are

Plan = TypeVar("Plan")


def partial_rows(folder: Path, kind: str) -> Path:
    """The file that gains a run's rows."""
    return folder / f"{kind}.partial.csv"


def has_finished_rows(folder: Path, kind: str = "risk") -> bool:
    """Whether the folder holds an interrupted run with at least one row done."""
    with suppress(OSError), partial_rows(folder, kind).open("rb") as file:
        return (folder / PARTIAL_RUN).is_file() and bool(file.readline()) and file.readline().endswith(b"\n")
    return False


def begun_without_saturation(folder: Path) -> bool:
    """Whether the run that `--resume` would carry on lets units pass their P limits, as all did up to version 0.3.0."""
    with suppress(InputError, OSError, KeyError, TypeError):  # the journal reports a damaged run
        return "saturation" not in read_json(folder / (PARTIAL_RUN if has_finished_rows(folder) else RUN))["identity"]
    return False


class Journal:
    """`KIND.partial.csv` gains a line at a time, and `run.partial.json` says what run it belongs to."""

    def __init__(self, folder: Path, identity: dict[str, str], kind: str = "risk") -> None:
        self.folder, self._identity, self.kind = folder, identity, kind
        self.path, self._whole = partial_rows(folder, kind), folder / f"{kind}.csv"
        self._source: Path | None = None  # the rows to carry on from

    def earlier_plan(self, resume: bool, parse: Callable[[dict[str, Any]], Plan]) -> Plan | None:
        """The plan of the run to carry on: an interrupted one if there is one, or else the complete one."""
        interrupted = has_finished_rows(self.folder, self.kind)
        if interrupted and not resume:
            raise InputError(
                f"{self.folder}: holds the finished {ROWS[self.kind]} of an interrupted run. "
                f"Add --resume to carry on, or delete {self.path.name} to start again."
            )
        run, rows = (self.folder / PARTIAL_RUN, self.path) if interrupted else (self.folder / RUN, self._whole)
        if not resume or not (run.exists() or rows.exists()):
            return None
        afresh = f"To start again, {f'delete {self.path.name} and ' * interrupted}leave out --resume."
        try:
            saved = read_json(run)
        except InputError as error:
            raise InputError(f"{error} {afresh}") from None
        try:
            marks, plan, seed = saved["identity"], parse(saved["plan"]), saved["seed"]
            differing = [name for name in self._identity | marks if marks.get(name) != self._identity.get(name)]
            whole = interrupted or saved["sha256"] == _sha256(rows)
        except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
            raise InputError(f"{self.folder}: {run.name} or {rows.name} is missing or damaged. {afresh}") from None
        if differing:
            what = ", ".join(differing).replace("seed", f"seed (it was {seed})")
            raise InputError(f"{self.folder}: cannot resume, because that run differs in its {what}. {afresh}")
        if not whole:
            raise InputError(f"{rows}: was changed after it was written, so it cannot be resumed. {afresh}")
        self._source = rows
        return plan

    def earlier_lines(self) -> Iterator[str]:
        """The lines of the run to carry on, header first. The last may be torn."""
        if self._source is not None:
            with self._source.open("rb") as file, suppress(UnicodeDecodeError):
                yield from (line.decode("utf-8") for line in file)

    def start(self, plan: dict[str, Any], seed: int, header: str, kept_bytes: int) -> None:
        """Begin from the first `kept_bytes` of the earlier lines, or from nothing."""
        self._run = {"seed": seed, "identity": self._identity, "plan": plan}
        if self._source != self.path:
            (self.folder / PARTIAL_RUN).unlink(missing_ok=True)  # without it, the lines count for nothing
            if self._source is not None:
                shutil.copyfile(self._source, self.path)
            else:
                self.path.write_bytes(b"")
            write_json(self._run, draft := self.folder / f".{PARTIAL_RUN}")
            os.replace(draft, self.folder / PARTIAL_RUN)
        os.truncate(self.path, kept_bytes)
        if not kept_bytes:
            self.append([header])

    def append(self, lines: list[str]) -> None:
        """Add finished rows."""
        with self.path.open("ab") as file:
            file.write("".join(lines).encode("utf-8"))

    def files(self) -> dict[str, Content]:
        """`KIND.csv` and `run.json`, from which the run can later be extended."""
        return {self._whole.name: self.path, RUN: self._run | {"sha256": _sha256(self.path)}}

    def remove(self) -> None:
        """Clear the partial files away, once the result is in place."""
        (self.folder / PARTIAL_RUN).unlink()
        self.path.unlink()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
