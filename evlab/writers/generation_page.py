"""The report's section on the generators: the day's cost, who runs, who gives what, and the prices."""

from itertools import groupby
from typing import Any

import pandas as pd

from evlab.generation.tables import merit_order_mw, stack
from evlab.readers.results import SavedResult
from evlab.writers.charts import Axis, TimeAxis

_UNIT_ROWS = 40
_PRICE_LINES = 5


def generation_section(saved: SavedResult) -> dict[str, Any] | None:
    """What the template needs, in a size that does not grow with the grid. None without a `[generation]` table."""
    if (table := saved.generation) is None:
        return None
    output_mw, schedule = merit_order_mw(table), saved.schedule
    on = table.pivot(index="hour", columns="unit", values="on")[output_mw.columns].astype(bool)
    switched = on.any() & ~on.all()
    shown = on.columns[on.columns.isin(switched.sort_values(ascending=False, kind="stable").index[:_UNIT_ROWS])]
    fuel_usd = table.groupby("unit").fuel_usd.sum()
    time, step_h = TimeAxis(saved.horizon), saved.horizon.step_h
    states = on.groupby(time.column(on.index)).mean().map(lambda share: {0: "off", 1: "on"}.get(share, "part"))
    return {
        "fuel_usd": fuel_usd.sum(),
        "unsolved": output_mw.isna().any(axis=None),
        "decided_mwh": step_h * table.groupby("unit").p_mw.sum() if "actual_p_mw" in table else None,
        "units": len(on.columns),
        "always": int(on.all().sum()),
        "never": int((~on.any()).sum()),
        "rows": [
            {
                "name": name,
                "spells": [(state, len(list(columns))) for state, columns in groupby(states[name])],
                "energy_mwh": step_h * output_mw[name].sum(),
                "fuel_usd": fuel_usd[name],
            }
            for name in shown
        ],
        "stack": _stack(output_mw, saved),
        "prices": _prices(schedule, step_h) if "usd_per_mwh" in schedule else None,
    }


def _stack(output_mw: pd.DataFrame, saved: SavedResult) -> dict[str, Any]:
    layers, top_mw = stack(output_mw, saved.summary["generation"]["wind_mw"])
    charging_mw = saved.schedule_mw.sum(axis=1)
    axis = Axis.around([edge for _, *edges in layers for edge in edges])
    return {
        "ticks": axis.ticks,
        "layers": [(name, axis.band(lower, upper)) for name, lower, upper in layers],
        "charging": axis.band((top_mw - charging_mw).clip(0), top_mw),
    }


def _prices(schedule: pd.DataFrame, step_h: float) -> dict[str, Any]:
    prices = schedule.pivot(index="hour", columns="aggregator", values="usd_per_mwh")[schedule.aggregator.unique()]
    axis, few = Axis.around(prices), len(prices.columns) <= _PRICE_LINES
    lines = prices if few else pd.DataFrame({"median": prices.median(axis=1)})
    return {
        "ticks": axis.ticks,
        "lines": [(name, axis.line(day)) for name, day in lines.items()],
        "spread": None if few else axis.band(prices.min(axis=1), prices.max(axis=1)),
        "lowest": prices.min(axis=None),
        "highest": prices.max(axis=None),
        "gaps": prices.index[prices.isna().any(axis=1)].tolist(),
        "bill_usd": step_h * schedule.usd_per_mwh @ schedule.scheduled_mw,
    }
