"""What outputs and set-points need that charging does not.

The power flow overrules both: the slack adds to every output, and a unit at a Q limit lets go of its voltage. So each
point is *settled*, by writing what the units really do back into the decisions, and each model gains *holds*, rows that
keep the next step from being overruled again.
"""

import numpy as np

from evlab.dispatch import unit_settings
from evlab.generation.levers import StartedLevers
from evlab.powerflow import Flow, power_flow
from evlab.powerflow.newton import BRINK_PU
from evlab.quantities import HOURS, TOLERANCE_MW, Floats
from evlab.solvers.energy import EnergyRows
from evlab.solvers.tangents import NO_LIMIT, Rows
from evlab.study import Study


def first_decisions(study: Study) -> Floats:
    """The levers' starting charging and the study's plan for the units, within the bounds."""
    levers = study.levers
    assert isinstance(levers, StartedLevers)
    charging = np.clip(levers.start_mw, study.min_mw, study.max_mw)
    p_mw, vm_pu = unit_settings(study, charging, np.arange(HOURS))
    by_bus = np.zeros((HOURS, len(study.grid.bus_names)))
    by_bus[:, study.grid.circuit.unit_bus] = vm_pu
    decisions = np.hstack([charging, _filled(study, p_mw), by_bus[:, levers.voltage_bus]])
    return settle(study, np.clip(decisions, *study.bounds))


def settle(study: Study, decisions: Floats, centre: Floats | None = None, ties: EnergyRows | None = None) -> Floats:
    """The same intact states, with every output and set-point equal to what the power flow finds.

    What a step from `centre` missed of the losses goes first to the outputs that were free to move.
    """
    assert study.levers is not None
    (outputs, voltages), (low, high), decisions = study.lever_columns, study.bounds, decisions.copy()
    flow = power_flow(study, decisions)
    if outputs.stop > outputs.start:
        missing = np.nan_to_num(flow.p_mw - flow.on * unit_settings(study, decisions, flow.hour)[0]).sum(axis=1)[
            :, None
        ]
        room = np.where(missing > 0, high - decisions, decisions - low)
        if centre is not None and ties is not None:
            free = np.minimum(np.minimum(high - decisions, decisions - low), np.abs(decisions - centre) + 1e-9)
            tight = ~ties.equal & (ties.gap_mwh(decisions) > -100 * ties.tolerance_mwh)
            room = np.where((ties.member[tight] != 0).any(axis=0), 0, np.maximum(free, 0)) + 1e-15 * np.maximum(room, 0)
        shared = room[:, outputs] / np.maximum(room[:, outputs].sum(axis=1, keepdims=True), 1e-300)
        decisions[:, outputs] = np.clip(decisions[:, outputs] + missing * shared, low[:, outputs], high[:, outputs])
        flow = power_flow(study, decisions)
    vm_pu = np.clip(flow.vm_pu[:, study.levers.voltage_bus], low[:, voltages], high[:, voltages])
    decisions[flow.solved, outputs.start :] = np.hstack([_filled(study, flow.p_mw), vm_pu])[flow.solved]
    return decisions


def holds(study: Study, decisions: Floats, flow: Flow) -> Rows:
    """For the intact day: the slack stays at zero, and each unit that holds its set-point stays within its Q limits."""
    assert study.levers is not None
    grid, (outputs, voltages), buses = study.grid, study.lever_columns, study.levers.voltage_bus
    at = grid.circuit.unit_bus[:, None] == buses
    q, least, most = (each @ at for each in (flow.q_mvar, flow.on * grid.circuit.min_q, flow.on * grid.circuit.max_q))
    holding = (np.abs(flow.vm_pu[:, buses] - decisions[:, voltages]) < BRINK_PU) & (least < most)
    d_q, d_slack = flow.per_mw.held_q_mvar[:, grid.unit_held[at.argmax(axis=0)]], flow.per_mw.slack_mw[:, None]
    balanced = flow.solved[:, None] & (outputs.stop > outputs.start)
    room = np.hstack([most * grid.base_mva - q, q - least * grid.base_mva, np.full((HOURS, 2), 1e-7)])
    hour, row = np.nonzero(np.hstack([holding, holding, balanced, balanced]))
    gradient = np.concatenate([d_q / 10, -d_q / 10, d_slack, -d_slack], axis=1)[hour, row] / TOLERANCE_MW
    room[:, :-2] = np.maximum(room[:, :-2], 0) / 10  # a tenth of a Mvar counts as one tolerance
    bound = (gradient * decisions[hour]).sum(axis=1) + room[hour, row] / TOLERANCE_MW
    return Rows(hour, gradient, bound, hour, np.full_like(hour, NO_LIMIT))


def _filled(study: Study, p_mw: Floats) -> Floats:
    """The output columns that give each unit `p_mw`. Its first and last columns take what lies past its bounds."""
    assert study.levers is not None
    unit = study.levers.output_unit
    low, high = study.levers.low[:, : len(unit)], study.levers.high[:, : len(unit)]
    same = unit[:, None] == unit
    earlier = np.triu(same, 1)
    above = p_mw[:, unit] - low @ same - (high - low) @ earlier
    return low + np.clip(
        above, np.where(earlier.any(axis=0), 0, -np.inf), np.where(earlier.any(axis=1), high - low, np.inf)
    )
