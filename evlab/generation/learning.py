"""Turn one AC solve into planes for the integer problem, by finite differences of the power flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from evlab import objectives
from evlab.generation.estimates import Planes, join
from evlab.grid import INTACT
from evlab.limits import KEPT, excess, waived, without_charging
from evlab.powerflow import Flow, power_flow
from evlab.quantities import HOURS, Bools, Floats, Ints
from evlab.security import batches
from evlab.study import Study, UnitPlan
from evlab.verdicts.tables import limit_labels

_DAY = np.arange(HOURS)
_LIMITS_PER_HOUR = 6
_COLLAPSE = 100.0  # the tolerances of excess that stand for a state with no solution
_PUSH_PU = 0.05  # how far a started unit would move its bus's voltage to mend a limit
_USUAL_LOSSES = 0.02  # of the load, where no power flow can tell


@dataclass(frozen=True, eq=False)
class Findings:
    """What one AC solve says about other days like it. See `Estimates` for the planes' units."""

    losses: Planes
    loss_term: Planes  # the part of the total from losses and any further terms
    network: Planes  # that and the voltage's part, with the effect of starting or stopping each unit
    limits: Planes  # the voltage and loading limits that bind or are broken
    room: Planes  # the running units must be able to take up the change in losses after an outage


def day_decisions(flow: Flow, schedule_mw: Floats) -> Floats:
    """The intact day as `Planes` see it."""
    return np.hstack([np.nan_to_num(flow.p_mw), flow.on, schedule_mw])


def first_losses(study: Study) -> Planes:
    """Before any solve: the losses at the forecast with every unit on, whatever the decisions."""
    flow = power_flow(
        replace(study, plan=UnitPlan(np.ones((HOURS, len(study.grid.unit_index)), bool))), study.forecast_mw
    )
    losses_mw = np.where(flow.solved, _losses_mw(study, flow), _USUAL_LOSSES * flow.load_mw)
    return Planes(_DAY, losses_mw, np.zeros_like(day_decisions(flow, study.forecast_mw)))


def same_units(decisions: Floats, on: Bools, hour: Ints) -> Planes:
    """1 where an hour has just these units running, and less by 1 for each that differs."""
    slope = np.zeros((len(hour), decisions.shape[1]))
    slope[:, on.shape[1] : 2 * on.shape[1]] = 2.0 * on[hour] - 1
    return Planes.through(decisions, hour, np.ones(len(hour)), slope)


