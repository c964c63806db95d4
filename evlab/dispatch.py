"""What every load draws and every unit is set to, before losses are shared out."""

import numpy as np

from evlab.quantities import Bools, Complexes, Floats, Ints
from evlab.study import Study


def unit_setpoints_mw(study: Study) -> Floats:
    """Each unit's set output, of shape (hours, units). The distributed slack adds what is still missing.

    Wind farms follow their profiles. Unless a plan gives their outputs, the other running units share load less wind,
    in proportion to their maximum power or, with `dispatch = "case"`, to the case's own outputs.
    """
    grid, on = study.grid, running(study)
    given_mw, free = np.zeros(on.shape), on.copy()
    if study.plan is not None:  # a unit with equal limits has no choice
        free &= grid.min_p_mw < grid.max_p_mw
        given_mw += (on & ~free) * grid.max_p_mw
    for farm in study.wind:
        unit = grid.unit_index.get_loc(farm.gen)
        given_mw[:, unit], free[:, unit] = farm.output_mw, False
    if study.plan is not None and study.plan.p_mw is not None:
        return np.where(free, study.plan.p_mw, given_mw)
    pattern = free * (grid.case_p_mw if study.dispatch == "case" else grid.unit_share)
    pattern = np.where(pattern.sum(axis=1, keepdims=True) > 0, pattern, free * grid.unit_share)
    rest_mw = study.load_factor * grid.case_load_mva.real.sum() - grid.fixed_mva.real.sum() - given_mw.sum(axis=1)
    return given_mw + rest_mw[:, None] * (pattern / np.maximum(pattern.sum(axis=1, keepdims=True), 1e-300))


def running(study: Study) -> Bools:
    """Which units run, of shape (hours, units)."""
    return study.plan.on if study.plan else np.ones((len(study.load_factor), len(study.grid.unit_index)), bool)


def unit_settings(study: Study, decisions: Floats, hour: Ints) -> tuple[Floats, Floats]:
    """Each unit's set output and voltage, of shape (states, units), with any levers in `decisions` applied."""
    grid, plan, levers = study.grid, study.plan, study.levers
    p_mw = unit_setpoints_mw(study)[hour]
    own = plan is None or plan.vm_pu is None
    vm_pu = np.tile(grid.circuit.setpoint, (len(hour), 1)) if own else plan.vm_pu[hour]  # type: ignore[union-attr,index]
    if levers is not None and decisions.shape[1] > len(study.aggregators):
        outputs, voltages = study.lever_columns
        p_mw[:, levers.output_unit] = 0.0
        np.add.at(p_mw.T, levers.output_unit, decisions[:, outputs].T)
        unit, column = np.nonzero(grid.circuit.unit_bus[:, None] == levers.voltage_bus)
        vm_pu[:, unit] = decisions[:, voltages][:, column]
    return p_mw, vm_pu


def injections_mva(study: Study, setpoints_mw: Floats) -> Complexes:
    """The power injected at each bus with no charging, of shape (hours, buses)."""
    power = study.grid.fixed_mva - np.outer(study.load_factor, study.grid.case_load_mva)
    np.add.at(power.T, study.grid.circuit.unit_bus, np.transpose(setpoints_mw))
    return power


def charging_directions_mva(study: Study) -> Complexes:
    """The change of each bus's injection per MW of charging, of shape (aggregators, buses)."""
    buses = np.arange(len(study.grid.bus_names))
    return np.array([-complex(1, a.q_over_p) * (buses == study.grid.load_bus[a.load]) for a in study.aggregators])
