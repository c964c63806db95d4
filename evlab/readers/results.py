"""Open a saved result folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.errors import InputError
from evlab.quantities import Floats

FORMAT = 1

_TEXT = ("aggregator", "element", "outage", "lowest_bus", "fullest_branch", "kind", "where", "unit", "cause")
_TABLES = {
    "schedule": ["hour", "aggregator", "forecast_mw", "min_mw", "max_mw", "scheduled_mw"],
    "security": ["hour", "element", "index", "outage", "min_vm_pu", "max_vm_pu", "max_loading_percent", "secure"],
    "violations": ["hour", "outage", "kind", "where", "unit", "value", "limit", "cause", "waived"],
    "binding": ["hour", "outage", "kind", "where", "unit", "value", "limit"],
}


@dataclass(frozen=True, eq=False)
class SavedResult:
    """A result folder's summary, and its tables under the names that `Result` gives them."""

    summary: dict[str, Any]
    schedule: pd.DataFrame
    security: pd.DataFrame
    violations: pd.DataFrame
    binding: pd.DataFrame

    @property
    def status(self) -> str:
        """One of secure, secure_with_waivers, insecure, infeasible and not_converged."""
        return self.summary["status"]

    @property
    def schedule_mw(self) -> Floats:
        """The schedule, of shape (hours, aggregators)."""
        table = self.schedule.pivot(index="hour", columns="aggregator", values="scheduled_mw")
        return table[self.schedule.aggregator.unique()].to_numpy(float)


def read_result(folder: str | Path) -> SavedResult:
    """Open a folder that `evlab solve`, `evlab check` or `Result.save` wrote. Nothing is solved again."""
    folder = Path(folder)
    summary = _summary(folder)
    if summary is None:
        raise InputError(
            f"{folder}: holds no result's summary.json. Give a folder from `evlab solve` or `evlab check`."
        )
    if summary["format"] != FORMAT:
        raise InputError(f"{folder}: is in format {summary['format']}, and this evlab reads {FORMAT}. Upgrade evlab.")
    return SavedResult(summary, **{name: _table(folder / f"{name}.csv", need) for name, need in _TABLES.items()})


def holds_result(folder: Path) -> bool:
    """Whether a result was written to this folder."""
    return _summary(folder) is not None


def _summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return summary if isinstance(summary, dict) and {"format", "status"} <= set(summary) else None


def _table(path: Path, columns: list[str]) -> pd.DataFrame:
    # The writer puts an apostrophe before text that a spreadsheet would run as a formula.
    text = dict.fromkeys(_TEXT, lambda cell: cell.removeprefix("'"))
    try:
        table = pd.read_csv(path, encoding="utf-8", converters=text, float_precision="round_trip")
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else str(error).strip()
        raise InputError(f"{path}: cannot be read ({reason}). Write the result again.") from None
    for column in (column for column in columns if column not in table):
        raise InputError(f'{path}: has no column "{column}". Write the result again.')
    return table.astype({column: bool for column in ("secure", "waived") if column in table})
