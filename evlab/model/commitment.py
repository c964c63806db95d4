"""The commitment as decisions: which units run in which hours, and what follows for their outputs and starts."""

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import case_pattern_mw, net_load_mw, ranges_mw
from evlab.generators import Units
from evlab.model.problem import Expression, Problem, constant, diagonal
from evlab.model.units import declare_outputs
from evlab.quantities import Bools, Floats
from evlab.study import Study


def held_over(study: Study) -> tuple[Bools, Bools]:
    """Where a unit must be on, and where off, each of shape (hours, units).

    It finishes a minimum time begun before hour 0. A wind farm and a must-run unit are always on.
    """
    units = study.generators.units
    since_h = study.horizon.hour[:, None] + np.abs(units.initial_h)
    on = (units.initial_h > 0) & (since_h < units.min_up_h)
    return on | ~units.scheduled | units.must_run, (units.initial_h < 0) & (since_h < units.min_down_h)


def declare_commitment(problem: Problem) -> ca.MX:
    """Each unit is off, or on and within its limits, and it keeps its minimum times. Returns the cost of the starts."""
    units, horizon = problem.study.generators.units, problem.study.horizon
    hour, per_hour = horizon.hour[:, None], horizon.per_hour
    (must, barred), (least_mw, most_mw) = held_over(problem.study), ranges_mw(problem.study)
    zero = np.zeros(must.shape)
    on = problem.variable("on", must, ~barred, integer=True)
    start, stop, cold = (problem.variable(name, zero, 1) for name in ("start", "stop", "cold_start"))
    declare_outputs(problem, on, np.minimum(zero, least_mw), np.maximum(zero, most_mw), zero)

    was_on = _recent(units, on, 1, 1) + 1.0 * ((hour == 0) & (units.initial_h > 0))
    started = _recent(units, start, 0, np.ceil(per_hour * units.min_up_h).clip(1) - 1)
    stopped = _recent(units, stop, 0, np.ceil(per_hour * units.min_down_h).clip(1) - 1)
    hot_from_yesterday = (units.initial_h < 0) & (hour - units.initial_h <= units.cold_after_h)
    hot = _recent(units, stop, 1, per_hour * units.cold_after_h) + 1.0 * hot_from_yesterday

    problem.require(problem.unit_mw >= on @ diagonal(least_mw), "least output", tolerance=0)  # (7)
    problem.require(problem.unit_mw <= on @ diagonal(most_mw), "most output", tolerance=0)  # (7)
    problem.require(on @ ca.DM(1.0 * (most_mw > least_mw)) >= 1, "a unit follows the load", tolerance=0)
    problem.equate(start - stop, on - was_on, "starts and stops")
    problem.require(started <= on, "minimum up time", tolerance=0)
    problem.require(stopped <= 1 - on, "minimum down time", tolerance=0)
    problem.require(cold >= start - hot, "cold start", tolerance=0)
    return ca.sum1(start @ units.hot_start_usd + cold @ (units.cold_start_usd - units.hot_start_usd))


def require_dispatch_rule(problem: Problem, output_mw: ca.MX, least_total_mw: Floats) -> None:
    """Outputs follow the dispatch rule over whichever units run. All together they give `least_total_mw` or more.

    Each running unit gives its set output plus the hour's level times its maximum power, unless it saturates.
    """
    study = problem.study
    least_mw, most_mw = ranges_mw(study)
    follows = np.flatnonzero(least_mw < most_mw).tolist()
    fixed_mw = np.where(least_mw < most_mw, 0, most_mw)
    on, least_mw, most_mw = problem.on[:, follows], least_mw[follows], most_mw[follows]
    weight_mw = study.grid.max_p_mw[follows].clip(0)
    held_mw, case_mw = (each[follows] for each in case_pattern_mw(study))

    if study.dispatch == "case" and case_mw.sum() > 0:
        load_mw = ca.DM(net_load_mw(study)) - problem.on @ ca.DM(fixed_mw) - on @ ca.DM(held_mw)
        size_mw = (np.abs(net_load_mw(study)) + np.abs(fixed_mw).sum() + held_mw.sum())[:, None]
        set_mw = on @ diagonal(held_mw) + _case_outputs(problem, on, case_mw, load_mw, size_mw)
        reach = 1 + size_mw / weight_mw[weight_mw > 0].min()
        level = _level(problem, "level", on, -reach, reach, -reach)
        lowest_mw, highest_mw = -size_mw - reach * weight_mw, size_mw + reach * weight_mw
    else:
        total_mw = least_total_mw - fixed_mw.clip(0).sum()
        subsets = [np.ones(len(follows), bool), *~np.eye(len(follows), dtype=bool)]
        floors = np.column_stack([_lowest_level(total_mw, least_mw, weight_mw, subset) for subset in subsets])
        set_mw = ca.MX(*on.shape)
        level = _level(problem, "level", on, floors[:, :1], 1.0, floors[:, 1:])
        lowest_mw, highest_mw = floors[:, :1] * weight_mw, most_mw + 0 * floors[:, :1]

    output, span = output_mw[:, follows], diagonal(most_mw - least_mw)
    above_least, below_most = output - on @ diagonal(least_mw), on @ diagonal(most_mw) - output
    raised = _saturation(problem, "least", on, above_least, span, least_mw - lowest_mw)
    lowered = _saturation(problem, "most", on, below_most, span, highest_mw - most_mw)
    problem.equate(output, set_mw + level @ diagonal(weight_mw) + raised - lowered, "dispatch rule")


