"""Linearise a solved day into cuts, by finite differences of the power flow. Starting a unit has no derivative."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from evlab import objectives
from evlab.dispatch import ranges_mw, resource_mw, unit_setpoints_pu
from evlab.generation.cuts import Cuts, day_decisions, join, losses_mw
from evlab.grid import INTACT
from evlab.limits import KEPT, excess, per_limit, permitted
from evlab.powerflow import Flow, power_flow
from evlab.quantities import Bools, Floats, Ints
from evlab.security import batches
from evlab.study import Study, UnitPlan

BROKEN = 100.0  # the tolerances of excess that stand for a failure that has no measure
_LIMITS_PER_HOUR = 6
_PUSH_PU = 0.05  # how far a started unit would move its bus's voltage to restore a limit
# Switching a unit changes the grid's voltages in ways that no slope tells, and its flows much less so.
_DOUBT = (200.0, 200.0, 40.0, 0.0, 0.0)  # for each kind of limit, in tolerances: 0.02 pu, or 2 points of loading,
_DOUBT_SHARE = (1.0, 1.0, 0.1, 0.0, 0.0)  # and this share of its excess
_STEP = 1e-4  # of the peak load


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What one AC solve says of other days like it."""

    losses: Cuts  # in MW, one for each hour
    loss_term: Cuts  # each hour's share of the total for its losses (3)
    both_terms: Cuts  # that and its voltage (2), with the effect of starting or stopping each unit
    limits: Cuts  # in tolerances: the voltage and loading limits that bind or are broken
    doubt: Floats  # by how much each of those may be wrong, for each unit that is started or stopped
    headroom: Cuts  # in MW: the running units must be able to take up the change in losses after an outage


def linearise(study: Study, schedule_mw: Floats, outages: Ints, weights: Floats, only: Bools | None) -> Linearisation:
    """The cuts at `study.plan` and this schedule, with limits in all hours or `only` in some.

    `weights` are what an hour's voltage and losses add to the total.
    """
    intact = power_flow(study, schedule_mw)
    decisions, hours, units = day_decisions(study, intact, schedule_mw), intact.hour, intact.on.shape[1]
    switches = slice(units, 2 * units)
    past, behind, change_mw = _worst_states(study, schedule_mw, outages)
    hour, limit = _near_limits(study, past)
    collapsed, rows = np.isinf(past[hour, limit]), np.arange(len(hour))
    state_hour, outage = np.append(hour, 0), np.append(behind[hour, limit], INTACT)  # so that there is always one

    def measure(planned: Study, charging_mw: Floats) -> Floats:
        day = power_flow(planned, charging_mw)
        states = power_flow(planned, charging_mw[state_hour], state_hour, outage)
        loss_term = weights[1] * objectives.hourly_losses(day)
        both_terms = loss_term + weights[0] * objectives.hourly_voltage(day)
        limits = np.where(collapsed, BROKEN * ~states.solved[rows], excess(study, states)[rows, limit])
        return np.concatenate([np.where(day.solved, losses_mw(planned, day), np.nan), loss_term, both_terms, limits])

    plan = UnitPlan(intact.on, np.nan_to_num(intact.p_mw), _setpoints_pu(study, intact, past), resource_mw(study))
    found = _differences(replace(study, saturation=False), plan, schedule_mw, measure, np.append([hours] * 3, hour))
    values, slopes = (np.split(each, len(hours) * np.arange(1, 4)) for each in found)
    values[0], values[3] = losses_mw(study, intact), np.where(collapsed, BROKEN, past[hour, limit])
    slopes[0][:, switches] = slopes[1][:, switches] = 0.0  # losses follow from where the power is made
    no_solution = np.isnan(slopes[3][:, switches])  # then stopping that unit breaks the limit
    slopes[3][:, switches] = np.where(no_solution, -BROKEN * intact.on[hour], slopes[3][:, switches])
    losses, loss_term, both_terms, limits = (
        Cuts.through(decisions, at, np.nan_to_num(value), np.nan_to_num(slope))
        for at, value, slope in zip([hours, hours, hours, hour], values, slopes, strict=True)
    )
    doubt = per_limit(study.grid, _DOUBT)[limit] + per_limit(study.grid, _DOUBT_SHARE)[limit] * values[3].clip(0)
    keep = limits.slope.any(axis=1)  # a collapse that no single change corrects points nowhere
    keep &= np.isin(hour, hours if only is None else hours[only])
    return Linearisation(losses, loss_term, both_terms, limits.only(keep), doubt[keep], _headroom(study, change_mw))


def _worst_states(study: Study, schedule_mw: Floats, outages: Ints) -> tuple[Floats, Ints, Floats]:
    """For each hour and limit, its largest unwaived excess and the outage behind it; and each state's extra losses."""
    hours, worst, behind, output_mw = np.arange(len(schedule_mw)), [], [], []
    for batch in batches(study, len(outages), len(hours)):
        flow = power_flow(study, schedule_mw[:, None], hours[:, None], outages[batch], thorough=False)
        past = np.where(flow.solved[..., None], excess(study, flow), np.inf)
        if study.waiver is not None:
            allowed = permitted(study, flow.hour.ravel(), flow.outage.ravel()).reshape(past.shape)
            past = np.subtract(past, allowed, out=-allowed, where=allowed < np.inf)
        worst.append(past.max(axis=1))
        behind.append(outages[batch][past.argmax(axis=1)])
        output_mw.append(flow.p_mw.sum(axis=-1))
    outage = np.take_along_axis(np.array(behind), np.argmax(worst, axis=0)[None], axis=0)[0]
    return np.max(worst, axis=0), outage, np.nan_to_num(np.hstack(output_mw) - output_mw[0][:, :1])


