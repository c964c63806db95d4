"""The units, their costs and their day, as tables."""

import numpy as np
import pandas as pd

from evlab.generation.units import COSTS, TIMING, fuel_usd
from evlab.powerflow import power_flow
from evlab.quantities import HOURS, Floats
from evlab.study import Study


def generation_table(study: Study, schedule_mw: Floats) -> pd.DataFrame:
    """A row per hour and unit, wind farms aside, in the intact grid. `vm_pu` is the voltage of the unit's bus."""
    units, flow = study.generation.units, power_flow(study, schedule_mw)
    table = pd.DataFrame(
        {
            "hour": np.repeat(np.arange(HOURS), len(units.names)),
            "unit": units.names * HOURS,
            "on": flow.on.ravel().astype(int),
            "p_mw": np.where(flow.on, flow.p_mw, 0.0).ravel(),
            "vm_pu": flow.vm_pu[:, study.grid.circuit.unit_bus].ravel(),
            "q_mvar": np.where(flow.on, flow.q_mvar, 0.0).ravel(),
            "fuel_usd": fuel_usd(units, flow.on, flow.p_mw).ravel(),
        }
    )
    return table[np.tile(units.scheduled, HOURS)].reset_index(drop=True)


def units_table(study: Study) -> pd.DataFrame:
    """A row per unit, wind farms aside. A limit that does not exist is blank."""
    units, grid = study.generation.units, study.grid
    columns = {"index": grid.unit_index, "unit": units.names, "min_mw": grid.min_p_mw, "max_mw": grid.max_p_mw}
    table = pd.DataFrame(columns | {name: getattr(units, name) for name in TIMING})
    return table[units.scheduled].replace(np.inf, np.nan).reset_index(drop=True)


def costs_table(study: Study) -> pd.DataFrame:
    """A row per piece of each unit's cost."""
    units = study.generation.units
    rows = [
        (study.grid.unit_index[unit], units.names[unit], *piece)
        for unit in np.flatnonzero(units.scheduled)
        for piece in units.costs[unit]
    ]
    return pd.DataFrame(rows, columns=["index", "unit", *COSTS])
