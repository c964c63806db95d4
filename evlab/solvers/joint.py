"""A model solved whole, with cvxpy: all hours together, and (5) kept as a constraint."""

import warnings
from contextlib import suppress

import numpy as np
from scipy import sparse

from evlab.quantities import Floats, Ints
from evlab.solvers.energy import EnergyRows
from evlab.solvers.model import Model

_COST_UNIT = 1e-2  # brings the numbers near 1


def solve_jointly(model: Model, energy: EnergyRows) -> tuple[Floats, Floats]:
    """The schedule that minimises the model, and each energy row's multiplier. Raises ArithmeticError on failure."""
    import cvxpy as cp  # a second's import that the paper's method does not need

    unit_mw = np.maximum(model.max_mw, 1e-3 * model.max_mw.max() or 1.0)  # a day with no charging has no size
    flat = unit_mw.ravel()
    step = cp.Variable(flat.size)  # from the centre, in units of each upper bound
    height = cp.Variable(len(unit_mw))  # of each hour's highest plane
    limits, states = model.limits, model.limits.state.max(initial=0) + 1
    excess = cp.Variable(states, nonneg=True)
    depth = max(1.0, limits.worst(model.centre_mw, states).max() / 100)  # the unit of `excess`, in tolerances

    def by_hour(hour: Ints, slopes: Floats) -> sparse.csr_array:
        count = slopes.shape[1]
        columns = (hour[:, None] * count + np.arange(count)).ravel()
        starts = np.arange(len(hour) + 1) * count
        return sparse.csr_array(((slopes * unit_mw[hour]).ravel(), columns, starts), shape=(len(hour), flat.size))

    plane, hour = np.nonzero(np.isfinite(model.plane_offset))
    planes = model.plane_offset[plane, hour] + by_hour(hour, model.plane_slope[plane, hour]) @ step
    size_mwh = np.maximum(energy.energy_mwh, flat.min())
    member = sparse.csr_array(energy.member.reshape(len(size_mwh), -1) * flat / size_mwh[:, None])
    gap = energy.gap_mwh(model.centre_mw) / size_mwh + member @ step
    ties = [gap[energy.equal] == 0] + ([] if energy.equal.all() else [gap[~energy.equal] <= 0])  # (5), vehicles' limits
    constraints = [
        planes / _COST_UNIT <= height[hour],  # (2), (3)
        *ties,
        step >= (model.min_mw - model.centre_mw).ravel() / flat,  # (6)
        step <= (model.max_mw - model.centre_mw).ravel() / flat,
    ]
    if len(limits.hour):
        past = limits.excess(model.centre_mw[limits.hour]) + by_hour(limits.hour, limits.gradient) @ step
        constraints.append(past / depth <= excess[limits.state])  # (7), (9), (10), (15)

    curvature = sparse.block_diag(list(model.curvature * unit_mw[:, :, None] * unit_mw[:, None]), "csc")
    smooth = model.gradient.ravel() * flat @ step + cp.quad_form(step, curvature / 2, assume_PSD=True)
    cost = (smooth / _COST_UNIT + cp.sum(height)) / depth + model.penalty / _COST_UNIT * cp.sum(excess)
    largest = max(model.penalty, curvature.max() / depth) / _COST_UNIT
    for unit in (1.0, np.sqrt(largest), largest):  # huge coefficients can defeat the solver; a larger unit is coarser
        problem = cp.Problem(cp.Minimize(cost / unit), constraints)
        with suppress(cp.SolverError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # every step is judged by power flows
            problem.solve(cp.CLARABEL, tol_feas=1e-10, tol_gap_abs=1e-9, tol_gap_rel=1e-10)
        if step.value is not None:
            price = np.zeros(len(energy))
            for rows, tie in zip((energy.equal, ~energy.equal), ties, strict=False):
                price[rows] = tie.dual_value * unit * depth * _COST_UNIT / size_mwh[rows]
            schedule = model.centre_mw + step.value.reshape(unit_mw.shape) * unit_mw
            return np.clip(schedule, model.min_mw, model.max_mw), price
    raise ArithmeticError(f"the convex solver ended as {problem.status or 'failed'}")
