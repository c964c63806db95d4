"""Open a saved result folder."""

import datetime
import json
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.errors import InputError
from evlab.horizon import ClockChange, Horizon
from evlab.quantities import Floats

FORMAT = 1

_MAX_DEPTH = 20
_TEXT = ("aggregator", "name", "element", "outage", "lowest_bus", "fullest_branch", "kind", "where", "unit", "cause")
_TABLES = {
    "schedule": ["hour", "aggregator", "forecast_mw", "min_mw", "max_mw", "scheduled_mw"],
    "security": ["hour", "element", "index", "outage", "min_vm_pu", "max_vm_pu", "max_loading_percent", "secure"],
    "violations": ["hour", "outage", "kind", "where", "unit", "value", "limit", "cause", "waived"],
    "binding": ["hour", "outage", "kind", "where", "unit", "value", "limit"],
}
_GENERATION_TABLES = {
    "generation": ["hour", "unit", "on", "p_mw", "vm_pu"],
    "units": ["index", "unit"],
    "costs": ["index", "usd_per_h", "usd_per_mwh", "usd_per_mw2h"],
}


@dataclass(frozen=True, eq=False)
class SavedResult:
    """A result folder's summary, and its tables under the names that `Result` gives them."""

    summary: dict[str, Any]
    schedule: pd.DataFrame
    security: pd.DataFrame
    violations: pd.DataFrame
    binding: pd.DataFrame
    generation: pd.DataFrame | None = None  # these three only with a [generation] table
    units: pd.DataFrame | None = None
    costs: pd.DataFrame | None = None
    resources: pd.DataFrame | None = None  # only with curtailment or batteries

    @property
    def horizon(self) -> Horizon:
        """Its steps and days."""
        time = self.summary.get("time", {})
        start, change = time.get("start"), time.get("clock_change")
        dated = start and datetime.date.fromisoformat(start), change and ClockChange(**change)
        return Horizon(round(60 * self.summary["step_h"]), time.get("days", 1), *dated)

    @property
    def status(self) -> str:
        """One of secure, secure_with_waivers, intact_only, insecure, infeasible and not_converged."""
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
    if summary["format"] != FORMAT:
        raise InputError(f"{folder}: is in format {summary['format']}, and this evlab reads {FORMAT}. Upgrade evlab.")
    # What a folder means if it has none of these keys.
    summary = {"step_h": 1.0, "saturation": False, "ratings": "current", "terms": {}} | summary
    tables = _TABLES | (_GENERATION_TABLES if "generation" in summary else {})
    if "resources" in summary:
        tables["resources"] = ["hour", "name", "element", "index", "available_mw", "p_mw", "stored_mwh"]
    files = {name: f"{name}.csv" for name in tables}
    if "all_violations" in summary:
        files["violations"] = "violations.parquet"
    return SavedResult(summary, **{name: _table(folder / files[name], need) for name, need in tables.items()})


def time_summary(horizon: Horizon) -> dict[str, Any]:
    """The keys of a summary from which `SavedResult.horizon` comes."""
    start, change = horizon.start and horizon.start.isoformat(), horizon.clock_change and horizon.clock_change._asdict()
    return {"step_h": horizon.step_h, "time": {"days": horizon.days, "start": start, "clock_change": change}}


def holds_result(folder: Path, key: str = "status") -> bool:
    """Whether a result was written to this folder, with this key in its summary."""
    try:
        return key in _summary(folder)
    except InputError:
        return False


def read_json(path: Path) -> dict[str, Any]:
    """A summary.json or run.json. The error says what is wrong, and the caller adds the remedy."""
    too_deep = InputError(f"{path}: is nested more than {_MAX_DEPTH} levels deep, so evlab did not write it.")
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except ValueError:
        value = None
    except RecursionError:
        raise too_deep from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: is damaged, for it is not a JSON object.")
    level: list[Any] = [value]
    for _ in range(_MAX_DEPTH):
        inner = chain.from_iterable(each.values() if isinstance(each, dict) else each for each in level)
        level = [each for each in inner if isinstance(each, dict | list)]
    if level:
        raise too_deep
    return value


def _summary(folder: Path) -> dict[str, Any]:
    remedy = "Give a folder from `evlab solve` or `evlab check`."
    try:
        summary = read_json(folder / "summary.json")
    except InputError as error:
        raise InputError(f"{folder}: holds no result. {error} {remedy}") from None
    if not {"format", "status"} <= set(summary):
        raise InputError(f"{folder}: holds no result's summary.json. {remedy}")
    return summary


def _table(path: Path, columns: list[str]) -> pd.DataFrame:
    # The writer puts an apostrophe before text that a spreadsheet would run as a formula.
    text = dict.fromkeys(_TEXT, lambda cell: cell.removeprefix("'"))
    try:
        if path.suffix == ".parquet":
            table = pd.read_parquet(path)
        else:
            table = pd.read_csv(path, encoding="utf-8", converters=text, float_precision="round_trip")
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else str(error).strip()
        raise InputError(f"{path}: cannot be read ({reason}). Write the result again.") from None
    for column in (column for column in columns if column not in table):
        raise InputError(f'{path}: has no column "{column}". Write the result again.')
    return table.astype({column: bool for column in ("secure", "waived") if column in table})
