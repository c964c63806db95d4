"""A result as one self-contained page. It is plain HTML and SVG, so it needs no plotting library and no script."""

from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import split_notes
from evlab.readers.results import SavedResult
from evlab.study import Study
from evlab.verdicts.resources import Panel, panels
from evlab.verdicts.wording import worst_served
from evlab.writers.charts import Axis, TimeAxis
from evlab.writers.diagram import diagram
from evlab.writers.generation_page import generation_section
from evlab.writers.limit_rows import limit_rows
from evlab.writers.operation_page import operation_section
from evlab.writers.pages import FIGURES, hours_listed, render

# The page does not grow past these sizes. The folder's tables hold everything.
_MAP_ROWS, _FOLDED_ROWS = 40, 300  # the outages shown in detail, and the next worst
_FIRST_ROWS, _TABLE_ROWS = 6, 100  # limits or aggregators on the first screen, and in a table below it
_CHARTS, _COLUMNS = 12, 50  # aggregators that are drawn, and that are in the table
_LISTED = 200  # notes, and outages not studied for one reason
_CLASSES = np.array(["kept", "waived", "binding", "grid", "charging"])  # a state shows the last that applies


def render_report(saved: SavedResult, study: Study | None = None) -> str:
    """The text of `report.html`. The diagram and the ratings in MVA need the result's study."""
    violations, schedule, grid = saved.violations, saved.schedule, study.grid if study else None
    standing = violations[~violations.waived]
    groups = {
        "charging": standing[standing.cause == "charging"],
        "grid": standing[standing.cause == "grid"],
        "waived": violations[violations.waived],
        "binding": saved.binding,
    }
    states = {"charging": "broken", "grid": "broken", "waived": "waived", "binding": "binding"}
    ratings = saved.summary["ratings"]
    limits = {name: limit_rows(rows, states[name], _TABLE_ROWS, grid, ratings) for name, rows in groups.items()}
    broken = limit_rows(standing, "broken", _FIRST_ROWS, grid, ratings)
    foremost, count = _foremost([broken, limits["binding"], limits["waived"]])
    columns = [name for name in schedule if name.endswith("_mw") and name != "discharged_mw"]
    days = {name: rows[columns].reset_index(drop=True) for name, rows in schedule.groupby("aggregator", sort=False)}
    charts = [("All aggregators", schedule.groupby("hour")[columns].sum())] * (len(days) > 1) + list(days.items())
    delivery = pd.DataFrame(saved.summary.get("delivery", []))
    warnings, notes = split_notes(saved.summary["notes"])
    time = TimeAxis(saved.horizon)
    return render(
        "result.html",
        FIGURES | {"hours": partial(hours_listed, step_h=saved.horizon.step_h)},
        time=time,
        horizon=saved.horizon,
        panels=[_panel(each) for each in panels(study, saved.schedule_mw)] if study else [],
        summary=saved.summary,
        security=saved.security,
        warnings=warnings,
        notes=notes,
        foremost=foremost,
        more_limits=count - len(foremost),
        diagram=study and diagram(study, foremost),
        worst_served=worst_served(delivery, _FIRST_ROWS).to_dict("records") if len(delivery) else [],
        moved=not np.array_equal(schedule.scheduled_mw, schedule.forecast_mw),
        days=dict(list(days.items())[:_COLUMNS]),
        aggregators=len(days),
        generation=generation_section(saved),
        operation=operation_section(saved),
        charts=[_chart(name, day) for name, day in charts[:_CHARTS]],
        hidden_charts=max(len(charts) - _CHARTS, 0),
        outages=_map(saved.security, groups, time),
        studied=saved.security.outage.nunique() - 1,
        map_rows=_MAP_ROWS,
        table_rows=_TABLE_ROWS,
        listed=_LISTED,
        limits=limits,
    )


def _foremost(groups: list[tuple[list[dict[str, Any]], int]]) -> tuple[list[dict[str, Any]], int]:
    """The limits of the first screen, out of how many: what is broken, and then the network's before the units'."""
    rows = [row for listed, _ in groups for row in listed]
    rows.sort(key=lambda row: (row["state"] != "broken", row["unit"] == "MW"))
    return rows[:_FIRST_ROWS], sum(count for _, count in groups)


def _map(security: pd.DataFrame, groups: dict[str, pd.DataFrame], time: TimeAxis) -> list[dict[str, Any]]:
    """A row per outage: the intact grid, then the worst first. A column shows the worst of its steps."""
    names = pd.Index(security.outage.unique())
    at, shape = (names.get_indexer(security.outage), time.column(security.hour)), (len(names), len(time.columns))
    vm, loading, unsolved = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool)
    np.fmin.at(vm, at, security.min_vm_pu.to_numpy(float))
    np.fmax.at(loading, at, security.max_loading_percent.to_numpy(float))
    np.logical_or.at(unsolved, at, security.min_vm_pu.isna().to_numpy())
    level = np.zeros(shape, int)
    for rank, name in enumerate(_CLASSES[1:], 1):
        level[names.get_indexer(groups[name].outage), time.column(groups[name].hour)] = rank
    lowest, highest = np.fmin.reduce(vm, axis=1), np.fmax.reduce(loading, axis=1)
    order = np.lexsort([lowest, *(-(level == rank).sum(axis=1) for rank in range(1, len(_CLASSES))), names != "intact"])
    rows = []
    for shown, row in enumerate(order[: _MAP_ROWS + _FOLDED_ROWS]):
        states = list(zip(_CLASSES[level[row]].tolist(), unsolved[row].tolist(), strict=True))
        if shown < _MAP_ROWS:
            cells = [(*state, 1, vm[row, hour], loading[row, hour]) for hour, state in enumerate(states)]
        else:  # like hours share a cell, which keeps a large grid's page small
            cells = [(*state, len(list(run)), None, None) for state, run in groupby(states)]
        rows.append({"name": names[row], "cells": cells, "lowest": lowest[row], "highest": highest[row]})
    return rows


def _panel(panel: Panel) -> dict[str, Any]:
    axis = Axis.around(list(panel.curves.values()))
    lines = [(name, (axis.levels if panel.at_end else axis.line)(values)) for name, values in panel.curves.items()]
    return {"title": panel.title, "unit": panel.unit, "ticks": axis.ticks, "lines": lines}


def _chart(name: str, day: pd.DataFrame) -> dict[str, Any]:
    """SVG points for the bounds and for each of the schedule table's other columns of MW."""
    axis = Axis.around(day)
    lines = {column.removesuffix("_mw"): axis.line(day[column]) for column in day}
    return lines | {"name": name, "bounds": axis.band(day.min_mw, day.max_mw), "ticks": axis.ticks}
