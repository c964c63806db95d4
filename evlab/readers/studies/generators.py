"""From a study's `[generation]` keys and its tables to the net's limits and a `Generation`."""

import copy
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from evlab.errors import WARNING, InputError, errors_at
from evlab.generators import COSTS, TIMING, Generation, Units
from evlab.horizon import Horizon
from evlab.quantities import Floats
from evlab.readers.grids import unit_costs, unit_names
from evlab.readers.studies.keys import GenerationKeys, ObjectiveKeys
from evlab.readers.tables import listing
from evlab.readers.units import CO2, COLUMNS, LIMITS, read_commitment, read_units


def units_table(
    path: Path | None, net: pandapowerNet, wind: Collection[int], notes: list[str] | None = None
) -> pd.DataFrame:
    """What the units table says of each row of `net.gen`: NaN where it is silent, or where there is no table."""
    names = unit_names(net)
    given = read_units(path, names.tolist(), names[list(wind)].tolist(), notes) if path else pd.DataFrame()
    given = given.reindex(index=names, columns=[*COLUMNS, "place"])
    return given.set_axis(net.gen.index).assign(unit=names)


def with_unit_limits(net: pandapowerNet, given: pd.DataFrame) -> pandapowerNet:
    """Give units the table's P limits, and the share of the slack that follows from them."""
    net = copy.deepcopy(net)
    gen = net.gen
    low, high = gen["min_p_mw"], gen["max_p_mw"] = given.min_mw.fillna(gen.min_p_mw), given.max_mw.fillna(gen.max_p_mw)
    for row in gen.index[low > high]:
        raise _fault(given, row, f"has a minimum of {low[row]:g} MW, above its maximum of {high[row]:g}. Correct one.")
    changed = given[LIMITS].notna().any(axis=1)
    gen.loc[changed, "slack_weight"] = high.where(low < high, 0.0)
    if not gen.slack_weight.any():
        raise InputError("every unit's output is fixed, so none can follow the load. Give one a range of output.")
    return net


def build_generation(
    keys: GenerationKeys,
    objective: ObjectiveKeys,
    horizon: Horizon,
    net: pandapowerNet,
    given: pd.DataFrame,
    wind: Collection[int],
    table: Path | None,
    notes: list[str],
) -> Generation:
    """`given` is from `units_table`, `wind` has the farms' rows, and `table` is the user's commitment, if any."""
    scheduled = ~net.gen.index.isin(wind)
    costs = dict(_costs(net, given))
    if free := given.unit[scheduled & (net.gen.max_p_mw > 0) & ~net.gen.index.isin(costs)].tolist():
        if objective.cost_weight or keys.commitment in ("in_advance", "joint"):
            raise InputError(
                f"[generation]: the case gives no cost for the units {listing(free)}. "
                'Give each a usd_per_mwh in a table, and name it with units = "FILE".'
            )
        notes.append(f"{WARNING}The day's cost leaves out the units that have none: {listing(free)}.")
    hot = given.hot_start_usd.fillna(net.gen.get("start_usd", pd.Series(0.0, net.gen.index)).clip(lower=0)).fillna(0)
    cold = given.cold_start_usd.fillna(hot)
    for row in given.index[cold < hot]:
        raise _fault(given, row, f"costs {cold[row]:g} to start cold and {hot[row]:g} hot. Cold cannot be cheaper.")
    for row in given.index[(cold > hot) & given.cold_after_h.isna()]:
        raise _fault(given, row, "has a cold_start_usd but never cools. Give it a cold_after_h.")
    timing = given[TIMING].assign(hot_start_usd=hot, cold_start_usd=cold)
    timing = timing.fillna({"min_up_h": 1, "min_down_h": 1, "ramp_mw_per_h": np.inf, "cold_after_h": np.inf})
    must_run = given.must_run == 1
    for row in given.index[must_run & (timing.initial_h < 0) & (-timing.initial_h < timing.min_down_h)]:
        off = f"it has been off for {-timing.initial_h[row]:g} h, and its min_down_h is {timing.min_down_h[row]:g}"
        raise _fault(given, row, f"must run, but cannot start in hour 0: {off}. Change must_run or initial_h.")
    co2 = _emissions(given, scheduled & (net.gen.max_p_mw > 0), objective.carbon_usd_per_t, notes)
    carbon = objective.carbon_usd_per_t * given[CO2].fillna(0)
    units = Units(
        tuple(given.unit),
        scheduled,
        tuple(costs.get(row, np.zeros((1, 3))) + np.array([0, carbon[row], 0]) for row in net.gen.index),
        **{column: timing[column].to_numpy(float) for column in TIMING},
        must_run=must_run.to_numpy(bool),
        co2_t_per_mwh=co2,
    )
    settings = keys.model_dump(exclude={"units"})
    if keys.voltage_range_pu:
        settings["voltage_range_pu"] = low, high = tuple(keys.voltage_range_pu)
        buses = net.bus.loc[net.gen.bus]
        for name in buses.name[(buses.min_vm_pu > high) | (buses.max_vm_pu < low)]:
            raise InputError(f"[generation] voltage_range_pu is outside the limits of bus {name}. Widen it.")
    if table:
        with errors_at("[generation] commitment"):
            settings["commitment"] = read_commitment(table, units.names, notes, horizon)
    return Generation(units, cost_weight=objective.cost_weight, carbon_usd_per_t=objective.carbon_usd_per_t, **settings)


def lost_units(chosen: bool | list[str], net: pandapowerNet, wind: Collection[int]) -> tuple[int, ...]:
    """The positions of the units whose loss is studied. `true` means all but the wind farms."""
    names = unit_names(net).tolist()
    if isinstance(chosen, bool):
        return tuple(np.flatnonzero(chosen & ~net.gen.index.isin(wind)).tolist())
    for name in (name for name in chosen if name not in names):
        raise InputError(f'there is no unit "{name}". Units are named by their bus: {listing(names)}.')
    return tuple(sorted({names.index(name) for name in chosen}))


def _emissions(given: pd.DataFrame, producing: pd.Series, usd_per_t: float, notes: list[str]) -> Floats | None:
    if given[CO2].isna().all():
        if usd_per_t:
            raise InputError(
                f"[objective] has a carbon_usd_per_t, but the units table gives no {CO2}. Add that column."
            )
        return None
    if blank := given.unit[producing & given[CO2].isna()].tolist():
        notes.append(f"{WARNING}Units with no {CO2} count as emitting nothing: {listing(blank)}.")
    return given[CO2].fillna(0).to_numpy(float)


def _costs(net: pandapowerNet, given: pd.DataFrame) -> Iterator[tuple[int, Floats]]:
    """The case's costs, with each term that the table gives in place of the case's."""
    stated = given[COSTS].dropna(how="all")
    with errors_at("[generation]"):
        case = unit_costs(net, skip=stated.dropna().index)
    yield from case.items()
    for row, terms in zip(stated.index, stated.to_numpy(float), strict=True):
        pieces = case.get(row, np.zeros((1, 3)))
        if len(pieces) > 1 and np.isnan(terms[1]):
            raise _fault(given, row, "has a piecewise cost, which a table can only replace whole. Give usd_per_mwh.")
        yield row, np.where(np.isnan(terms), pieces if len(pieces) == 1 else 0.0, terms).reshape(1, 3)


def _fault(given: pd.DataFrame, row: int, what: str) -> InputError:
    return InputError(f"[generation] units: {given.place[row]}: unit {given.unit[row]} {what}")
