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
    curvature = hessian[free][:, free].tocoo()
    curvature.data *= unit[curvature.row] * unit[curvature.col]
    objective = curvature, unit * (gradient + hessian @ step)[free]
    bounds = low[free] / unit, high[free] / unit

    counts = [len(each.value) for each in constraints]
    value, price, equal, squared, likely = (
        np.concatenate([np.full(count, getattr(each, name)) for each, count in zip(constraints, counts, strict=True)])
        for name in ("value", "price", "equal", "squared", "likely")
    )
    slope = sparse.vstack([each.slope for each in constraints], "csr")
    value, slope = value + slope @ step, slope[:, free]
    slope.data *= unit[slope.indices]
    row = np.repeat(np.arange(len(value)), np.diff(slope.indptr))
    length = np.sqrt(np.bincount(row, slope.data**2, len(value)))
    movable = length > _ROUNDING
    length[~movable] = 1.0
    slope.data /= length[row]
    value, price = value / length, price * np.where(squared, length**2, length)

    used = movable & (likely | equal | (value > 0))
    while True:
        at = np.append(np.flatnonzero(used & equal), np.flatnonzero(used & ~equal))
        found = _solve(*objective, *bounds, slope[at].tocoo(), value[at], price[at], equal[at], squared[at])
        passed = movable & ~used & (value + slope @ found > 100 * _ROUNDING)
        if not passed.any():
            step[free] = unit * found
            return step.clip(low, high)
        used |= passed


def _solve(
    curvature: sparse.coo_array,
    gradient: Floats,
    low: Floats,
    high: Floats,
    slope: sparse.coo_array,
    value: Floats,
    price: Floats,
    equal: Bools,
    squared: Bools,
) -> Floats:
    """Give each row that has a price a slack variable, or two if it is an equation. The equations come first."""
    soft = np.isfinite(price)
    row = np.append(np.flatnonzero(soft), np.flatnonzero(soft & equal))
    slack, sign = len(gradient) + np.arange(len(row)), np.where(np.arange(len(row)) < soft.sum(), -1, 1)
    unit = 1 / np.sqrt(np.maximum(price[row], 1))  # of a slack, which keeps high prices from spoiling the scaling
    gradient = np.append(gradient, price[row] * unit * ~squared[row])
    upper = curvature.row <= curvature.col
    hessian = _matrix(
        (len(gradient), len(gradient)),
        (curvature.data[upper], curvature.row[upper], curvature.col[upper]),
        (2 * price[row] * unit**2 * squared[row], slack, slack),
    )

    # Clarabel takes bounds as rows. A squared slack needs none, since a negative one would gain nothing.
    low = np.append(low, np.where(squared[row], -np.inf, 0))
    ceiling, floor = np.flatnonzero(np.isfinite(high)), np.flatnonzero(np.isfinite(low))
    most = np.concatenate([-value, high[ceiling], -low[floor]])
    matrix = _matrix(
        (len(most), len(gradient)),
        (slope.data, slope.row, slope.col),
        (sign * unit, row, slack),
        (np.repeat([1, -1], [len(ceiling), len(floor)]), np.arange(len(value), len(most)), np.append(ceiling, floor)),
    )
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(most) - equal.sum())]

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


def _matrix(shape: tuple[int, int], *parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> sparse.csc_array:
    """From parts of (entries, rows, columns), which is several times as quick as stacking sparse blocks."""
    data, row, column = (np.concatenate(each) for each in zip(*parts, strict=True))
    return sparse.csc_array((data[data != 0], (row[data != 0], column[data != 0])), shape)
