"""A sparse quadratic program (QP) for Clarabel. Its limits may be passed at a price, so it always has an answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from evlab.quantities import Bools, Floats

_ACCURACY = 1e-5  # power flows judge every step, so more would be wasted
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Constraints:
    """`value + slope @ step <= 0`, or `== 0`. Passing a row by s costs `price * s`, or `price * s ** 2`."""

    value: Floats  # (rows,)
    slope: sparse.csr_array  # (rows, variables)
    price: float = np.inf
    equal: bool = False
    squared: bool = False
    likely: Bools | bool = True  # the other rows join the QP only if its answer passes them


def minimise(
    gradient: Floats, hessian: sparse.csr_array, low: Floats, high: Floats, constraints: Sequence[Constraints]
) -> Floats:
    """The best step between bounds. The Hessian's diagonal must be positive. A failure raises ArithmeticError."""
    free = np.flatnonzero(high - low > _ROUNDING)
    step = low.copy()
    step[free] = 0.0
    if not len(free):
        return step

    # The QP's variables are the free steps, each scaled to a curvature of 1. Its rows are scaled to a length of 1.
    unit = 1 / np.sqrt(hessian.diagonal()[free])
    to_step = sparse.csr_array((unit, (free, np.arange(len(free)))), (len(step), len(free)))
    objective = to_step.T @ hessian @ to_step, unit * (gradient + hessian @ step)[free]
    bounds = low[free] / unit, high[free] / unit

    slope = sparse.vstack([each.slope for each in constraints], "csr")
    value, price, equal, squared, likely = (
        np.concatenate([np.broadcast_to(getattr(each, name), len(each.value)) for each in constraints])
        for name in ("value", "price", "equal", "squared", "likely")
    )
    value, slope = value + slope @ step, slope @ to_step
    length = np.sqrt(slope.power(2).sum(axis=1))
    movable = length > _ROUNDING
    length[~movable] = 1.0
    slope.data /= np.repeat(length, np.diff(slope.indptr))
    value, price = value / length, price * np.where(squared, length**2, length)

    used = movable & (likely | equal | (value > 0))
    while True:
        found = _solve(*objective, *bounds, slope[used], value[used], price[used], equal[used], squared[used])
        passed = movable & ~used & (value + slope @ found > 100 * _ROUNDING)
        if not passed.any():
            return (step + to_step @ found).clip(low, high)
        used |= passed


def _solve(
    hessian: sparse.sparray,
    gradient: Floats,
    low: Floats,
    high: Floats,
    slope: sparse.csr_array,
    value: Floats,
    price: Floats,
    equal: Bools,
    squared: Bools,
) -> Floats:
    """Give each row that has a price a slack variable, or two if it is an equation, and call Clarabel."""
    soft = np.isfinite(price)
    row = np.append(np.flatnonzero(soft), np.flatnonzero(soft & equal))
    unit = 1 / np.sqrt(np.maximum(price[row], 1))  # of a slack, which keeps high prices from spoiling the scaling
    sign = np.where(np.arange(len(row)) < soft.sum(), -1, 1)
    slacks = sparse.csr_array((sign * unit, (row, np.arange(len(row)))), (len(value), len(row)))
    rows = sparse.hstack([slope, slacks], "csr")

    # A squared slack needs no bound, since a negative one would gain nothing.
    low, high = np.append(low, np.where(squared[row], -np.inf, 0)), np.append(high, np.full(len(row), np.inf))
    identity, floor, ceiling = sparse.eye_array(len(low), format="csr"), np.isfinite(low), np.isfinite(high)
    matrix = sparse.vstack([rows[equal], rows[~equal], identity[ceiling], -identity[floor]], "csr").tocsc()
    most = np.concatenate([-value[equal], -value[~equal], high[ceiling], -low[floor]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(most) - equal.sum())]
    slack_curvature = sparse.diags_array(2 * price[row] * unit**2 * squared[row])
    hessian = sparse.triu(sparse.block_diag([hessian, slack_curvature]), format="csc")
    gradient = np.append(gradient, price[row] * unit * ~squared[row])

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.max_threads = False, "qdldl", 1
    settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
    settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-16  # it cannot be infeasible
    for refine in (False, True):  # refinement doubles the time, and is seldom needed
        settings.iterative_refinement_enable = refine
        solution = clarabel.DefaultSolver(hessian, gradient, matrix, most, cones, settings).solve()
        if str(solution.status) == "Solved":
            break
    usable = str(solution.status) in ("Solved", "AlmostSolved") or solution.r_prim < _ACCURACY
    if not (usable and np.isfinite(solution.x).all()):
        raise ArithmeticError(f"the quadratic solver ended as {solution.status}")
    return np.array(solution.x[: slope.shape[1]])