def _near_limits(study: Study, past: Floats) -> tuple[Ints, Ints]:
    """The hours and positions of the worst limits that bind or are broken. P limits are the integer problem's own."""
    # A set-point can usually come down at little cost, so a high voltage counts only once it is broken.
    near = past > per_limit(study.grid, (-KEPT, KEPT, -KEPT, np.inf, np.inf))
    ranked = np.argsort(np.where(near, -past, np.inf), axis=1, kind="stable")[:, :_LIMITS_PER_HOUR]
    hour, rank = np.nonzero(np.take_along_axis(near, ranked, axis=1))
    limit = ranked[hour, rank]
    keep = np.isfinite(past[hour, limit]) | (rank == 0)  # a state with no solution breaks every limit: one will do
    return hour[keep], limit[keep]


def _setpoints_pu(study: Study, intact: Flow, past: Floats) -> Floats:
    """The day's set-points. A unit that is off would hold its bus's voltage, moved to help the hour's worst limit."""
    grid, generation, bus = study.grid, study.generators, study.grid.circuit.unit_bus
    if not generation.voltage_control:
        return unit_setpoints_pu(study)
    push_pu = per_limit(grid, (_PUSH_PU, -_PUSH_PU, 0, 0, 0))[past.argmax(axis=1)] * (past.max(axis=1) > KEPT)
    low, high = generation.voltage_range_pu or (0, np.inf)
    wanted_pu = (intact.vm_pu[:, bus] + push_pu[:, None]).clip(low, high).clip(grid.min_vm_pu[bus], grid.max_vm_pu[bus])
    unheld = (intact.on @ (bus[:, None] == bus) == 0) & intact.solved[:, None]
    return np.where(unheld, wanted_pu, unit_setpoints_pu(study))


def _differences(
    study: Study, plan: UnitPlan, schedule_mw: Floats, measure: Callable[[Study, Floats], Floats], hour: Ints
) -> tuple[Floats, Floats]:
    """What `measure` gives, and its slope in each decision of the hour that each of its values belongs to.

    The slope for switching a unit is what is left of the change once that of its output is taken away.
    """
    assert plan.p_mw is not None and plan.resource_mw is not None
    given_mw = plan.resource_mw
    on, p_mw, share, units = plan.on, plan.p_mw, study.grid.unit_share, plan.on.shape[1]
    step_mw = _STEP * max(np.abs(p_mw).sum(axis=1).max(), 1e-3)

    def measured(on: Bools, p_mw: Floats, charging_mw: Floats = schedule_mw, less_mw: Floats | float = 0) -> Floats:
        return measure(replace(study, plan=UnitPlan(on, p_mw, plan.vm_pu, given_mw - less_mw)), charging_mw)

    value = measured(on, p_mw)
    slope = np.zeros((len(value), 2 * units + schedule_mw.shape[1] + given_mw.shape[1]))
    for unit in np.flatnonzero(study.generators.units.scheduled):
        this, was_on = np.arange(units) == unit, on[hour, unit]
        switched, raised = measured(on ^ this, p_mw), measured(on | this, p_mw + step_mw * this)
        others = np.maximum(1 - share[unit] / ((on | this) @ share), 1e-6)[hour]  # their part of the slack
        slope[:, unit] = np.nan_to_num(np.where(was_on, raised - value, (raised - switched) / others) / step_mw)
        stopped = value - switched - slope[:, unit] * p_mw[hour, unit] / others
        slope[:, units + unit] = np.where(was_on, stopped, switched - value)
    for column, step in enumerate(step_mw * np.eye(schedule_mw.shape[1]), 2 * units):
        slope[:, column] = (measured(on, p_mw, schedule_mw + step) - value) / step_mw
    for column, step in enumerate(step_mw * np.eye(given_mw.shape[1]), 2 * units + schedule_mw.shape[1]):
        slope[:, column] = (value - measured(on, p_mw, less_mw=step)) / step_mw  # a farm can always give less
    return value, slope


def _headroom(study: Study, change_mw: Floats) -> Cuts:
    """The units' total output, with the largest change in losses either way, stays within their limits."""
    scheduled, hours, parts = study.generators.units.scheduled, np.arange(len(change_mw)), []
    for sign, limit_mw in zip((-1.0, 1.0), ranges_mw(study), strict=True):
        slope = sign * np.concatenate(
            [scheduled, -limit_mw, np.zeros(len(study.aggregators) + len(study.resources))], dtype=float
        )
        parts.append(Cuts(hours, (sign * change_mw).max(axis=1), np.tile(slope, (len(hours), 1))))
    return join(parts)
