"""One hour's limits as chance constraints: each is linearised at the plausible errors that are worst for it.

Sensitivities say which errors those are, and an AC power flow says what they do. A margin from the sensitivities
alone is too small wherever the errors would take a unit to a P or Q limit. Limits are in the tolerances of
`evlab.limits`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evlab.dispatch import load_mw, running, unit_setpoints_mw, unit_setpoints_pu
from evlab.grid import INTACT
from evlab.limits import excess, excess_slopes
from evlab.powerflow import Controls, Flow, power_flow
from evlab.quantities import TOLERANCE_MW, Floats, Ints
from evlab.security import batches
from evlab.study import Study, UnitPlan
from evlab.uncertainty.days import cases, waived_on_the_day
from evlab.uncertainty.error_model import Spread

_MOST_STATES = 48  # each takes a power flow for every error, so a large grid gets only those nearest to a limit
_SPARE_ROWS = 20  # as many limits can bind as there are control variables, and a step may meet these others
_STATES_PER_LIMIT = 3  # a step can change which contingency is a limit's worst
_NUDGE = 0.001  # of all the power that errs: the step of a finite difference
_BACK = 0.02  # of errors that come near to collapse, likewise
_NEAR = 30  # tolerances: a limit that no error moves is ranked as if this were its margin
_CUSHION = 15  # tolerances more for a voltage or loading that errors move: past a Q limit, other errors may be worse
_SATURATED = 0.15  # of a saturated unit's sensitivity. With none it is never moved, and with all it is moved too little
_SHARES = (1.0, 0.9, 0.75, 0.5, 0.25, 0.0)  # errors that leave no solution are cut back to these until they do


class Linear(NamedTuple):
    """Quantities as `offset + per_control @ controls + per_error @ errors`, a row each."""

    offset: Floats
    per_control: Floats
    per_error: Floats

    def at(self, controls: Floats, errors: Floats) -> Floats:
        """Their values."""
        return self.offset + self.per_control @ controls + self.per_error @ errors


@dataclass(frozen=True, eq=False)
class ErrorSlopes:
    """How each error moves some states of an hour."""

    outages: Ints  # (states,) the intact grid first
    limits: Floats  # (states, limits, sources)
    outputs: Floats  # (units, sources) in the intact grid, in MW


@dataclass(frozen=True, eq=False)
class HourModel:
    """One hour's network, linearised."""

    limits: Linear  # each limit's excess with its margin, which should be at most 0
    margin: Floats  # (rows,)
    outputs: Linear  # (units,) in the intact grid, in MW
    unsolved: int  # states that have no solution even with the expected errors
    slopes: ErrorSlopes | None = None

    def with_rows_of(self, other: "HourModel", controls: Floats, errors: Floats) -> "HourModel":
        """Add another point's rows, which tell of kinks, except those that this point shows to be too strict."""
        allowed = min(self.limits.at(controls, errors).max(initial=0), 0.02 * self.margin.max(initial=0))
        keep = other.limits.at(controls, errors) <= allowed
        limits = Linear._make(np.concatenate([a, b[keep]]) for a, b in zip(self.limits, other.limits, strict=True))
        return replace(self, limits=limits, margin=np.append(self.margin, other.margin[keep]))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One hour's control variables, and the errors that they must withstand."""

    study: Study
    hour: int
    free: Controls
    controls: Floats  # the charging, and then the free outputs and set-points
    spread: Spread

    def flow(self, errors: Floats, outages: Ints, sensitivities: bool = False) -> Flow:
        """The power flow under errors of shape (..., sources), which broadcast with the outages."""
        each, count = errors.reshape(-1, errors.shape[-1]), len(self.study.aggregators)
        study = cases(self.study, np.full(len(each), self.hour), each)
        study = with_controls(study, self.free, self.controls[None])
        drawn_mw = (self.controls * self.effect(errors))[..., :count]
        case = np.arange(len(each)).reshape(errors.shape[:-1])
        return power_flow(
            study, drawn_mw, case, outages, sensitivities=sensitivities, controls=self.free, thorough=False
        )

    def effect(self, errors: Floats) -> Floats:
        """What happens for each unit of each control variable: aggregators draw a multiple of what they are told."""
        effect, count = np.ones((*errors.shape[:-1], len(self.controls))), len(self.study.aggregators)
        effect[..., :count] += errors[..., -count:]
        return effect

    def permitted(self, outages: Ints) -> Floats:
        """What the waivers allow at the expected errors, of shape (states, limits), or (states, 1) with none."""
        if self.study.waiver is None:
            return np.zeros((len(outages), 1))
        expected, hour = self.spread.expected[None], np.array([self.hour])
        forecast, day = (cases(self.study, hour, errors) for errors in (0 * expected, expected))
        return waived_on_the_day(forecast, day, 0 * hour, outages)

    def unwaived(self, outages: Ints) -> tuple[Floats, int]:
        """Each limit's excess (states, limits) at the expected errors, and the count of states with no solution."""
        flow, permitted = self.flow(self.spread.expected, outages), self.permitted(outages)
        past = np.where(flow.solved[:, None], excess(self.study, flow) - permitted, -np.inf)
        return past, int((~flow.solved & np.isfinite(permitted).all(axis=1)).sum())

    def linear(self, values: Floats, per_control: Floats, per_error: Floats) -> Linear:
        """Quantities that have these values and slopes here."""
        values, per_control = np.nan_to_num(values), np.nan_to_num(per_control)
        return Linear(values - per_control @ self.controls - per_error @ self.spread.expected, per_control, per_error)


