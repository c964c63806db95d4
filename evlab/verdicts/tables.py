"""A result's arrays as labelled tables."""

import numpy as np
import pandas as pd

from evlab.grid import INTACT, Grid
from evlab.limits import (
    KEPT,
    NOISE,
    TOLERANCES,
    excess,
    limit_values,
    limited_values,
    p_limits_mw,
    per_limit,
    pooled_shares,
    waived,
    without_charging,
)
from evlab.powerflow import Flow, power_flow
from evlab.powerflow.searching import on_threads
from evlab.quantities import Bools, Floats, Ints
from evlab.security import Screening, batches
from evlab.solvers.benders import Iteration
from evlab.study import Study
from evlab.vehicles.service import discharged_mw

NO_SOLUTION = "no solution"
ALL_UNITS = "the running units' total"
MOST_REPEATS = 1_000_000
_KINDS = ("low voltage", "high voltage", "overload", "low output", "high output")
_UNITS = ("pu", "pu", "%", "MW", "MW")
_CAUSES = np.array(["charging", "grid"], object)  # millions of rows share these two strings
_COLUMNS = ["iteration", "solver", "total", "violated", "cuts", "lowest_vm_pu", "models", "master_s", "longest_slave_s"]


def schedule_table(study: Study, schedule_mw: Floats) -> pd.DataFrame:
    """A row per step and aggregator."""
    table = pd.DataFrame(
        {
            "hour": np.repeat(study.horizon.hour, len(study.names)),
            "aggregator": study.names * study.horizon.steps,
            "forecast_mw": study.forecast_mw.ravel(),
            "min_mw": study.min_mw.ravel(),
            "max_mw": study.max_mw.ravel(),
            "scheduled_mw": schedule_mw.ravel(),
        }
    )
    if study.tariff_usd_per_mwh is not None:
        table["tariff_usd_per_mwh"] = np.repeat(study.tariff_usd_per_mwh, len(study.names))
    return table.assign(discharged_mw=discharged_mw(study).ravel()) if study.discharges else table


def security_table(study: Study, screening: Screening) -> pd.DataFrame:
    """A row per state. `element` and `index` are the pandapower row that is out."""
    grid, out, solved = study.grid, np.tile(screening.outages, study.horizon.steps), screening.solved.ravel()
    return pd.DataFrame(
        {
            "hour": np.repeat(study.horizon.hour, len(screening.outages)),
            "element": np.array([*grid.branch_element, *["gen"] * len(grid.unit_index), "none"], object)[out],
            "index": np.concatenate([grid.branch_index, grid.unit_index, [-1]])[out],
            "outage": grid.outage_names(out),
            "min_vm_pu": screening.min_vm_pu.ravel(),
            "max_vm_pu": screening.max_vm_pu.ravel(),
            "max_loading_percent": screening.max_loading_percent.ravel(),
            "secure": screening.secure.ravel(),
            "waived": (~screening.secure & (screening.unwaived <= KEPT)).ravel(),
            "lowest_bus": np.where(solved, np.array(grid.bus_names, object)[screening.lowest_bus.ravel()], ""),
            "fullest_branch": np.where(solved, grid.outage_names(screening.fullest_branch.ravel()), ""),
        }
    )


def not_studied(study: Study) -> pd.DataFrame:
    """The branches whose loss is left out, with the reason."""
    grid = study.grid
    table = pd.DataFrame(
        {
            "element": grid.branch_element,
            "index": grid.branch_index,
            "outage": grid.branch_names,
            "reason": np.where(grid.splits, "its loss splits the grid", "not in the study's list"),
        }
    )
    return table.drop(index=list(study.outages), errors="ignore").reset_index(drop=True)


def limit_labels(grid: Grid) -> pd.DataFrame:
    """A row per limit: its `kind`, `where` it is, its `unit`, and the size of its `tolerance`."""
    buses = [f"bus {name}" for name in grid.bus_names]
    units = [f"unit at bus {name}" for name in grid.unit_names]
    return pd.DataFrame(
        {
            "kind": per_limit(grid, _KINDS),
            "where": [*buses, *buses, *(f"branch {name}" for name in grid.branch_names), *units, *units],
            "unit": per_limit(grid, _UNITS),
            "tolerance": np.abs(per_limit(grid, TOLERANCES)),
        }
    )


def limit_table(study: Study, schedule_mw: Floats, screening: Screening) -> pd.DataFrame:
    """A row for each limit that is broken or binding, in each state, worst first.

    `value`, `limit`, `excess` and `without_charging` are in `unit`. `cause` is "grid" when the limit is broken with no
    charging too, else "charging". `shortfall` is the excess that no waiver covers. A limit is `binding` when
    charging moves it and it is within tolerance of its bound. A state with no solution has one row, with no numbers.
    With saturation, the units that share the slack have one row between them, for their total output.

    Nearly every outage breaks again what the intact grid breaks. If such repeats would pass `MOST_REPEATS` rows, only
    the worst of each state and of each limit is kept, and `attrs["repeats_left_out"]` is true.
    """
    hours, columns = np.nonzero((screening.unwaived > -KEPT) | ~screening.secure)
    outages, usual = screening.outages[columns], excess(study, power_flow(study, schedule_mw)) > KEPT
    usual &= usual.sum() * len(screening.outages) > MOST_REPEATS
    parts = on_threads(
        lambda at: _rows(study, schedule_mw, hours[at], outages[at], usual), batches(study, len(hours) or 1)
    )
    table = pd.concat(parts, ignore_index=True)
    if usual.any():
        table = table[~table.spare | (table.excess == table.groupby(["kind", "where"]).excess.transform("max"))]
    table = table.sort_values("severity", ascending=False, kind="stable").drop(columns=["severity", "spare"])
    table.attrs = {"repeats_left_out": True} if usual.any() else {}
    return table.reset_index(drop=True)


