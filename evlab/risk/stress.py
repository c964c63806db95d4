"""Each limit's own margin: one hour's limits, linearised at the plausible errors that are worst for each.

Sensitivities say which errors those are, and an AC power flow says what they do. A margin from the sensitivities
alone is too small wherever the errors would take a unit to its Q limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evlab.grid import INTACT
from evlab.limits import excess, excess_slopes, waived, without_charging
from evlab.powerflow import Flow, power_flow
from evlab.quantities import Floats, Ints
from evlab.risk.days import cases
from evlab.risk.error_model import Spread
from evlab.security import batches
from evlab.study import Study

_MOST_STATES = 48  # of a large grid's outages, those nearest to a limit are studied for their errors
_ROWS = 20  # and one more for each decision
_NUDGE = 0.01  # of an error, for its finite difference
_NEAR = 30  # tolerances: a limit that no error moves is ranked as if this were its margin
_CUSHION = 15  # tolerances more for a voltage or loading that errors move: past a Q limit, other errors may be worse
_CUTS = (1.0, 0.9, 0.75, 0.5, 0.25, 0.0)  # errors that leave no solution are cut back to these shares until they do
_BACK = 0.02  # of those errors, for a finite difference


class Linear(NamedTuple):
    """Quantities as `offset + per_decision @ decisions + per_error @ errors`, a row each."""

    offset: Floats
    per_decision: Floats
    per_error: Floats

    def at(self, decisions: Floats, errors: Floats) -> Floats:
        """Their values."""
        return self.offset + self.per_decision @ decisions + self.per_error @ errors


@dataclass(frozen=True, eq=False)
class Slopes:
    """Some states of an hour, and how each error moves their limits."""

    outages: Ints  # (states,) the intact grid first
    limits: Floats  # (states, limits, sources) in tolerances
    units: Floats  # (units, sources) intact outputs in MW


@dataclass(frozen=True, eq=False)
class HourModel:
    """One hour near some decisions."""

    limits: Linear  # each limit's excess with its margin, in tolerances: it should be at most 0
    margin: Floats  # (rows,) in tolerances
    outputs: Linear  # (units,) intact, in MW
    slack: Linear  # (1,) what the units give beyond their set outputs
    unsolved: int  # states that have no solution even with the expected errors
    slopes: Slopes | None = None

    def with_rows_of(self, other: "HourModel", decisions: Floats, errors: Floats) -> "HourModel":
        """Add another point's rows, which tell of kinks, except those that these decisions show to be too strict."""
        own = self.limits.at(decisions, errors).max(initial=0)
        keep = other.limits.at(decisions, errors) <= min(own, 0.02 * self.margin.max(initial=0))
        limits = Linear._make(np.concatenate([a, b[keep]]) for a, b in zip(self.limits, other.limits, strict=True))
        return replace(self, limits=limits, margin=np.append(self.margin, other.margin[keep]))


