"""The functions that IPOPT evaluates. CasADi differentiates each small part, and the chain rule joins them.

z is the variables x, followed by the outputs y(x) of `Problem.each`. Nearly every row is linear in z.
"""

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.matrices import Matrices
from evlab.model.problem import Mapped, constant
from evlab.quantities import Floats


class Derivatives:
    """For a problem whose unknowns are x and then some slack variables s."""

    def __init__(self, form: Matrices, slacks: int) -> None:
        self.symbols, size = ca.vertcat(*form.symbols), len(form.low)
        self.unknowns = ca.MX.sym("unknowns", size + slacks)
        x, self.s = ca.vertsplit(self.unknowns, [0, size, size + slacks])
        self.parts = [_Part(each, form, x) for each in form.problem.mapped]
        self.z = ca.vertcat(x, *(part.values for part in self.parts))
        self.ends = np.cumsum([0, size, *(part.values.numel() for part in self.parts)]).tolist()

    def value(self, expression: ca.MX, unknowns: Floats) -> Floats:
        """The elements of an expression in z."""
        z = ca.Function("z", [self.unknowns], [self.z])(unknowns)
        return ca.Function("value", [self.symbols], [expression])(z).full().ravel()

    def for_ipopt(
        self, total: ca.MX, penalty: Floats, linear: sparse.csr_array, curved: ca.MX, slacks: sparse.csr_array
    ) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
        """What `nlpsol` needs to minimise total(z) + penalty @ s, with rows [linear @ z; curved(z)] + slacks @ s."""
        matrix, passing = constant(linear), constant(slacks)
        cost = self._at_z(total) + ca.dot(ca.DM(penalty), self.s)
        rows = ca.densify(ca.vertcat(matrix @ self.z, self._at_z(curved)) + passing @ self.s)

        total_slopes, curved_slopes = (self._at_z(ca.jacobian(each, self.symbols)) for each in (total, curved))
        gradient = ca.densify(ca.vertcat(self._per_x(total_slopes).T, ca.DM(penalty)))
        jacobian = ca.horzcat(ca.vertcat(self._per_x(matrix), self._per_x(curved_slopes)), passing)

        weight, multiplier, none = ca.MX.sym("weight"), ca.MX.sym("multiplier", rows.numel()), ca.MX.sym("none", 0)
        on_linear, on_curved = ca.vertsplit(multiplier, [0, linear.shape[0], rows.numel()])
        in_z = ca.hessian(weight * total + ca.dot(on_curved, curved), self.symbols)
        second, first = ca.Function("curvature", [self.symbols, weight, multiplier], [*in_z])(
            self.z, weight, multiplier
        )
        _, *on_parts = ca.vertsplit(first + constant(linear.T) @ on_linear, self.ends)
        hessian = self._per_x(self._per_x(second).T)
        for part, own in zip(self.parts, on_parts, strict=True):
            hessian += part.hessian(own)
        hessian = ca.diagcat(ca.triu(hessian), ca.MX(self.s.numel(), self.s.numel()))

        return {"x": self.unknowns, "f": cost, "g": rows}, {
            "grad_f": ca.Function("grad_f", [self.unknowns, none], [cost, gradient]),
            "jac_g": ca.Function("jac_g", [self.unknowns, none], [rows, jacobian]),
            "hess_lag": ca.Function("hess_lag", [self.unknowns, none, weight, multiplier], [hessian]),
        }

    def _at_z(self, expression: ca.MX) -> ca.MX:
        return ca.Function("at_z", [self.symbols], [expression])(self.z)

    def _per_x(self, per_z: ca.MX | ca.DM) -> ca.MX:
        """The chain rule."""
        own, *through = ca.horzsplit(per_z, self.ends)
        pairs = zip(through, self.parts, strict=True)
        return sum((each @ part.jacobian for each, part in pairs if each.nnz()), ca.MX(own))


class _Part:
    """One `Mapped` function of x, with its derivatives."""

    def __init__(self, mapped: Mapped, form: Matrices, x: ca.MX) -> None:
        (inputs, self.count), linear = mapped.inputs.shape, form.linear(mapped.inputs)
        assert linear is not None
        self.per_x = constant(linear[0][:, : x.numel()])
        self.arguments = ca.reshape(self.per_x @ x + linear[1], inputs, self.count), ca.DM(mapped.constants)

        u, known = ca.SX.sym("input", inputs), ca.SX.sym("constant", len(mapped.constants))
        y = ca.vertcat(*mapped.function(*ca.vertsplit(u), *(ca.vertsplit(known) if known.numel() else ())))
        weight = ca.SX.sym("weight", y.numel())
        self.values = ca.vec(ca.Function("value", [u, known], [y], {"cse": True}).map(self.count)(*self.arguments))
        self.jacobian = self._blocks([u, known], ca.jacobian(y, u)) @ self.per_x
        self._second = [u, known, weight], ca.hessian(ca.dot(weight, y), u)[0]

    def hessian(self, weights: ca.MX) -> ca.MX:
        """Of the weighted sum of its outputs."""
        blocks = self._blocks(*self._second, ca.reshape(ca.densify(weights), -1, self.count))
        return self.per_x.T @ (blocks @ self.per_x)

    def _blocks(self, symbols: list[ca.SX], block: ca.SX, *more: ca.MX) -> ca.MX:
        """A matrix with `block` for each element along its diagonal."""
        side_by_side = ca.Function("block", symbols, [block], {"cse": True}).map(self.count)(*self.arguments, *more)
        return ca.sparsity_cast(side_by_side, ca.kron(ca.Sparsity.diag(self.count), block.sparsity()))