def _rows(study: Study, schedule_mw: Floats, hours: Ints, outages: Ints, usual: Bools) -> pd.DataFrame:
    """`usual` (hours, limits) marks the limits whose repeats may go. A row is `spare` if only its limit needs it."""
    flow, before = power_flow(study, schedule_mw[hours], hours, outages), without_charging(study, hours, outages)
    past, past_before = excess(study, flow), excess(study, before)
    permitted = waived(study, before)
    left = past - permitted
    share, listed = _pooled(study, flow, left)
    binding = listed & (np.abs(left) <= KEPT)
    binding[binding] = ~(np.abs(past[binding] - past_before[binding]) < NOISE)
    broken = listed & (past > KEPT)
    broken[~flow.solved, 0] = True  # the one row of a state with no solution
    spare = usual[hours] & (outages != INTACT)[:, None] & ~binding & ((left <= KEPT) | (study.waiver is None))
    spare[np.arange(len(hours)), np.where(broken, left, -np.inf).argmax(axis=1)] = False
    furthest = past == np.fmax.reduce(past, axis=0, initial=-np.inf)
    at = state, limit = np.nonzero(broken & (~spare | furthest) | binding)

    solved, labels = flow.solved[state], limit_labels(study.grid).iloc[limit]
    value, value_before = limited_values(study, flow)[at], limited_values(study, before)[at]
    bound = limit_values(study)[(outages[state] != INTACT).astype(int), limit]
    tolerance, where = labels.tolerance.to_numpy(copy=True), labels["where"].to_numpy(copy=True)

    units = len(study.grid.unit_index)
    side, unit = np.divmod(limit - (past.shape[1] - 2 * units), units)
    if (pool := (side >= 0) & (share[state, unit] > 0)).any():
        sharing, sharing_before = share[state[pool]] > 0, pooled_shares(study, before) > 0
        where[pool] = ALL_UNITS
        value[pool] = np.vecdot(flow.p_mw[state[pool]], sharing)
        value_before[pool] = np.vecdot(before.p_mw, sharing_before)[state[pool]]
        bound[pool] = np.vecdot(np.array(p_limits_mw(study.grid))[side[pool]], sharing)
        tolerance[pool] /= share[state[pool], unit[pool]]
    severity = np.where(solved, left[at], np.where(np.isinf(permitted[at]), -np.inf, np.inf))
    return pd.DataFrame(
        {
            "hour": study.horizon.hour[hours[state]],
            "outage": study.grid.outage_names(outages[state]),
            "kind": np.where(solved, labels.kind, NO_SOLUTION),
            "where": np.where(solved, where, ""),
            "unit": np.where(solved, labels.unit, ""),
            "value": value,
            "limit": np.where(solved, bound, np.nan),
            "excess": past[at] * tolerance,
            "shortfall": np.maximum(left[at], 0) * tolerance,
            "without_charging": np.where(solved, value_before, np.nan),
            "cause": _CAUSES[1 * (~before.solved[state] | (solved & (past_before[at] > KEPT)))],
            "broken": broken[at],
            "waived": broken[at] & (severity <= KEPT),
            "binding": binding[at],
            "severity": severity,
            "spare": spare[at],
        }
    )


def _pooled(study: Study, flow: Flow, left: Floats) -> tuple[Floats, Bools]:
    """Each unit's share of a pool of two or more, and which limits get a row: one unit stands for each pool.

    That is the unit furthest past its limit or, if none is, the largest, which is the last to come within tolerance.
    """
    share = np.broadcast_to(pooled_shares(study, flow), flow.on.shape)
    share = share * ((share > 0).sum(axis=1, keepdims=True) > 1)
    listed, units = np.ones(left.shape, bool), share.shape[1]
    for side in (slice(-2 * units, -units), slice(-units, None)):
        rank = np.where((share > 0) & (left[:, side] > KEPT), left[:, side], share)
        listed[:, side] = (share == 0) | (np.arange(units) == rank.argmax(axis=1)[:, None])
    return share, listed


def iteration_table(history: tuple[Iteration, ...]) -> pd.DataFrame:
    """A row per iteration, counted from 1."""
    rows = [
        {**vars(it), "iteration": number, "cuts": len(it.cuts) + it.limit_cuts} for number, it in enumerate(history, 1)
    ]
    return pd.DataFrame([[row[column] for column in _COLUMNS] for row in rows], columns=_COLUMNS)


def price_table(history: tuple[Iteration, ...]) -> pd.DataFrame:
    """A row per Lagrangian step. With several energy rows, it shows the one whose gap matters most."""
    rows = []
    for number, iteration in enumerate(history, 1):
        for model, responses in enumerate(iteration.responses, 1):
            for step, response in enumerate(responses, 1):
                row = np.argmax(np.where(response.price != 0, np.abs(response.gap_mwh), response.gap_mwh))
                rows.append((number, model, step, response.price[row], response.gap_mwh[row]))
    return pd.DataFrame(rows, columns=["iteration", "model", "step", "price", "gap_mwh"])
