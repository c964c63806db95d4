"""The relaxed problem (11): at given multipliers, it separates into one small quadratic program per hour."""

import daqp
import numpy as np

from evlab.limits import SOLVED
from evlab.quantities import Floats, Ints
from evlab.solvers.model import PENALTY, Model
from evlab.solvers.tangents import Rows

_COST_UNIT = 1e-4  # costs are solved for in this unit, which brings the numbers near 1
_BINDING = 1e10  # the curvature that stands for a binding row


class HourlyProblems:
    """A model's subproblems, set up once and solved at many values of the multipliers.

    An hour's unknowns are each decision's step, the height of the highest plane, and some slack variables: one for each
    state that the centre violates, and one for the other states. All but the steps get a little curvature,
    which the active-set solver DAQP needs. They are zero at a secure optimum.
    """

    def __init__(self, model: Model) -> None:
        self.model, (steps, count) = model, model.centre_mw.shape
        self._unit_mw = unit = np.sqrt(_COST_UNIT / np.einsum("taa->ta", model.curvature))
        rows, excess = _grouped(model)
        size, planes = count + 2 + excess.max(initial=0), len(model.plane_offset) - 1
        self._hessian = np.zeros((steps, size, size))
        self._hessian[:, :count, :count] = model.curvature * unit[:, :, None] * unit[:, None] / _COST_UNIT
        slight = [1e-4, *[min(model.penalty / PENALTY, 1)] * (size - count - 1)]
        np.einsum("taa->ta", self._hessian)[:, count:] = slight
        self._linear = np.full((steps, size), model.penalty / _COST_UNIT)
        self._linear[:, :count], self._linear[:, count] = model.gradient * unit / _COST_UNIT, 1.0

        # Each hour's rows: the bounds (6), then planes, then limits.
        upper = np.pad((model.max_mw - model.centre_mw) / unit, ((0, 0), (0, size - count)), constant_values=1e30)
        lower = np.pad((model.min_mw - model.centre_mw) / unit, ((0, 0), (0, size - count)))
        slopes = np.zeros((steps * planes + len(rows.hour), size))
        slopes[:, :count] = np.vstack([*(model.plane_slope[1:] * unit / _COST_UNIT), rows.gradient * unit[rows.hour]])
        slopes[np.arange(len(slopes)), count + np.append(np.zeros(steps * planes, int), 1 + excess)] = -1.0
        most = np.append(
            np.minimum(-model.plane_offset[1:] / _COST_UNIT, 1e30), -rows.excess(model.centre_mw[rows.hour])
        )
        hour = np.append(np.tile(np.arange(steps), planes), rows.hour)
        order = np.argsort(hour, kind="stable")
        self._hours = [
            (slopes[own], np.append(upper[t], most[own]), np.append(lower[t], np.full(len(own), -1e30)))
            for t, own in enumerate(np.split(order, np.searchsorted(hour[order], np.arange(1, steps))))
        ]
        self._duals: list[Floats] = []

    def respond(self, price: Floats | float) -> Floats:
        """Each subproblem's solution at the multiplier `price`: one number, or an array (hours, aggregators)."""
        count = self._unit_mw.shape[1]
        linear = self._linear.copy()
        linear[:, :count] += price * self._unit_mw / _COST_UNIT
        step = np.empty_like(linear)
        self._duals = []
        for hour, problem in enumerate(self._hours):
            step[hour], dual = _solve_quadratic(self._hessian[hour], linear[hour], *problem)
            self._duals.append(dual)
        return np.clip(self.model.centre_mw + step[:, :count] * self._unit_mw, self.model.min_mw, self.model.max_mw)

    def elasticity(self) -> Floats:
        """How fast the last solution falls as the multipliers rise, of shape (hours, aggregators, aggregators).

        It is the inverse of the curvature, once the binding rows have a very large penalty. Inverting that matrix
        would lose so many digits that the answer need not be positive definite, so its square root is inverted.
        """
        count, size = self._unit_mw.shape[1], self._linear.shape[1]
        binding = [rows[dual[size:] != 0] for (rows, _, _), dual in zip(self._hours, self._duals, strict=True)]
        pinned = np.array([dual[:size] for dual in self._duals]) != 0
        root = np.zeros((len(binding), size + max(map(len, binding)), size))
        root[:, :size] = np.linalg.cholesky(self._hessian + _BINDING * pinned[:, None] * np.eye(size)).mT
        for hour, rows in enumerate(binding):
            if len(rows):
                root[hour, size : size + len(rows)] = rows * np.sqrt(_BINDING / (rows**2).sum(axis=1, keepdims=True))
        half = np.linalg.inv(np.linalg.qr(root, "r"))[:, :count] * self._unit_mw[:, :, None]
        return half @ half.mT / _COST_UNIT


def _grouped(model: Model) -> tuple[Rows, Ints]:
    """The rows, and the slack variable of its hour that each one uses."""
    rows = model.limits
    worst = rows.worst(model.centre_mw, rows.state.max(initial=0) + 1)
    own = (worst[rows.state] > SOLVED) & (rows.state >= len(model.centre_mw))
    pairs, group = np.unique((rows.hour * len(worst) + rows.state)[own], return_inverse=True)
    excess, hours = np.zeros(len(own), int), pairs // len(worst)
    excess[own] = (1 + np.arange(len(pairs)) - np.searchsorted(hours, hours))[group]
    return rows, excess


def _solve_quadratic(
    hessian: Floats, linear: Floats, rows: Floats, upper: Floats, lower: Floats
) -> tuple[Floats, Floats]:
    """Minimise x H x / 2 + linear x. The bounds are on x, then on `rows @ x`. Returns x and the multipliers."""
    for tolerance in (1e-10, 1e-7, 1e-5):  # nearly parallel rows can make the tightest setting cycle
        x, _, flag, info = daqp.solve(hessian, linear, rows, upper, lower, primal_tol=tolerance)
        if flag > 0:
            return x, info["lam"]
    raise ArithmeticError(f"the quadratic solver stopped with flag {flag}")
