"""The relaxed problem (11): at given prices, the day falls apart into one small quadratic program per hour."""

import daqp
import numpy as np

from evlab.quantities import HOURS, Floats
from evlab.solvers.model import Model

_COST_UNIT = 1e-4  # costs are solved for in this unit, which brings the numbers near 1


class HourlyProblems:
    """A model's 24 subproblems, set up once and solved at many prices.

    An hour's unknowns are each aggregator's step, the height of the highest plane, and the largest excess.
    The last two get a little curvature, which the active-set solver DAQP needs. Both are zero at the optimum.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        count = model.centre_mw.shape[1]
        self._unit_mw = unit = np.sqrt(_COST_UNIT / np.einsum("taa->ta", model.curvature))
        self._hessian = np.zeros((HOURS, count + 2, count + 2))
        self._hessian[:, :count, :count] = model.curvature * unit[:, :, None] * unit[:, None] / _COST_UNIT
        self._hessian[:, count, count], self._hessian[:, -1, -1] = 1e-4, 1.0
        self._linear = np.hstack([model.gradient * unit, np.tile([_COST_UNIT, model.penalty], (HOURS, 1))]) / _COST_UNIT

        # All rows, hour by hour, in one padded array: the bounds (6), then planes, then limits.
        planes, limits = len(model.plane_offset) - 1, model.limits
        order = np.argsort(limits.hour, kind="stable")
        hour, per_hour = limits.hour[order], np.bincount(limits.hour, minlength=HOURS)
        first = count + 2
        place = first + planes + np.arange(len(hour)) - (np.cumsum(per_hour) - per_hour)[hour]
        sizes = (first + planes + per_hour).tolist()
        self._rows = np.zeros((HOURS, max(sizes), count + 2))
        self._upper, self._lower = np.full(self._rows.shape[:2], 1e30), np.full(self._rows.shape[:2], -1e30)
        self._rows[:, :first] = np.eye(first)
        self._upper[:, :count] = (model.max_mw - model.centre_mw) / unit
        self._lower[:, :count], self._lower[:, count:first] = (model.min_mw - model.centre_mw) / unit, 0.0
        self._rows[:, first : first + planes, :count] = (model.plane_slope[1:] * unit / _COST_UNIT).swapaxes(0, 1)
        self._rows[:, first : first + planes, count] = -1.0
        self._upper[:, first : first + planes] = np.minimum(-model.plane_offset[1:].T / _COST_UNIT, 1e30)
        self._rows[hour, place, :count], self._rows[hour, place, -1] = limits.gradient[order] * unit[hour], -1.0
        self._upper[hour, place] = -limits.excess(model.centre_mw[limits.hour])[order]
        self._dual = np.zeros(self._rows.shape[:2])
        self._normals = (
            self._rows / np.sqrt(np.maximum(np.einsum("trv,trv->tr", self._rows, self._rows), 1e-24))[..., None]
        )
        self._hours = [
            (
                self._hessian[t],
                self._rows[t, first:size],
                self._upper[t, :size],
                self._lower[t, :size],
                self._dual[t, :size],
            )
            for t, size in enumerate(sizes)
        ]

    def respond(self, price: Floats | float) -> Floats:
        """Each hour's best charging when a MWh costs `price`: one number, or an array (hours, aggregators)."""
        count = self._unit_mw.shape[1]
        linear = self._linear.copy()
        linear[:, :count] += price * self._unit_mw / _COST_UNIT
        step = np.empty_like(linear)
        for hour, (hessian, rows, upper, lower, dual) in enumerate(self._hours):
            step[hour], dual[:] = _solve_quadratic(hessian, linear[hour], rows, upper, lower)
        return np.clip(self.model.centre_mw + step[:, :count] * self._unit_mw, self.model.min_mw, self.model.max_mw)

    def elasticity(self) -> Floats:
        """How fast the last response falls as prices rise, of shape (hours, aggregators, aggregators).

        It is the inverse of the curvature, once the rows that bind are made very stiff.
        """
        count = self._unit_mw.shape[1]
        binding = self._normals * (self._dual != 0)[:, :, None]
        inverse = np.linalg.inv(self._hessian + 1e10 * binding.swapaxes(1, 2) @ binding)[:, :count, :count]
        return inverse * self._unit_mw[:, :, None] * self._unit_mw[:, None] / _COST_UNIT


def _solve_quadratic(
    hessian: Floats, linear: Floats, rows: Floats, upper: Floats, lower: Floats
) -> tuple[Floats, Floats]:
    """Minimise x H x / 2 + linear x. The bounds are on x, then on `rows @ x`. Returns x and the duals."""
    for tolerance in (1e-10, 1e-7, 1e-5):  # nearly parallel rows can make the tightest setting cycle
        x, _, flag, info = daqp.solve(hessian, linear, rows, upper, lower, primal_tol=tolerance)
        if flag > 0:
            return x, info["lam"]
    raise ArithmeticError(f"the quadratic solver stopped with flag {flag}")