def with_controls(study: Study, free: Controls, controls: Floats) -> Study:
    """The study whose units do what `controls` says. That has a row for each hour, or one for all."""
    if not len(free.units) + len(free.buses):
        return study
    first = len(study.aggregators)
    outputs, setpoints = np.split(controls[:, first:], [len(free.units)], axis=1)
    p_mw, vm_pu = study.plan.p_mw if study.plan else None, unit_setpoints_pu(study).copy()
    if len(free.units):
        p_mw = unit_setpoints_mw(study) * running(study)
        p_mw[:, free.units] = outputs
    unit, column = np.nonzero(study.grid.circuit.unit_bus[:, None] == free.buses)
    vm_pu[:, unit] = setpoints[:, column]
    return replace(study, plan=replace(study.plan or UnitPlan(running(study)), p_mw=p_mw, vm_pu=vm_pu))


def linearise(point: OperatingPoint, known: ErrorSlopes | None = None) -> HourModel:
    """The hour's model at a point. Slopes that are `known` from a point nearby save most of the work."""
    study, spread = point.study, point.spread
    outages, past, unsolved = _nearest_states(point)
    if known is None or not np.array_equal(known.outages, outages):
        known = _error_slopes(point, outages)
    permitted = point.permitted(outages)
    slopes = known.limits * (permitted == 0)[..., None]  # what is waived moves with the day, and needs no margin

    # Case 0 is the intact grid as expected. Each of the others has the worst errors for one limit in one state.
    state, limit = _nearest_limits(point, past, slopes)
    way = spread.worst(slopes[state, limit]) - spread.expected
    state, way = np.append(0, state), np.vstack([0 * spread.expected, way])
    flow, share = _furthest_solution(point, way, outages[state])
    errors = spread.expected + share[:, None] * way
    stressed = np.where(flow.solved[:, None], excess(study, flow) - permitted[state], -np.inf)

    # A case gives a row for its own limit, and one for any other that it takes further.
    case = np.arange(1, len(state))
    also = case[stressed[case].max(axis=1, initial=0) > np.maximum(stressed[case, limit], 0)]
    case, limit = np.append(case, also), np.append(limit, stressed[also].argmax(axis=1))
    case, limit = case[flow.solved[case]], limit[flow.solved[case]]
    expected, per_error = past[state[case], limit], slopes[state[case], limit]
    margin = np.maximum(stressed[case, limit] - expected, 0) / np.maximum(share[case], _SHARES[-2])
    per_control = excess_slopes(study, flow, case, limit) * point.effect(errors[case]) * _authority(point, flow)[case]

    # Near voltage collapse the slopes are far too steep, but they still face it. These rows say how far away it is.
    if len(row := np.flatnonzero((share[case] < 1) & (expected < 0))):
        at = case[row]
        before = excess(study, point.flow(errors[at] - _BACK * way[at], outages[state[at]])) - permitted[state[at]]
        rate = (stressed[at, limit[row]] - before[range(len(at)), limit[row]]) / _BACK
        margin[row] = np.maximum(margin[row], -expected[row] / np.maximum(share[at], _BACK))
        per_control[row] *= (margin[row] / np.where(rate > 1, rate, np.inf))[:, None]

    on_network = limit < past.shape[1] - 2 * len(study.grid.unit_index)
    margin += on_network * _CUSHION * np.minimum(spread.reach(per_error), 1)
    limits = point.linear(expected + margin, per_control, per_error)
    per_control = flow.per_mw.first(1).p_mw[0] * point.effect(spread.expected)
    return HourModel(limits, margin, point.linear(flow.p_mw[0], per_control, known.outputs), unsolved, known)


