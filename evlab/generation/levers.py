"""The outputs and set-points that a study frees, and the ramps and reserve that hold them, as the core's `Levers`."""

from dataclasses import dataclass, replace

import numpy as np

from evlab.dispatch import running, unit_settings
from evlab.generation.adequacy import net_load_mw
from evlab.generation.adjoint import flow_by_rows
from evlab.generation.cost import stretches
from evlab.powerflow import power_flow
from evlab.quantities import HOURS, TOLERANCE_MW, Floats, Ints
from evlab.study import Levers, Study, UnitPlan

_MANY = 60  # levers, from which a row for each limit is cheaper than a column for each lever


@dataclass(frozen=True, eq=False)
class StartedLevers(Levers):
    """The core's levers, and the charging from which a solve starts."""

    start_mw: Floats  # (hours, aggregators)


def with_levers(study: Study, start_mw: Floats | None = None) -> Study:
    """Free what the study's `[generation]` table frees, under the commitment in its plan."""
    (unit, least_mw, most_mw), (bus, least_pu, most_pu) = _outputs(study), _setpoints(study)
    low, high = np.hstack([least_mw, least_pu]), np.hstack([most_mw, most_pu])
    start_mw, flow = study.forecast_mw if start_mw is None else start_mw, flow_by_rows if len(low.T) > _MANY else None
    return replace(study, levers=StartedLevers(unit, bus, low, high, start_mw, power_flow=flow))


def with_plan(study: Study, decisions: Floats) -> Study:
    """The reverse: a study with no levers, whose units do what `decisions` (hours, aggregators + levers) say."""
    p_mw, vm_pu = unit_settings(study, decisions, np.arange(HOURS))
    on = running(study)
    return replace(study, levers=None, plan=UnitPlan(on, p_mw * on if study.generation.redispatch else None, vm_pu))


def _outputs(study: Study) -> tuple[Ints, Floats, Floats]:
    """A column for each stretch of a unit's range, so that a piecewise-linear cost is linear in every column."""
    grid, generation, on = study.grid, study.generation, running(study)
    low, high = np.tile(grid.min_p_mw, (HOURS, 1)), np.tile(grid.max_p_mw, (HOURS, 1))
    if (reach_mw := generation.redispatch_range_mw) is not None:
        usual = power_flow(replace(study, plan=UnitPlan(on), levers=None), study.forecast_mw).p_mw
        low, high = (np.fmin(np.fmax(np.clip(usual + way * reach_mw, low, high), low), high) for way in (-1, 1))
        high = np.where(np.isnan(usual), grid.max_p_mw, high)
    columns, bounds = [], [np.zeros((2, HOURS, 0))]
    for unit in np.flatnonzero(generation.units.scheduled & (grid.min_p_mw < grid.max_p_mw) & generation.redispatch):
        edges, _ = stretches(generation.units.costs[unit], grid.min_p_mw[unit], grid.max_p_mw[unit])
        reached = np.clip(np.array([low, high])[:, :, unit, None], edges[:-1], edges[1:])
        bounds.append((reached - np.append(0, edges[1:-1])) * on[:, unit, None])
        columns += [unit] * (len(edges) - 1)
    least_mw, most_mw = np.concatenate(bounds, axis=-1)
    return np.array(columns, np.int64), least_mw, most_mw


def _setpoints(study: Study) -> tuple[Ints, Floats, Floats]:
    """A column for each bus whose units have a reactive range and may all be controlled."""
    grid, generation, circuit = study.grid, study.generation, study.grid.circuit
    fixed = (grid.min_p_mw == grid.max_p_mw) & (grid.max_p_mw != 0)
    barred = circuit.unit_bus[fixed & np.equal(study.net.gen.get("controllable", True), False)]
    able = circuit.unit_bus[(circuit.min_q < circuit.max_q) & generation.voltage_control]
    bus = np.setdiff1d(able, barred)
    low, high = grid.min_vm_pu[bus].clip(0.5, 1.5), grid.max_vm_pu[bus].clip(0.5, 1.5)
    if generation.voltage_range_pu is not None:
        low, high = (np.clip(each, low, high) for each in generation.voltage_range_pu)
    return bus, np.tile(low, (HOURS, 1)), np.tile(high, (HOURS, 1))


def broken_rows(study: Study, decisions: Floats) -> tuple[Floats, Floats]:
    """The reserve and ramp limits that a schedule breaks, as rows `(member * schedule).sum() <= most`."""
    assert study.levers is not None
    generation, on, count = study.generation, running(study), len(study.aggregators)
    units, members, most = generation.units, [], []
    spare_mw = (on & units.scheduled) @ study.grid.max_p_mw - net_load_mw(study, generation.reserve)
    for hour in np.flatnonzero(
        (1 + generation.reserve) * decisions[:, :count].sum(axis=1) > spare_mw + TOLERANCE_MW / 2
    ):
        members.append(np.zeros_like(decisions))
        members[-1][hour, :count] = 1.0
        most.append((spare_mw[hour] + TOLERANCE_MW / 4) / (1 + generation.reserve))

    if np.isfinite(units.ramp_mw_per_h).any():
        if generation.redispatch:
            p_mw, per_mw = unit_settings(study, decisions, np.arange(HOURS))[0], np.zeros((*on.shape, len(decisions.T)))
            per_mw[:, study.levers.output_unit, count + np.arange(len(study.levers.output_unit))] = 1.0
        else:  # the outputs follow the charging and the losses, so the rows are tangents
            flow = power_flow(study, decisions, sensitivities=True)
            p_mw, per_mw = flow.p_mw, flow.per_mw.p_mw
        change = np.diff(p_mw, axis=0) * (on[1:] & on[:-1] & units.scheduled)
        for hour, unit in np.argwhere(np.abs(change) > units.ramp_mw_per_h + TOLERANCE_MW / 4):
            members.append(np.zeros_like(decisions))
            members[-1][hour : hour + 2] = np.sign(change[hour, unit]) * per_mw[hour : hour + 2, unit] * [[-1], [1]]
            offset = 0.0 if generation.redispatch else (members[-1] * decisions).sum() - abs(change[hour, unit])
            most.append(units.ramp_mw_per_h[unit] + offset)
    return np.reshape(members, (-1, *decisions.shape)), np.array(most)
