"""The limits (7), (9) and (10) as one vector per state.

The vector holds each bus's low voltage limit, each bus's high one, each branch's loading, and each unit's
low and high P limits. Its unit is the tolerance (1e-4 pu, 0.05 points of loading, 0.01 MW), so that different
kinds compare: 0 is on the limit, negative is inside, and above 1 the limit is broken.
"""

from dataclasses import replace

import numpy as np

from evlab.grid import INTACT, Grid
from evlab.powerflow import Flow, power_flow
from evlab.powerflow.sensitivities import At
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PERCENT, TOLERANCE_PU, Floats, Ints
from evlab.study import Study

KEPT = 1.0  # the most by which a limit may be passed and still count as kept
SOLVED = 0.05  # what the solvers aim for
NOISE = 1e-3  # less than this is the power flow's own rounding

TOLERANCES = (-TOLERANCE_PU, TOLERANCE_PU, TOLERANCE_PERCENT, -TOLERANCE_MW, TOLERANCE_MW)  # negative for a floor
_ENDLESS_MW = 1e9


def limited_values(study: Study, flow: Flow) -> Floats:
    """The quantity behind each limit, in its own unit, of shape (..., limits).

    With saturation a unit passes a P limit only when all do, so each stands for its share of the room that all have.
    """
    outputs = [flow.p_mw, flow.p_mw]
    if study.saturation:
        share = pooled_shares(study, flow)
        pooled = share > 0
        total_mw = np.vecdot(flow.p_mw, pooled)
        for side, limit_mw in enumerate(p_limits_mw(study.grid)):
            beyond_mw = total_mw - pooled @ limit_mw
            outputs[side] = np.where(pooled, limit_mw + share * beyond_mw[..., None], flow.p_mw)
    return np.concatenate([flow.vm_pu, flow.vm_pu, flow.loading_percent, *outputs], axis=-1)


def pooled_shares(study: Study, flow: Flow) -> Floats:
    """Each unit's share of the P limits that saturation pools, or 0 if it keeps its own. It broadcasts as `p_mw`."""
    if not study.saturation:
        return np.zeros(len(study.grid.unit_index))
    return study.grid.unit_share if flow.on.all() else study.grid.shares(flow.on)


def p_limits_mw(grid: Grid) -> tuple[Floats, Floats]:
    """The units' least and most outputs, as finite numbers that can be summed."""
    return np.maximum(grid.min_p_mw, -_ENDLESS_MW), np.minimum(grid.max_p_mw, _ENDLESS_MW)


def limit_values(study: Study) -> Floats:
    """Each limit less its margin, of shape (2, limits): for the intact grid, then after an outage."""
    grid, margins = study.grid, study.margins
    intact = np.concatenate([grid.min_vm_pu, grid.max_vm_pu, grid.normal_percent, grid.min_p_mw, grid.max_p_mw])
    after, buses = intact.copy(), len(grid.bus_names)
    after[:buses], after[buses : 2 * buses] = grid.min_vm_nminus1_pu, grid.max_vm_nminus1_pu
    after[2 * buses :][: len(grid.branch_names)] = grid.emergency_percent
    inwards = per_limit(grid, (margins.vm_pu, -margins.vm_pu, -margins.loading_percent, 0.0, 0.0))
    return np.array([intact, np.where(np.isnan(after), intact, after)]) + inwards


def excess(study: Study, flow: Flow) -> Floats:
    """How far each state is past each limit, in tolerances, of shape (..., limits). NaN where it has no solution."""
    past = limited_values(study, flow)
    past -= limit_values(study)[(flow.outage != INTACT).astype(int)]
    past /= per_limit(study.grid, TOLERANCES)
    if not flow.on.all():  # a unit that is off has no limits
        past[..., -2 * flow.on.shape[-1] :] -= 1e12 * ~np.concatenate([flow.on, flow.on], axis=-1)
    return past