def stress(study: Study, hour: int, decisions: Floats, spread: Spread, known: Slopes | None = None) -> HourModel:
    """The hour's model at `decisions` (aggregators + levers,). `known` saves finding the errors' slopes again."""
    expected, every = spread.expected, np.array([INTACT, *study.outages])
    outages, unsolved = (every, 0) if len(every) <= _MOST_STATES else _nearest(study, hour, decisions, expected, every)
    fresh = known is None or not np.array_equal(known.outages, outages)
    nudges = np.diag(np.where(expected + _NUDGE > spread.ends[1], -_NUDGE, _NUDGE))
    probes = _probes(study, spread)
    far = spread.worst(probes) - expected if fresh else probes
    tried = expected + np.vstack([0 * expected, *((nudges, far) if fresh else ())])
    flow = _flow(study, hour, decisions, tried[:, None], outages)
    past, permitted = excess(study, flow), _permitted(study, hour, expected, outages)
    if fresh:
        rise, moved_mw, count = past[1:] - past[0], flow.p_mw[1:, 0] - flow.p_mw[0, 0], len(nudges)
        slopes, units = (np.nan_to_num(np.moveaxis(x[:count], 0, -1) / nudges.diagonal()) for x in (rise, moved_mw))
        rise = np.where(flow.solved[1 + count :, :, None], rise[count:], _collapsed(study, past[0]))
        known = Slopes(outages, _corrected(slopes, np.nan_to_num(rise), probes, far, spread), units)
    assert known is not None
    unsolved += int((~flow.solved[0] & np.isfinite(permitted).all(axis=1)).sum())
    past = np.where(flow.solved[0, :, None], past[0] - permitted, -np.inf)
    slopes = known.limits * (permitted == 0)[..., None]  # what is waived moves with the day, and needs no margin

    state, limit = _worth_a_row(study, past, slopes, spread, _ROWS + len(decisions))
    way = np.vstack([0 * expected, spread.worst(slopes[state, limit]) - expected])  # case 0 is the intact, expected one
    out, reached = np.append(INTACT, outages[state]), np.ones(len(way))
    failed = np.zeros(len(way), bool)
    for part in _CUTS:
        reached[failed] = part
        errors = expected + reached[:, None] * way
        flow = _flow(study, hour, decisions, errors, out, sensitivities=True)
        if not (failed := ~flow.solved)[1:].any():
            break
    there, case = excess(study, flow)[1:] - permitted[state], np.arange(len(state))
    there[~flow.solved[1:]] = -np.inf
    # A case may take some other limit further than the one that it was made for.
    also = case[there.max(axis=1, initial=0) > np.maximum(there[case, limit], 0)]
    case, limit = np.append(case, also), np.append(limit, there[also].argmax(axis=1))
    case, limit = case[flow.solved[1 + case]], limit[flow.solved[1 + case]]
    here, share = past[state[case], limit], reached[1 + case]
    value = here + np.maximum(there[case, limit] - here, 0) / np.maximum(share, 0.25)
    factor = _factor(study, errors, len(decisions))
    per_decision = excess_slopes(study, flow, 1 + case, limit) * factor[1 + case]
    if len(cut := np.flatnonzero((share < 1) & (here < 0))):
        # Near collapse the slopes are far too steep, but they still face the edge. These rows say where the edge is.
        at = 1 + case[cut]
        before = excess(study, _flow(study, hour, decisions, errors[at] - _BACK * way[at], out[at]))
        rate = (there[case[cut], limit[cut]] - (before - permitted[state[at - 1]])[range(len(at)), limit[cut]]) / _BACK
        value[cut] = np.maximum(value[cut], here[cut] * (1 - 1 / np.maximum(share[cut], _BACK)))
        per_decision[cut] *= ((value - here)[cut] / np.where(rate > 1, rate, np.inf))[:, None]

    on_network = limit < past.shape[1] - 2 * flow.p_mw.shape[1]
    value += on_network * np.minimum(_CUSHION, _CUSHION * spread.reach(slopes[state[case], limit]))

    def linear(values: Floats, per_decision: Floats, per_error: Floats) -> Linear:
        values, per_decision = np.nan_to_num(values), np.nan_to_num(per_decision)
        return Linear(values - per_decision @ decisions - per_error @ expected, per_decision, per_error)

    units, intact = np.arange(flow.p_mw.shape[1]), flow.per_mw.first(1)
    sharing = flow.on[0] & (study.grid.unit_share > 0)
    set_mw = decisions[study.lever_columns[0]].sum()
    moved = np.unique(study.levers.output_unit) if study.levers else units[:0]
    return HourModel(
        linear(value, per_decision, slopes[state[case], limit]),
        value - here,
        linear(flow.p_mw[0], intact.p_mw[0] * factor[0], known.units),
        linear(
            flow.p_mw[:1, moved].sum(axis=1) - set_mw,
            intact.slack_mw * factor[0],
            known.units[sharing].sum(axis=0, keepdims=True),
        ),
        unsolved,
        known,
    )


def _probes(study: Study, spread: Spread) -> Floats:
    """Directions (probes, sources) for large errors: net demand, and one farm against the next, both ways."""
    farms, load_mw = len(study.wind), study.load_factor.mean() * study.grid.case_load_mva.real.sum()
    size_mw = np.array([load_mw, *(-farm.capacity_mw for farm in study.wind), *study.forecast_mw.mean(axis=0)])
    wind = (np.arange(len(size_mw)) - 1) * 1.0
    signs = [np.ones(len(wind))]
    if farms > 1:
        signs.append(np.where((wind >= 0) & (wind < farms), (-1) ** wind, 0))
    return np.vstack([signs, np.negative(signs)]) * size_mw * spread.shape.any()


def _collapsed(study: Study, past: Floats) -> Floats:
    """For states that a probe leaves with no solution, a rise that takes each one's weakest bus to its limit."""
    buses, rise = len(study.grid.bus_names), np.zeros_like(past)
    at = np.arange(len(past)), np.nan_to_num(past[:, :buses]).argmax(axis=1)
    rise[at] = -2 * past[at]
    return rise


