"""The finished days of a run, kept beside any earlier result until the run is complete."""

import dataclasses
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from evlab.errors import InputError
from evlab.risk.plan import Plan
from evlab.writers.atomic import write_json

DAYS, RUN = "risk.csv", "run.json"
_PARTIAL_DAYS, _PARTIAL_RUN = "risk.partial.csv", "run.partial.json"


def fingerprints(parts: dict[str, Any]) -> dict[str, str]:
    """A short hash of each part. Arrays are taken in single precision, so that another CPU gets the same."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
        if isinstance(value, np.ndarray | pd.Index):
            return hashlib.sha256((np.asarray(value).astype(np.complex64).round(9) + 0).tobytes()).hexdigest()
        if isinstance(value, dict):
            return plain(list(value.items()))
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, np.generic):
            value = value.item()
        return repr(value).removesuffix(".0")

    return {name: hashlib.sha256(repr(plain(part)).encode()).hexdigest()[:16] for name, part in parts.items()}


def has_finished_days(folder: Path) -> bool:
    """Whether the folder holds an interrupted run with at least one day done."""
    with suppress(OSError), (folder / _PARTIAL_DAYS).open("rb") as file:
        return (folder / _PARTIAL_RUN).is_file() and bool(file.readline()) and file.readline().endswith(b"\n")
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of the folder. The system frees the lock of a run that is killed."""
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


class Journal:
    """`risk.partial.csv` gains a line a day, and `run.partial.json` says what run it belongs to."""

    def __init__(self, folder: Path, identity: dict[str, str]) -> None:
        self.folder, self._identity = folder, identity
        self.path = folder / _PARTIAL_DAYS
        self._source: Path | None = None  # the days to carry on from

    def earlier_plan(self, resume: bool) -> Plan | None:
        """The plan of the run to carry on: an interrupted one if there is one, or else the complete one."""
        interrupted = has_finished_days(self.folder)
        if interrupted and not resume:
            raise InputError(
                f"{self.folder}: holds the finished days of an interrupted run. "
                f"Add --resume to carry on, or delete {_PARTIAL_DAYS} to start again."
            )
        run, days = (self.folder / name for name in ((_PARTIAL_RUN, _PARTIAL_DAYS) if interrupted else (RUN, DAYS)))
        if not resume or not (run.exists() or days.exists()):
            return None
        afresh = f"To start again, {f'delete {_PARTIAL_DAYS} and ' * interrupted}leave out --resume."
        try:
            saved = json.loads(run.read_text(encoding="utf-8"))
            differing = [name for name, mark in self._identity.items() if saved["identity"][name] != mark]
            plan, seed = Plan.from_dict(saved["plan"]), saved["seed"]
            whole = interrupted or saved["sha256"] == _sha256(days)
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.folder}: {run.name} or {days.name} is missing or damaged. {afresh}") from None
        if differing:
            what = ", ".join(differing).replace("seed", f"seed (it was {seed})")
            raise InputError(f"{self.folder}: cannot resume, because that run differs in its {what}. {afresh}")
        if not whole:
            raise InputError(f"{days}: was changed after it was written, so it cannot be resumed. {afresh}")
        self._source = days
        return plan

    def earlier_lines(self) -> Iterator[str]:
        """The lines of the run to carry on, header first. The last may be torn."""
        if self._source is not None:
            with self._source.open("rb") as file, suppress(UnicodeDecodeError):
                yield from (line.decode("utf-8") for line in file)

    def start(self, plan: Plan, seed: int, header: str, kept_bytes: int) -> None:
        """Begin from the first `kept_bytes` of the earlier lines, or from nothing."""
        self._run = {"seed": seed, "identity": self._identity, "plan": plan.as_dict()}
        if self._source != self.path:
            (self.folder / _PARTIAL_RUN).unlink(missing_ok=True)  # without it, the lines count for nothing
            if self._source is not None:
                shutil.copyfile(self._source, self.path)
            else:
                self.path.write_bytes(b"")
            write_json(self._run, draft := self.folder / f".{_PARTIAL_RUN}")
            os.replace(draft, self.folder / _PARTIAL_RUN)
        os.truncate(self.path, kept_bytes)
        if not kept_bytes:
            self.append([header])

    def append(self, lines: list[str]) -> None:
        """Add finished days."""
        with self.path.open("ab") as file:
            file.write("".join(lines).encode("utf-8"))

    def copy_to(self, new: Path) -> None:
        """Write `risk.csv` and `run.json`, from which the run can later be extended."""
        shutil.copyfile(self.path, new / DAYS)
        write_json(self._run | {"sha256": _sha256(new / DAYS)}, new / RUN)

    def remove(self) -> None:
        """Clear the partial files away, once the result is in place."""
        (self.folder / _PARTIAL_RUN).unlink()
        self.path.unlink()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
