"""The functions that IPOPT evaluates. CasADi differentiates each small part, and the chain rule joins them.

z is the variables x followed by the outputs y(x) of `Problem.each`. Nearly every row is linear in z.
"""

import casadi as ca
from scipy import sparse

from evlab.model.matrices import Matrices
from evlab.model.problem import Mapped, constant


def functions(
    form: Matrices, total: ca.MX, matrix: sparse.csr_array, curved: ca.MX, slacks: sparse.csr_array, price: ca.DM
) -> tuple[dict[str, ca.MX], dict[str, ca.Function], ca.Function]:
    """Minimise total(z) + price @ s, with the rows [matrix @ z; curved(z)] + slacks @ s.

    Returns `nlpsol`'s problem and its derivatives, and z as a function of x and s.
    """
    z, size = ca.vertcat(*form.symbols), len(form.low)
    on_curved, on_total = ca.MX.sym("multiplier", curved.numel()), ca.MX.sym("weight")
    values = ca.Function("values", [z], [total, curved])
    slopes = ca.Function("slopes", [z], [ca.gradient(total, z), ca.jacobian(curved, z)])
    curvature = ca.Function(
        "curvature", [z, on_total, on_curved], [ca.hessian(on_total * total + ca.dot(on_curved, curved), z)[0]]
    )

    unknowns, none = ca.MX.sym("unknowns", size + slacks.shape[1]), ca.MX.sym("none", 0)
    x, s = ca.vertsplit(unknowns, [0, size, unknowns.numel()])
    parts = [_Part(each, form, x) for each in form.problem.mapped]
    at = ca.vertcat(x, *(part.values for part in parts))
    z_per_x = ca.vertcat(ca.DM.eye(size), *(part.jacobian for part in parts))
    linear, passing = constant(matrix), constant(slacks)

    (cost, bent), (gradient, bent_slopes) = values(at), slopes(at)
    cost, rows = cost + ca.dot(price, s), ca.vertcat(linear @ at, bent) + passing @ s
    jacobian = ca.horzcat(ca.vertcat(linear @ z_per_x, bent_slopes @ z_per_x), passing)

    multiplier = ca.MX.sym("multiplier", rows.numel())
    on_linear, on_bent = ca.vertsplit(multiplier, [0, matrix.shape[0], rows.numel()])
    on_z = on_total * gradient + linear.T @ on_linear + bent_slopes.T @ on_bent
    hessian, first = z_per_x.T @ (curvature(at, on_total, on_bent) @ z_per_x), size
    for part in parts:
        hessian += part.hessian(on_z[first : (first := first + part.values.numel())])
    hessian = ca.diagcat(ca.triu(hessian), ca.MX(s.numel(), s.numel()))

    gradient = ca.densify(ca.vertcat(z_per_x.T @ gradient, price))
    return (
        {"x": unknowns, "f": cost, "g": ca.densify(rows)},
        {
            "grad_f": ca.Function("grad_f", [unknowns, none], [cost, gradient]),
            "jac_g": ca.Function("jac_g", [unknowns, none], [ca.densify(rows), jacobian]),
            "hess_lag": ca.Function("hess_lag", [unknowns, none, on_total, multiplier], [hessian]),
        },
        ca.Function("z", [unknowns], [at]),
    )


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
        blocks = self._blocks(*self._second, ca.reshape(weights, -1, self.count))
        return self.per_x.T @ (blocks @ self.per_x)

    def _blocks(self, symbols: list[ca.SX], block: ca.SX, *more: ca.MX) -> ca.MX:
        """A matrix with `block` for each element along its diagonal."""
        side_by_side = ca.Function("block", symbols, [block], {"cse": True}).map(self.count)(*self.arguments, *more)
        return ca.sparsity_cast(side_by_side, ca.kron(ca.Sparsity.diag(self.count), block.sparsity()))