def _corrected(slopes: Floats, rise: Floats, probes: Floats, far: Floats, spread: Spread) -> Floats:
    """Where a probe raises a limit more than its slopes could, as when a flow turns round, it gives the slopes."""
    best = rise.argmax(axis=0)
    rise = rise.max(axis=0)
    at = np.nonzero(rise > 1.2 * spread.reach(slopes) + 1)
    probes, far = probes[best[at]], far[best[at]]
    same_way = ((slopes[at] * far).sum(axis=-1) > 0.5 * spread.reach(slopes[at]))[:, None]
    way = np.where(same_way, slopes[at], probes)
    slopes[at] = way * (rise[at] / np.maximum((way * far).sum(axis=-1), 1e-9))[:, None]
    return slopes


def _worth_a_row(study: Study, past: Floats, slopes: Floats, spread: Spread, most: int) -> tuple[Ints, Ints]:
    """The (state, limit) pairs with the least room in their own margins. A limit counts most in its worst state."""
    margin = spread.reach(slopes)
    state = np.argsort(-(past + margin), axis=0)[:3]
    past, margin = (np.take_along_axis(each, state, axis=0) for each in (past, margin))
    room = -(past + margin) / (margin + _NEAR)
    # The units' P limits all move with the slack, so a unit has one row: its nearer limit in its worst state.
    units = len(study.grid.unit_index)
    outputs = room[0, -2 * units :].reshape(2, units)
    nearer = room.shape[1] - 2 * units + np.flatnonzero((outputs <= outputs[::-1]) & (outputs < 1e6))
    room[:, -2 * units :] = np.inf
    room[1:] += 0.3 * np.arange(1, len(room))[:, None]
    room[0, nearer] = -np.inf
    best = np.argsort(room, axis=None, kind="stable")[:most]
    rank, limit = np.unravel_index(best[room.ravel()[best] < np.inf], room.shape)
    return state[rank, limit], limit


def _nearest(study: Study, hour: int, decisions: Floats, expected: Floats, every: Ints) -> tuple[Ints, int]:
    """The outages that bring some limit nearest to breaking, and how many outages have no solution."""
    worst, where, unsolved = [], [], 0
    for part in batches(study, len(every)):
        flow = _flow(study, hour, decisions, expected[None, None], every[part])
        permitted = _permitted(study, hour, expected, every[part])
        past = np.where(flow.solved[0, :, None], excess(study, flow)[0] - permitted, -np.inf)
        unsolved += int((~flow.solved[0] & np.isfinite(permitted).all(axis=1)).sum())
        worst.append(past.max(axis=0))
        where.append(every[part][past.argmax(axis=0)])
    by_limit = np.take_along_axis(np.array(where), np.argmax(worst, axis=0)[None], axis=0)[0]
    ranked = dict.fromkeys([INTACT, *by_limit[np.argsort(-np.max(worst, axis=0))].tolist()])
    return np.sort(list(ranked)[:_MOST_STATES]), unsolved


def _permitted(study: Study, hour: int, expected: Floats, outages: Ints) -> Floats:
    """What the waivers allow, of shape (states, limits). As in `judge`, only those of the forecast count."""
    grid = study.grid
    if study.waiver is None:
        return np.zeros((len(outages), 2 * len(grid.bus_names) + len(grid.branch_names) + 2 * len(grid.unit_index)))
    both = cases(study, np.full(2, hour), np.array([0 * expected, expected]))
    agreed, today = waived(both, without_charging(both, np.arange(2)[:, None], outages))
    return np.where(agreed > 0, np.maximum(agreed, np.where(np.isinf(today), 0, today)), 0)


def _flow(
    study: Study, hour: int, decisions: Floats, errors: Floats, outages: Ints, sensitivities: bool = False
) -> Flow:
    """One hour's decisions under errors of shape (..., sources), which broadcast with the outages."""
    flat = errors.reshape(-1, errors.shape[-1])
    drawn, case = decisions * _factor(study, errors, len(decisions)), np.arange(len(flat)).reshape(errors.shape[:-1])
    each = cases(study, np.full(len(flat), hour), flat)
    return power_flow(each, drawn, case, outages, sensitivities=sensitivities, thorough=False)


def _factor(study: Study, errors: Floats, width: int) -> Floats:
    """What happens for each unit of each decision: aggregators draw a multiple of what they are told."""
    factor = np.ones((*errors.shape[:-1], width))
    factor[..., : len(study.aggregators)] += errors[..., 1 + len(study.wind) :]
    return factor
