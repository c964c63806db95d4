"""The units, their costs and their day, as tables."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evlab.dispatch import scheduled, unit_setpoints_mw
from evlab.generation.prices import prices
from evlab.generators import COSTS, TIMING, fuel_usd
from evlab.model.problem import Extra
from evlab.powerflow import power_flow
from evlab.quantities import TOLERANCE_MW, Floats
from evlab.security import PASSED
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study

_MOST_LAYERS = 8


def generation_table(study: Study, schedule_mw: Floats) -> pd.DataFrame:
    """A row per hour and unit, wind farms aside, in the intact grid. `vm_pu` is the voltage of the unit's bus."""
    units, flow = study.generators.units, power_flow(study, schedule_mw)
    table = pd.DataFrame(
        {
            "hour": np.repeat(study.horizon.hour, len(units.names)),
            "unit": units.names * study.horizon.steps,
            "on": flow.on.ravel().astype(int),
            "p_mw": np.where(flow.on, flow.p_mw, 0.0).ravel(),
            "vm_pu": flow.vm_pu[:, study.grid.circuit.unit_bus].ravel(),
            "q_mvar": np.where(flow.on, flow.q_mvar, 0.0).ravel(),
            "fuel_usd": study.horizon.step_h * fuel_usd(units, flow.on, flow.p_mw).ravel(),
        }
    )
    if units.co2_t_per_mwh is not None:
        table["co2_t"] = study.horizon.step_h * table.p_mw * np.tile(units.co2_t_per_mwh, study.horizon.steps)
    return table[np.tile(units.scheduled, study.horizon.steps)].reset_index(drop=True)


def units_table(study: Study) -> pd.DataFrame:
    """A row per unit, wind farms aside. A limit that does not exist is blank."""
    units, grid = study.generators.units, study.grid
    columns = {"index": grid.unit_index, "unit": units.names, "min_mw": grid.min_p_mw, "max_mw": grid.max_p_mw}
    table = pd.DataFrame(columns | {name: getattr(units, name) for name in TIMING})
    table["must_run"] = np.asarray(units.must_run, int)
    if units.co2_t_per_mwh is not None:
        table["co2_t_per_mwh"] = units.co2_t_per_mwh
    return table[units.scheduled].replace(np.inf, np.nan).reset_index(drop=True)


def costs_table(study: Study) -> pd.DataFrame:
    """A row per piece of each unit's cost."""
    units = study.generators.units
    rows = [
        (study.grid.unit_index[unit], units.names[unit], *piece)
        for unit in np.flatnonzero(units.scheduled)
        for piece in units.costs[unit]
    ]
    return pd.DataFrame(rows, columns=["index", "unit", *COSTS])


def wind_mw(study: Study) -> Floats:
    """All the farms' output after any curtailment, of shape (hours,)."""
    return unit_setpoints_mw(study) @ ~scheduled(study)


def merit_order_mw(table: pd.DataFrame) -> pd.DataFrame:
    """A generation table's outputs, with a row per hour and a column per unit: the lowest fuel cost per MWh first."""
    table = table.assign(p_mw=table.get("actual_p_mw", table.p_mw))  # an operated day burns fuel for what happened
    day = table.groupby("unit", sort=False)[["fuel_usd", "p_mw"]].sum()
    order = (day.fuel_usd / day.p_mw.where(day.p_mw > 0)).sort_values(kind="stable").index
    return table.pivot(index="hour", columns="unit", values="p_mw")[order]


def stack(output_mw: pd.DataFrame, wind_mw: ArrayLike | None = None) -> tuple[list[tuple[str, Floats, Floats]], Floats]:
    """A dispatch stack: each layer's name, lower edge and upper edge, from the bottom up, and the top of them all.

    Many units are gathered into a few layers of like energy. Power that units draw hangs below zero.
    """
    output_mw = output_mw.fillna(0)
    given_mw, drawn_mw = output_mw.clip(lower=0), output_mw.clip(upper=0).sum(axis=1)
    layer = np.arange(len(output_mw.columns))
    if len(layer) > _MOST_LAYERS:
        given_mw = given_mw.loc[:, given_mw.any()]
        energy_mwh = given_mw.sum().to_numpy()
        layer = ((energy_mwh.cumsum() - energy_mwh / 2) / energy_mwh.sum() * _MOST_LAYERS).astype(int)
        layer = layer.clip(max=_MOST_LAYERS - 1)
    top_mw = np.zeros(len(output_mw)) if wind_mw is None else np.asarray(wind_mw, float)
    layers = [("wind", 0 * top_mw, top_mw)] * bool(top_mw.any())
    for names in (given_mw.columns[layer == each] for each in np.unique(layer)):
        below_mw, top_mw = top_mw, top_mw + given_mw[names].sum(axis=1).to_numpy()
        layers.append((f"unit {names[0]}" + f" and {len(names) - 1:,} more" * (len(names) > 1), below_mw, top_mw))
    if drawn_mw.min() < -TOLERANCE_MW:
        layers.append(("drawn by units", drawn_mw.to_numpy(), 0 * top_mw))
    return layers, top_mw


def bus_prices(outcome: Outcome, method: str, extra: Extra | None = None) -> pd.DataFrame | None:
    """Dollars per MWh, with a row per hour and a column per aggregator. NaN where no price was found.

    A day that breaks the limits that its method was to keep has no prices, and nor has one that was not planned whole.
    """
    secure = method != "no-security"
    kept = outcome.status in PASSED or (not secure and outcome.status == "insecure")
    if outcome.study.generation is None or method == "operate" or not kept:
        return None
    usd_per_mwh = prices(outcome, Options(security=secure, extra=extra))
    table = pd.DataFrame(usd_per_mwh, outcome.study.horizon.hour, outcome.study.names).rename_axis("hour")
    return table if np.isfinite(usd_per_mwh).any() else None
