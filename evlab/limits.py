"""The limits (7), (9) and (10) as one vector per state.

The vector holds each bus's low voltage limit, each bus's high one, each branch's loading, and each unit's
low and high P limits. Its unit is the tolerance (1e-4 pu, 0.05 points of loading, 0.01 MW), so that different
kinds compare: 0 is on the limit, negative is inside, and above 1 the limit is broken.
"""

import numpy as np
import pandas as pd

from evlab.grid import INTACT, Grid
from evlab.powerflow import Flow, Sensitivities, power_flow
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PERCENT, TOLERANCE_PU, Floats, Ints
from evlab.study import Study

KEPT = 1.0  # the most by which a limit may be passed and still count as kept
SOLVED = 0.05  # what the solvers aim for
NOISE = 1e-3  # less than this is the power flow's own rounding

_KINDS = ("low voltage", "high voltage", "overload", "low output", "high output")
_UNITS = ("pu", "pu", "%", "MW", "MW")
_TOLERANCES = (-TOLERANCE_PU, TOLERANCE_PU, TOLERANCE_PERCENT, -TOLERANCE_MW, TOLERANCE_MW)  # negative for a floor


def limited_values(flow: Flow | Sensitivities, axis: int = -1) -> Floats:
    """The quantity behind each limit, in its own unit, of shape (..., limits)."""
    return np.concatenate([flow.vm_pu, flow.vm_pu, flow.loading_percent, flow.p_mw, flow.p_mw], axis=axis)


def limit_values(study: Study) -> Floats:
    """Each limit less its margin, of shape (2, limits): for the intact grid, then after an outage."""
    grid, margins = study.grid, study.margins
    low, high = grid.min_vm_pu + margins.vm_pu, grid.max_vm_pu - margins.vm_pu
    return np.array(
        [
            np.concatenate([low, high, rating - margins.loading_percent, grid.min_p_mw, grid.max_p_mw])
            for rating in (grid.normal_percent, grid.emergency_percent)
        ]
    )


def excess(study: Study, flow: Flow) -> Floats:
    """How far each state is past each limit, in tolerances, of shape (..., limits). NaN where it has no solution."""
    past = limited_values(flow)
    past -= limit_values(study)[(flow.outage != INTACT).astype(int)]
    past /= _per_limit(study.grid, _TOLERANCES)
    return past


def excess_per_mw(study: Study, flow: Flow) -> Floats:
    """The sensitivity of `excess` to charging, of shape (..., limits, aggregators)."""
    return limited_values(flow.per_mw, axis=-2) / _per_limit(study.grid, _TOLERANCES)[:, None]


def without_charging(study: Study, hour: Ints, outage: Ints) -> Flow:
    """The same states with no vehicles at all."""
    return power_flow(study, np.zeros(len(study.aggregators)), hour, outage)


def waived(study: Study, before: Floats) -> Floats:
    """The excess that the study's waiver permits, given the excess with no charging, of shape (..., limits).

    A limit that is already broken may get worse by the allowance. One that is only inside its margin may too,
    but never past the limit itself. A state with no solution is waived whole.
    """
    if study.waiver is None:
        return np.zeros_like(before)
    allowance = _in_tolerances(study.grid, study.waiver.vm_pu, study.waiver.loading_percent, study.waiver.p_mw)
    margin = _in_tolerances(study.grid, study.margins.vm_pu, study.margins.loading_percent, 0.0)
    permitted = np.where(before > margin + NOISE, before + allowance, np.minimum(before + allowance, margin))
    return np.where(np.isnan(before), np.inf, np.where(before > NOISE, permitted, 0.0))


def limit_labels(grid: Grid) -> pd.DataFrame:
    """A row per limit: its `kind`, `where` it is, its `unit`, and the size of its `tolerance`."""
    buses = [f"bus {name}" for name in grid.bus_names]
    units = [f"unit at {buses[bus]}" for bus in grid.circuit.unit_bus]
    return pd.DataFrame(
        {
            "kind": _per_limit(grid, _KINDS),
            "where": [*buses, *buses, *(f"branch {name}" for name in grid.branch_names), *units, *units],
            "unit": _per_limit(grid, _UNITS),
            "tolerance": np.abs(_per_limit(grid, _TOLERANCES)),
        }
    )


def _in_tolerances(grid: Grid, vm_pu: float, loading_percent: float, p_mw: float) -> Floats:
    return _per_limit(grid, np.abs(np.divide((vm_pu, vm_pu, loading_percent, p_mw, p_mw), _TOLERANCES)))


def _per_limit(grid: Grid, per_kind: tuple | Floats) -> np.ndarray:
    buses, units = len(grid.bus_names), len(grid.unit_index)
    return np.repeat(per_kind, (buses, buses, len(grid.branch_names), units, units))
