"""A result as one self-contained page. It is plain HTML and SVG, so it needs no plotting library and no script."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from evlab.quantities import HOURS, Floats
from evlab.readers.results import SavedResult
from evlab.writers.charts import Axis
from evlab.writers.generation_page import generation_section
from evlab.writers.pages import render

# The page does not grow past these sizes. The folder's tables hold everything.
_MAP_ROWS, _FOLDED_ROWS = 40, 300  # the outages shown in detail, and the next worst
_TABLE_ROWS = 25
_CHARTS, _COLUMNS = 12, 50  # aggregators that are drawn, and that are in the table
_LISTED = 200  # notes, and outages not studied for one reason
_SHOWN = ["outage", "kind", "where", "unit", "value", "limit", "without_charging"]
_CLASSES = np.array(["kept", "waived", "binding", "grid", "charging"])  # a state shows the last that applies


def render_report(saved: SavedResult) -> str:
    """The text of `report.html`."""
    violations, schedule = saved.violations, saved.schedule
    standing = violations[~violations.waived]
    groups = {
        "charging": standing[standing.cause == "charging"],
        "grid": standing[standing.cause == "grid"],
        "waived": violations[violations.waived],
        "binding": saved.binding,
    }
    # A limit that the intact grid breaks is broken under nearly every outage too: list it once.
    limits = {name: by_limit(rows, name not in ("grid", "waived")) for name, rows in groups.items()}
    columns = ["forecast_mw", "min_mw", "max_mw", "scheduled_mw"]
    days = {name: rows[columns].to_numpy(float).T for name, rows in schedule.groupby("aggregator", sort=False)}
    charts = [("All aggregators", np.sum(list(days.values()), axis=0))] * (len(days) > 1) + list(days.items())
    return render(
        "result.html",
        {"number": _number, "hours": _hours, "usd": _usd},
        summary=saved.summary,
        security=saved.security,
        energy_mwh=schedule.scheduled_mw.sum(),
        moved=not np.array_equal(schedule.scheduled_mw, schedule.forecast_mw),
        days=dict(list(days.items())[:_COLUMNS]),
        aggregators=len(days),
        generation=generation_section(saved),
        charts=[_chart(name, day) for name, day in charts[:_CHARTS]],
        hidden_charts=max(len(charts) - _CHARTS, 0),
        outages=_map(saved.security, groups),
        studied=saved.security.outage.nunique() - 1,
        map_rows=_MAP_ROWS,
        table_rows=_TABLE_ROWS,
        listed=_LISTED,
        limits={name: rows[:_TABLE_ROWS].to_dict("records") for name, rows in limits.items()},
        counts={name: len(rows) for name, rows in limits.items()},
    )


def by_limit(rows: pd.DataFrame, per_outage: bool = True) -> pd.DataFrame:
    """Gather violations by limit, and by outage too unless told not to.

    Each row has the numbers and the `outage` of its worst state, its `hours`, and the count of its `outages`.
    """
    rows = rows.reset_index(drop=True)
    groups = rows.groupby(["outage"] * per_outage + ["kind", "where"], sort=False)
    number = groups.ngroup().to_numpy(int)
    seen = np.zeros((groups.ngroups, HOURS), bool)
    seen[number, rows.hour.to_numpy(int)] = True
    furthest = (rows.value - rows["limit"]).astype(float).abs().fillna(0).groupby(number).idxmax()
    worst = rows.loc[furthest, rows.columns.intersection(_SHOWN)]
    return worst.assign(hours=[np.flatnonzero(day).tolist() for day in seen], outages=groups.outage.nunique().tolist())


def _map(security: pd.DataFrame, groups: dict[str, pd.DataFrame]) -> list[dict[str, Any]]:
    """A row per outage: the intact grid, then the worst first."""
    names = pd.Index(security.outage.unique())
    at = names.get_indexer(security.outage), security.hour.to_numpy()
    vm, loading = np.full((2, len(names), HOURS), np.nan)
    vm[at], loading[at] = security.min_vm_pu, security.max_loading_percent
    level = np.zeros((len(names), HOURS), int)
    for rank, name in enumerate(_CLASSES[1:], 1):
        level[names.get_indexer(groups[name].outage), groups[name].hour.to_numpy(int)] = rank
    lowest, highest = np.fmin.reduce(vm, axis=1), np.fmax.reduce(loading, axis=1)
    order = np.lexsort([lowest, *(-(level == rank).sum(axis=1) for rank in range(1, len(_CLASSES))), names != "intact"])
    rows = []
    for shown, row in enumerate(order[: _MAP_ROWS + _FOLDED_ROWS]):
        states = list(zip(_CLASSES[level[row]].tolist(), np.isnan(vm[row]).tolist(), strict=True))
        if shown < _MAP_ROWS:
            cells = [(*state, 1, vm[row, hour], loading[row, hour]) for hour, state in enumerate(states)]
        else:  # like hours share a cell, which keeps a large grid's page small
            cells = [(*state, len(list(run)), None, None) for state, run in groupby(states)]
        rows.append({"name": names[row], "cells": cells, "lowest": lowest[row], "highest": highest[row]})
    return rows


def _chart(name: str, day: Floats) -> dict[str, Any]:
    """SVG points for a day of shape (4, hours): forecast, minimum, maximum and schedule."""
    axis, (forecast, low, high, scheduled) = Axis.around(day), day
    lines = {"forecast": axis.line(forecast), "scheduled": axis.line(scheduled)}
    return {"name": name, "bounds": axis.band(low, high), "ticks": axis.ticks, **lines}


def _usd(value: float | None, decimals: int = 0) -> str:
    if value is None or np.isnan(value):
        return "\u2013"
    return "\u2212" * bool(round(value, decimals) < 0) + f"${abs(value):,.{decimals}f}"


def _number(value: float | None, style: str) -> str:
    return "\u2013" if value is None or np.isnan(value) else format(value, style)


def _hours(hours: Iterable[int]) -> str:
    """[0, 1, 2, 7] reads as "0-2, 7"."""
    runs = [[hour for _, hour in run] for _, run in groupby(enumerate(hours), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]}\u2013{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
