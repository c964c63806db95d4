"""The functions that IPOPT evaluates. CasADi differentiates each small part, and the chain rule joins them.

z is the variables x, followed by the outputs y(x) of `Problem.each`. Nearly every row is linear in z.
"""

from typing import NamedTuple

import casadi as ca
from scipy import sparse

from evlab.model.matrices import Matrices
from evlab.model.problem import Mapped, constant


class Functions(NamedTuple):
    """Of the unknowns: x, and then the slack variables s."""

    problem: dict[str, ca.MX]  # for `nlpsol`
    derivatives: dict[str, ca.Function]  # among its options
    z: ca.Function


def functions(
    form: Matrices, total: ca.MX, linear: sparse.csr_array, curved: ca.MX, slacks: sparse.csr_array, price: ca.DM
) -> Functions:
    """To minimise total(z) + price @ s, where the rows are [linear @ z; curved(z)] + slacks @ s."""
    symbols, size = ca.vertcat(*form.symbols), len(form.low)
    on_total, on_curved = ca.MX.sym("weight"), ca.MX.sym("multiplier", curved.numel())
    lagrangian = on_total * total + ca.dot(on_curved, curved)
    values = ca.Function("values", [symbols], [total, curved])
    total_slopes, curved_slopes = (
        ca.Function("slopes", [symbols], [ca.jacobian(each, symbols)]) for each in (total, curved)
    )
    curvature = ca.Function("curvature", [symbols, on_total, on_curved], [*ca.hessian(lagrangian, symbols)])

    unknowns, none = ca.MX.sym("unknowns", size + slacks.shape[1]), ca.MX.sym("none", 0)
    x, s = ca.vertsplit(unknowns, [0, size, unknowns.numel()])
    parts = [_Part(each, form, x) for each in form.problem.mapped]
    z, ends = ca.vertcat(x, *(part.values for part in parts)), [0, size]
    for part in parts:
        ends.append(ends[-1] + part.values.numel())

    def per_x(per_z: ca.MX | ca.DM) -> ca.MX:
        own, *through = ca.horzsplit(per_z, ends)
        return sum((each @ part.jacobian for each, part in zip(through, parts, strict=True) if each.nnz()), ca.MX(own))

    matrix, passing = constant(linear), constant(slacks)
    cost, bent = values(z)
    cost, rows = cost + ca.dot(price, s), ca.densify(ca.vertcat(matrix @ z, bent) + passing @ s)
    gradient = ca.densify(ca.vertcat(per_x(total_slopes(z)).T, price))
    jacobian = ca.horzcat(ca.vertcat(per_x(matrix), per_x(curved_slopes(z))), passing)

    multiplier = ca.MX.sym("multiplier", rows.numel())
    on_linear, on_bent = ca.vertsplit(multiplier, [0, linear.shape[0], rows.numel()])
    second, first = curvature(z, on_total, on_bent)
    _, *weights = ca.vertsplit(first + constant(linear.T) @ on_linear, ends)
    hessian = sum((part.hessian(each) for each, part in zip(weights, parts, strict=True)), per_x(per_x(second).T))
    hessian = ca.diagcat(ca.triu(hessian), ca.MX(s.numel(), s.numel()))

    derivatives = {
        "grad_f": ca.Function("grad_f", [unknowns, none], [cost, gradient]),
        "jac_g": ca.Function("jac_g", [unknowns, none], [rows, jacobian]),
        "hess_lag": ca.Function("hess_lag", [unknowns, none, on_total, multiplier], [hessian]),
    }
    return Functions({"x": unknowns, "f": cost, "g": rows}, derivatives, ca.Function("z", [unknowns], [z]))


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