def _authority(point: OperatingPoint, flow: Flow) -> Floats:
    """The share of its sensitivity that each control variable has in each worst case, of shape (cases, controls).

    A unit that the errors take to a P limit gets there from a set output a little further away too.
    """
    grid, units = point.study.grid, point.free.units
    authority, first = np.ones((len(flow.solved), len(point.controls))), len(point.study.aggregators)
    if point.study.saturation and point.spread.shape.any():
        room_mw = np.minimum(grid.max_p_mw - flow.p_mw, flow.p_mw - grid.min_p_mw)[:, units]
        saturated = room_mw < 0.01 * (grid.max_p_mw - grid.min_p_mw)[units]
        authority[:, first : first + len(units)] = np.where(saturated, _SATURATED, 1)
    return authority


def _nearest_states(point: OperatingPoint) -> tuple[Ints, Floats, int]:
    """The states that bring some limit nearest to breaking, their excesses, and how many of all have no solution."""
    every = np.array([INTACT, *point.study.outages])
    if len(every) <= _MOST_STATES:
        return every, *point.unwaived(every)
    worst, where, unsolved = [], [], 0
    for part in batches(point.study, len(every)):
        past, count = point.unwaived(every[part])
        worst.append(past.max(axis=0))
        where.append(every[part][past.argmax(axis=0)])
        unsolved += count
    by_limit = np.take_along_axis(np.array(where), np.argmax(worst, axis=0)[None], axis=0)[0]
    ranked = dict.fromkeys([INTACT, *by_limit[np.argsort(-np.max(worst, axis=0))].tolist()])
    outages = np.sort(list(ranked)[:_MOST_STATES])
    return outages, point.unwaived(outages)[0], unsolved


def _error_slopes(point: OperatingPoint, outages: Ints) -> ErrorSlopes:
    """From power flows with a small error in each source, and with large errors in the directions that bend most."""
    study, spread = point.study, point.spread
    demand_mw, nudge = _demand_and_nudges(point)
    less, more = spread.worst(np.array([-demand_mw, demand_mw])) - spread.expected
    shifts = _wind_shifts(study)
    large = np.vstack([less, less / 2, 0 * nudge, more / 2, more, spread.worst(shifts) - spread.expected])
    flow = point.flow(spread.expected + np.vstack([large, np.diag(nudge)])[:, None], outages)
    past, count = excess(study, flow), len(large)
    limits = np.nan_to_num(np.moveaxis(past[count:] - past[2], 0, -1) / nudge)
    outputs = np.nan_to_num((flow.p_mw[count:, 0] - flow.p_mw[2, 0]).T / nudge)
    if not spread.shape.any():
        return ErrorSlopes(outages, limits, outputs)

    # A large error that leaves no solution counts as taking the weakest bus well past its limit.
    collapse = np.zeros_like(past[2])
    weakest = np.arange(len(outages)), np.nan_to_num(past[2, :, : len(study.grid.bus_names)]).argmax(axis=1)
    collapse[weakest] = -2 * past[2][weakest]
    rises = np.nan_to_num(np.where(flow.solved[:count, :, None], past[:count] - past[2], collapse))

    limits = spread.secants(limits, demand_mw, large[:5], rises[:5])
    for way, errors, rise in zip(shifts, large[5:], rises[5:], strict=True):
        at = rise > 1.2 * spread.reach(limits) + 1  # far more than the slopes foresee, as when a flow reverses
        limits[at] = way * rise[at, None] / max(way @ errors, 1e-9)
    return ErrorSlopes(outages, limits, outputs)