def _recent(units: Units, values: ca.MX, nearest: int, furthest_of: Floats | int) -> ca.MX:
    """For each step and unit, the sum of `values` from `furthest_of` that unit to `nearest` steps before.

    A unit with no `initial_h` looks back round the horizon's end.
    """
    hours, blocks = np.arange(values.shape[0]), []
    for initial_h, furthest in np.broadcast(units.initial_h, furthest_of):
        ago = hours[:, None] - hours
        ago = ago % len(hours) if np.isnan(initial_h) else ago
        blocks.append(sparse.csr_array(1.0 * ((ago >= nearest) & (ago <= furthest))))
    return ca.reshape(constant(sparse.block_diag(blocks)) @ ca.vec(values), values.shape)


def _level(problem: Problem, name: str, on: Expression, low: Floats, high: Floats | float, low_if_off: Floats) -> ca.MX:
    """One number for each hour, times `on`. The product is exact, since `on` is 0 or 1."""
    level = problem.variable(name, low, high)
    low, high, low_if_off = (np.broadcast_to(each, on.shape) for each in (low, high, low_if_off))
    own = problem.variable(f"{name} if on", np.minimum(low, 0), high)
    problem.require(own >= on * low, f"{name}, least if on", tolerance=0)
    problem.require(own <= on * high, f"{name}, most if on", tolerance=0)
    problem.require(level - own >= (1 - on) * low_if_off, f"{name}, least if off", tolerance=0)
    problem.require(level - own <= (1 - on) * high, f"{name}, most if off", tolerance=0)
    return own


def _lowest_level(total_mw: Floats, least_mw: Floats, weight_mw: Floats, running: Bools) -> Floats:
    """The level at which these units give a total. With fewer of them it is higher, unless one can draw power."""
    corners = np.unique(np.append(least_mw[weight_mw > 0] / weight_mw[weight_mw > 0], 1.0))
    if (least_mw < 0).any():
        return np.full(len(total_mw), corners[0])
    given_mw = np.maximum(np.outer(corners, weight_mw), least_mw) @ running
    return np.where(total_mw > given_mw[0], np.interp(total_mw, given_mw, corners), corners[0])


def _case_outputs(problem: Problem, on: Expression, case_mw: Floats, load_mw: Expression, size_mw: Floats) -> ca.MX:
    """The case's outputs, scaled so that the running units meet the load, unless none of those has one."""
    reach = size_mw / case_mw[case_mw > 0].min()
    set_mw = _level(problem, "case scale", on, -reach, reach, -reach) @ diagonal(case_mw)
    unmet = problem.variable("no case output", 0 * size_mw, 1)
    problem.require(unmet + on[:, np.flatnonzero(case_mw > 0).tolist()] <= 1, "no case output", tolerance=0)
    problem.require(ca.sum2(set_mw) - load_mw <= unmet * size_mw, "case outputs, most", tolerance=0)
    problem.require(load_mw - ca.sum2(set_mw) <= unmet * size_mw, "case outputs, least", tolerance=0)
    return set_mw


def _saturation(problem: Problem, limit: str, on: Expression, room_mw: ca.MX, span: ca.DM, most_mw: Floats) -> ca.MX:
    """By how much the rule would pass one of each unit's limits. It is 0 unless the unit has no room left there."""
    most_mw = most_mw.clip(0) * problem.study.saturation
    past = problem.variable(f"past {limit}", 0, most_mw, scale=problem.base_mva)
    saturated = problem.variable(f"at {limit}", 0, most_mw > 0, integer=True)
    problem.require(past <= saturated * most_mw, f"past {limit} output", tolerance=0)
    problem.require(room_mw <= (on - saturated) @ span, f"at {limit} output", tolerance=0)
    return past
