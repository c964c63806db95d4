"""A sparse quadratic program in which every row may be passed, at a price. So it always has an answer."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from evlab.quantities import Bools, Floats


class SoftRows(NamedTuple):
    """`value + slope @ step <= 0`. Passing a row by s costs `linear * s` or, where that is 0, `quadratic * s ** 2`."""

    value: Floats  # (rows,)
    slope: sparse.csr_array  # (rows, variables)
    linear: Floats
    quadratic: Floats
    likely: Bools  # the others join the program only if its answer passes them


def minimise(gradient: Floats, blocks: Floats, low: Floats, high: Floats, rows: SoftRows) -> Floats:
    """The best step between bounds. `blocks` (hours, n, n) is the curvature. A failure raises ArithmeticError."""
    size = blocks.shape[1]
    free = high - low > 1e-9
    start = np.where(free, 0.0, low)
    if not free.any():
        return start
    unit = 1 / np.sqrt(np.einsum("taa->ta", blocks).ravel())
    column = np.cumsum(free) - 1
    hour, first, second = np.nonzero(np.triu(blocks))
    i, j = hour * size + first, hour * size + second
    kept = free[i] & free[j]
    curvature = (blocks[hour, first, second] * unit[i] * unit[j])[kept], column[i[kept]], column[j[kept]]
    gradient = gradient + np.einsum("tab,tb->ta", blocks, start.reshape(-1, size)).ravel()

    value, slope = rows.value + rows.slope @ start, rows.slope.tocoo()
    kept = free[slope.col] & (slope.data != 0)
    row, data = slope.row[kept], (slope.data * unit[slope.col])[kept]
    norm = np.sqrt(np.bincount(row, data**2, len(value)))
    movable, col = norm > 1e-9, column[slope.col[kept]]
    norm[~movable] = 1.0
    wanted, step = movable & (rows.likely | (value > 0)), start.copy()
    while True:
        at = wanted[row]
        found = _solve(
            (gradient * unit)[free],
            curvature,
            (np.array([low, high]) / unit)[:, free],
            ((data / norm[row])[at], (np.cumsum(wanted) - 1)[row[at]], col[at]),
            *(each[wanted] for each in (value / norm, rows.linear * norm, rows.quadratic * norm**2)),
        )
        step[free] = np.clip(found * unit[free], low[free], high[free])
        passed = movable & ~wanted & (rows.value + rows.slope @ step > 1e-7 * norm)
        if not passed.any():
            return step
        wanted |= passed


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # of a sparse matrix: values, rows and columns


def _solve(
    gradient: Floats, curvature: Entries, ends: Floats, slope: Entries, value: Floats, linear: Floats, quadratic: Floats
) -> Floats:
    """The unknowns are the step and then each row's excess."""
    size, count = len(gradient), len(value)
    steps, excesses, signed = np.arange(size), size + np.arange(count), size + np.flatnonzero(linear)
    weight = 1 / np.sqrt(np.maximum(np.maximum(linear, quadratic), 1))  # the unit of an excess

    def matrix(height: int, *parts: Entries) -> sparse.csc_array:
        data, row, col = (np.concatenate(each) for each in zip(*parts, strict=True))
        return sparse.csc_array((data, (row, col)), shape=(height, size + count))

    bounded = np.concatenate([steps, steps, signed])
    signs = np.repeat([1.0, -1.0], [size, size + len(signed)])
    most = np.concatenate([-value, ends[1], -ends[0], np.zeros(len(signed))])
    problem = (
        matrix(size + count, curvature, (2 * quadratic * weight**2, excesses, excesses)),
        np.append(gradient, linear * weight),
        matrix(len(most), slope, (-weight, excesses - size, excesses), (signs, count + np.arange(len(signs)), bounded)),
        most,
        [clarabel.NonnegativeConeT(len(most))],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.max_threads = False, "qdldl", 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-5
    settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-16  # it cannot be infeasible
    for careful in (False, True):
        settings.iterative_refinement_enable = careful
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        if str(solution.status) in ("Solved", "AlmostSolved")[: 1 + careful]:
            return np.array(solution.x[:size])
    if np.isfinite(solution.x).all() and solution.r_prim < 1e-5:  # short of the best, but power flows will judge it
        return np.array(solution.x[:size])
    raise ArithmeticError(f"the quadratic solver ended as {solution.status}")