def _demand_and_nudges(point: OperatingPoint) -> tuple[Floats, Floats]:
    """What each error adds to the net demand, and the step of its finite difference.

    Where they can, all steps add the same demand, so that they agree on which units have saturated.
    """
    study, spread = point.study, point.spread
    charging_mw = point.controls[: len(study.aggregators)]
    demand_mw = np.array([load_mw(study)[point.hour], *(-farm.capacity_mw for farm in study.wind), *charging_mw])
    size_mw = np.abs(demand_mw).clip(TOLERANCE_MW)
    nudge = np.copysign(np.minimum(_NUDGE * size_mw.sum() / size_mw, 0.5), demand_mw)
    return demand_mw, np.where(spread.expected + nudge < spread.ends[0], -nudge, nudge)


def _wind_shifts(study: Study) -> Floats:
    """Directions (directions, sources) in which each farm errs against the next, which reverses flows."""
    signs = np.pad((-1.0) ** np.arange(len(study.wind)), (1, len(study.aggregators)))
    shift_mw = signs * np.pad([farm.capacity_mw for farm in study.wind], (1, len(study.aggregators)))
    return np.array([shift_mw, -shift_mw])[: 2 * (len(study.wind) > 1)]


def _nearest_limits(point: OperatingPoint, past: Floats, slopes: Floats) -> tuple[Ints, Ints]:
    """The (state, limit) pairs that have the least room, measured in their own margins."""
    grid, margin = point.study.grid, point.spread.reach(slopes)
    state = np.argsort(-(past + margin), axis=0)[:_STATES_PER_LIMIT]
    past, margin = (np.take_along_axis(each, state, axis=0) for each in (past, margin))
    room = -(past + margin) / (margin + _NEAR)
    room += np.arange(len(room))[:, None] / _STATES_PER_LIMIT  # a limit's worst state comes first

    # P limits all move with the slack, so their worst state is enough. With saturation they are one pooled limit.
    first = room.shape[1] - 2 * len(grid.unit_index)
    position = np.arange(first, room.shape[1]).reshape(2, -1)
    units = np.where((grid.unit_share > 0) & running(point.study)[point.hour], room[0, position], np.inf)
    chosen = np.arange(units.shape[1]) == units.argmin(axis=1)[:, None]
    if not point.study.saturation:
        chosen = units <= units[::-1]  # each unit's nearer limit
    room[:, first:] = np.inf
    room[0, position[chosen & (units < np.inf)]] = -np.inf

    best = np.argsort(room, axis=None, kind="stable")[: len(point.controls) + _SPARE_ROWS]
    rank, limit = np.unravel_index(best[room.ravel()[best] < np.inf], room.shape)
    return state[rank, limit], limit


def _furthest_solution(point: OperatingPoint, way: Floats, outages: Ints) -> tuple[Flow, Floats]:
    """The power flow of each case, and the share of its errors `way` that it could take and still have a solution."""
    share, failed = np.ones(len(way)), np.zeros(len(way), bool)
    for part in _SHARES:
        share[failed] = part
        flow = point.flow(point.spread.expected + share[:, None] * way, outages, sensitivities=True)
        if not (failed := ~flow.solved)[1:].any():
            break
    return flow, share