def learn(study: Study, schedule_mw: Floats, outages: Ints, weights: Floats) -> Findings:
    """Linearise the day that `study.plan` and the schedule describe.

    `outages` begin with the intact grid. `weights` are those of `Trial`.
    """
    grid, intact = study.grid, power_flow(study, schedule_mw)
    past, outage, change_mw = _worst_states(study, schedule_mw, outages)
    kinds = limit_labels(grid).kind.to_numpy()
    # A set-point can usually come down at little cost, so a high voltage counts only once it is broken.
    least = np.select([kinds == "high voltage", np.isin(kinds, ["low voltage", "overload"])], [KEPT, -KEPT], np.inf)
    ranked = np.argsort(np.where(past > least, -past, np.inf), axis=1, kind="stable")[:, :_LIMITS_PER_HOUR]
    hour, rank = np.nonzero(np.take_along_axis(past > least, ranked, axis=1))
    limit = ranked[hour, rank]
    keep = np.isfinite(past[hour, limit]) | (rank == 0)  # a state with no solution breaks every limit
    hour, limit = hour[keep], limit[keep]
    collapsed, rows = np.isinf(past[hour, limit]), np.arange(len(hour))
    hours, states = np.append(hour, 0), np.append(outage[hour, limit], INTACT)  # one more, so that there is always one

    def measure(plan: UnitPlan, charging_mw: Floats) -> Floats:
        planned = replace(study, plan=plan)
        day, flow = power_flow(planned, charging_mw), power_flow(planned, charging_mw[hours], hours, states)
        limits = np.where(collapsed, _COLLAPSE * ~flow.solved[rows], excess(study, flow)[rows, limit])
        term = weights[1] * objectives.hourly_losses(day)
        network = term + weights[0] * objectives.hourly_voltage(day)
        return np.concatenate([_losses_mw(study, day), term, network, limits])

    worst = kinds[past.argmax(axis=1)]
    push_pu = _PUSH_PU * (past.max(axis=1) > KEPT) * ((worst == "low voltage") * 1.0 - (worst == "high voltage"))
    at = np.concatenate([_DAY, _DAY, _DAY, hour])
    value, slope = _differences(study, intact, schedule_mw, measure, at, push_pu)
    value[3 * HOURS :] = np.where(collapsed, _COLLAPSE, past[hour, limit])

    units = len(grid.unit_index)
    switch = slope[:, units : 2 * units]
    switch[: 2 * HOURS] = 0.0
    switch[3 * HOURS :] = np.where(np.isnan(switch), -_COLLAPSE * intact.on[at], switch)[3 * HOURS :]
    value[:HOURS] = np.where(intact.solved, value[:HOURS], _USUAL_LOSSES * intact.load_mw)
    decisions = day_decisions(intact, schedule_mw)
    planes = Planes.through(decisions, at, np.nan_to_num(value), np.nan_to_num(slope))
    losses, loss_term, network, limits = (
        planes.only(np.minimum(np.arange(len(at)) // HOURS, 3) == k) for k in range(4)
    )
    # A collapse that no single change mends points nowhere.
    limits = limits.only(np.count_nonzero(limits.slope, axis=1) > 0)
    return Findings(losses, loss_term, network, limits, _room(study, change_mw, decisions.shape[1]))


def _losses_mw(study: Study, flow: Flow) -> Floats:
    """What the units give beyond the load, so shunts count too."""
    return flow.p_mw.sum(axis=-1) + study.grid.fixed_mva.real.sum() - flow.load_mw


def _worst_states(study: Study, schedule_mw: Floats, outages: Ints) -> tuple[Floats, Ints, Floats]:
    """For each hour and limit, its largest unwaived excess and the outage behind it; and each state's extra losses."""
    worst, where, output_mw = [], [], []
    for batch in batches(study, len(outages), HOURS):
        flow = power_flow(study, schedule_mw[:, None], _DAY[:, None], outages[batch])
        past = np.where(flow.solved[..., None], excess(study, flow), np.inf)
        if study.waiver is not None:
            permitted = waived(study, without_charging(study, flow.hour, flow.outage))
            past = np.where(np.isinf(permitted), -np.inf, past - np.nan_to_num(permitted))
        worst.append(past.max(axis=1))
        where.append(outages[batch][past.argmax(axis=1)])
        output_mw.append(flow.p_mw.sum(axis=-1))
    outage = np.take_along_axis(np.array(where), np.argmax(worst, axis=0)[None], axis=0)[0]
    return np.max(worst, axis=0), outage, np.nan_to_num(np.hstack(output_mw) - output_mw[0][:, :1])


def _differences(
    study: Study,
    intact: Flow,
    schedule_mw: Floats,
    measure: Callable[[UnitPlan, Floats], Floats],
    hour: Ints,
    push_pu: Floats,
) -> tuple[Floats, Floats]:
    """What `measure` gives, and its slope in each decision of the hour that each of its values belongs to.

    The slope for switching a unit is what is left of the change once that of its output is taken away.
    """
    grid, on, p_mw, plan = study.grid, intact.on, np.nan_to_num(intact.p_mw), study.plan
    vm_pu = np.tile(grid.circuit.setpoint, (HOURS, 1)) if plan is None or plan.vm_pu is None else plan.vm_pu
    if study.generation.voltage_control:
        bus = grid.circuit.unit_bus
        unheld = (on @ (bus[:, None] == bus) == 0) & intact.solved[:, None]
        low, high = study.generation.voltage_range_pu or (0, np.inf)
        wanted = np.clip(intact.vm_pu[:, bus] + push_pu[:, None], low, high)
        vm_pu = np.where(unheld, np.clip(wanted, grid.min_vm_pu[bus], grid.max_vm_pu[bus]), vm_pu)
    step_mw, units = 1e-4 * np.abs(intact.load_mw).max(), on.shape[1]
    value = measure(UnitPlan(on, p_mw, vm_pu), schedule_mw)
    slope = np.zeros((len(value), 2 * units + schedule_mw.shape[1]))
    for unit in np.flatnonzero(study.generation.units.scheduled):
        this, was_on = np.arange(units) == unit, on[hour, unit]
        switched = measure(UnitPlan(on ^ this, p_mw, vm_pu), schedule_mw)
        raised = measure(UnitPlan(on | this, p_mw + step_mw * this, vm_pu), schedule_mw)
        others = np.maximum(1 - grid.unit_share[unit] / ((on | this) @ grid.unit_share), 1e-6)[hour]  # of the slack
        slope[:, unit] = np.nan_to_num(np.where(was_on, raised - value, (raised - switched) / others) / step_mw)
        stopped = value - switched - slope[:, unit] * p_mw[hour, unit] / others
        slope[:, units + unit] = np.where(was_on, stopped, switched - value)
    for column, step in enumerate(step_mw * np.eye(schedule_mw.shape[1]), 2 * units):
        slope[:, column] = (measure(UnitPlan(on, p_mw, vm_pu), schedule_mw + step) - value) / step_mw
    return value, slope


def _room(study: Study, change_mw: Floats, width: int) -> Planes:
    scheduled, grid = study.generation.units.scheduled, study.grid

    def row(sign: float, limit_mw: Floats) -> Planes:
        slope = np.concatenate([scheduled, -limit_mw * scheduled, np.zeros(width - 2 * len(scheduled))])
        return Planes(_DAY, (sign * change_mw).max(axis=1), np.tile(sign * slope, (HOURS, 1)))

    return join(row(1.0, grid.max_p_mw), row(-1.0, grid.min_p_mw))