def excess_per_mw(study: Study, flow: Flow) -> Floats:
    """The sensitivity of `excess` to charging, and to any controls, of shape (..., limits, decisions)."""
    each, share = flow.per_mw, pooled_shares(study, flow)[..., None]
    p_mw = np.where(share > 0, share * each.total_mw[..., None, :], each.p_mw)
    slopes = np.concatenate([each.vm_pu, each.vm_pu, each.loading_percent, p_mw, p_mw], axis=-2)
    return slopes / per_limit(study.grid, TOLERANCES)[:, None]


def excess_slopes(study: Study, flow: Flow, state: Ints, limit: Ints) -> Floats:
    """`excess_per_mw(study, flow)[state, limit]`, without working out the rest."""
    each, kinds = flow.per_mw, per_limit(study.grid, tuple(range(5)))
    kind = kinds[limit]
    item = limit - np.searchsorted(kinds, kind)

    def of_units(at: At, unit: Ints) -> Floats:
        share = np.broadcast_to(pooled_shares(study, flow), flow.on.shape)[*at, unit, None]
        return np.where(share > 0, share * each.total_mw[at], each.of_units(at, unit))

    slopes = np.empty((len(limit), each.slack_mw.shape[-1]))
    for rows, of in ((kind < 2, each.of_buses), (kind == 2, each.of_branches), (kind > 2, of_units)):
        if rows.any():
            slopes[rows] = of((state[rows],), item[rows])
    return slopes / np.take(TOLERANCES, kind)[:, None]


def without_charging(study: Study, hour: Ints, outage: Ints) -> Flow:
    """The same states with no vehicles at all."""
    if study.baseline is not None:
        study = replace(study, plan=study.baseline)
    return power_flow(study, np.zeros(len(study.aggregators)), hour, outage)


def waived(study: Study, before: Flow) -> Floats:
    """The excess that the study's waiver permits, given the states with no charging, of shape (..., limits).

    A limit that is already broken may get worse by the allowance. One that is only inside its margin may too,
    but never past the limit itself. An outage with no solution is waived whole; the intact grid never is.
    """
    past = excess(study, before)
    if study.waiver is None:
        return np.zeros_like(past)
    waiver, margins = study.waiver, study.margins
    allowance = in_tolerances(study.grid, waiver.vm_pu, waiver.loading_percent, waiver.p_mw)
    margin = in_tolerances(study.grid, margins.vm_pu, margins.loading_percent, 0.0)
    least = NOISE if study.baseline is None else KEPT  # a baseline was solved for, and may rest on its limits
    inside_margin, broken = past > least, past > margin + least

    most = np.zeros_like(past)
    most[inside_margin] = np.minimum(past + allowance, margin)[inside_margin]
    most[broken] = (past + allowance)[broken]
    most[~before.solved & (before.outage != INTACT)] = np.inf
    return most


def permitted(study: Study, hour: Ints, outage: Ints) -> Floats:
    """`waived` for a list of states. No schedule changes it, so the study remembers the few entries that are not 0."""
    known, states = vars(study).setdefault("_permitted", {}), list(zip(hour.tolist(), outage.tolist(), strict=True))
    if new := [state for state in states if state not in known]:
        rows = waived(study, without_charging(study, *np.array(new).T))
        known |= {state: (np.flatnonzero(row), row[row != 0]) for state, row in zip(new, rows, strict=True)}
    rows = np.zeros((len(states), len(per_limit(study.grid, TOLERANCES))))
    for row, state in zip(rows, states, strict=True):
        row.put(*known[state])
    return rows


def per_limit(grid: Grid, per_kind: tuple | Floats) -> np.ndarray:
    """A value for each of the five kinds, spread over the limits."""
    buses, units = len(grid.bus_names), len(grid.unit_index)
    return np.repeat(per_kind, (buses, buses, len(grid.branch_names), units, units))


def in_tolerances(grid: Grid, vm_pu: float, loading_percent: float, p_mw: float) -> Floats:
    """A distance from each limit, given in that limit's own unit."""
    return per_limit(grid, np.abs(np.divide((vm_pu, vm_pu, loading_percent, p_mw, p_mw), TOLERANCES)))
