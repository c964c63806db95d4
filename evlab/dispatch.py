"""What every load draws and every unit is set to, before losses are shared out."""

import numpy as np

from evlab.quantities import HOURS, Complexes, Floats
from evlab.study import Study


def unit_setpoints_mw(study: Study) -> Floats:
    """Each unit's output with no charging and no losses, of shape (hours, units).

    Wind farms follow their profiles. The others share load less wind, in proportion to their maximum power
    or, with `dispatch = "case"`, to the case's own outputs. Charging and losses go to the distributed slack.
    """
    grid = study.grid
    share = grid.circuit.share[grid.circuit.unit_bus]
    pattern = np.array(grid.case_p_mw if study.dispatch == "case" else share)
    wind_mw = np.zeros((HOURS, len(share)))
    for farm in study.wind:
        unit = grid.unit_index.get_loc(farm.gen)
        wind_mw[:, unit], pattern[unit] = farm.output_mw, 0.0
    if pattern.sum() <= 0:  # a case that states no dispatch
        pattern = share
    rest_mw = study.load_factor * grid.case_load_mva.real.sum() - grid.fixed_mva.real.sum() - wind_mw.sum(axis=1)
    return wind_mw + np.outer(rest_mw, pattern / pattern.sum())


def injections_mva(study: Study, setpoints_mw: Floats) -> Complexes:
    """The power injected at each bus with no charging, of shape (hours, buses)."""
    power = study.grid.fixed_mva - np.outer(study.load_factor, study.grid.case_load_mva)
    power[:, study.grid.circuit.unit_bus] += setpoints_mw
    return power


def charging_directions_mva(study: Study) -> Complexes:
    """The change of each bus's injection per MW of charging, of shape (aggregators, buses)."""
    directions = np.zeros((len(study.aggregators), len(study.grid.bus_names)), complex)
    for row, aggregator in zip(directions, study.aggregators, strict=True):
        row[study.grid.load_bus[aggregator.load]] = -complex(1, aggregator.q_over_p)
    return directions
