"""What every load draws and every unit is set to, before losses are shared out."""

import numpy as np

from evlab.quantities import Bools, Complexes, Floats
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
        given_mw += np.where(on & ~free, grid.max_p_mw, 0)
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


def scheduled(study: Study) -> Bools:
    """Which rows of `net.gen` are units, and not wind farms, of shape (units,)."""
    return ~study.grid.unit_index.isin([farm.gen for farm in study.wind])


def net_load_mw(study: Study, reserve: float = 0.0) -> Floats:
    """Each hour's load with its reserve, less wind and fixed injections. Charging and losses are not in it."""
    grid = study.grid
    others_mw = grid.fixed_mva.real.sum() + sum(farm.output_mw for farm in study.wind)
    return (1 + reserve) * study.load_factor * grid.case_load_mva.real.sum() - others_mw


def ranges_mw(study: Study) -> Floats:
    """Each unit's least and most output. Wind is taken off the load, and a unit with no limit gets one out of reach."""
    grid = study.grid
    load_mw = study.load_factor.max() * np.abs(grid.case_load_mva.real).sum() + study.max_mw.sum(axis=1).max()
    reach = 3 * (load_mw + np.abs(grid.fixed_mva.real).sum() + sum(farm.capacity_mw for farm in study.wind))
    return np.where(scheduled(study), np.clip([grid.min_p_mw, grid.max_p_mw], -reach, reach), 0.0)


def unit_setpoints_pu(study: Study) -> Floats:
    """The voltage that each unit is set to hold, of shape (hours, units)."""
    if study.plan is not None and study.plan.vm_pu is not None:
        return study.plan.vm_pu
    return np.tile(study.grid.circuit.setpoint, (len(study.load_factor), 1))


def injections_mva(study: Study, setpoints_mw: Floats) -> Complexes:
    """The power injected at each bus with no charging, of shape (hours, buses)."""
    power = study.grid.fixed_mva - np.outer(study.load_factor, study.grid.case_load_mva)
    np.add.at(power.T, study.grid.circuit.unit_bus, np.transpose(setpoints_mw))
    return power


def charging_directions_mva(study: Study) -> Complexes:
    """The change of each bus's injection per MW of charging, of shape (aggregators, buses)."""
    buses = np.arange(len(study.grid.bus_names))
    return np.array([-complex(1, a.q_over_p) * (buses == study.grid.load_bus[a.load]) for a in study.aggregators])
