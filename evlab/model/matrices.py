"""A problem as vectors and matrices. IPOPT, the integer problem and the hourly loop all take their rows from here."""

from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.problem import Problem
from evlab.quantities import Bools, Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """`matrix @ x + offset <= 0`, or `== 0` where `equal`."""

    matrix: sparse.csr_array
    offset: Floats
    equal: Bools
    tolerance: Floats  # 0 for a row that may not be passed
    span: dict[str, slice]  # the rows of each constraint


class Matrices:
    """All of a problem's variables as one vector x. The outputs of `Problem.each`, if any, follow them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, blocks = problem, problem.variables.values()
        self.low, self.high, self.start = (
            np.concatenate([getattr(block, name) for block in blocks]) for name in ("low", "high", "start")
        )
        self.integer = np.concatenate([np.full(len(block.low), block.integer) for block in blocks])
        self.span = spans(problem.variables, (len(block.low) for block in blocks))
        self.symbols = [block.symbol for block in blocks] + [each.outputs for each in problem.mapped]
        ends = np.cumsum([0, *(symbol.numel() for symbol in self.symbols)])
        self._first, self.size = dict(zip(map(hash, self.symbols), ends.tolist(), strict=False)), int(ends[-1])

    def values(self, name: str, x: Floats) -> Floats:
        """One block of variables, in its own shape and unit."""
        block = self.problem.variables[name]
        return block.scale * x[self.span[name]].reshape(block.shape, order="F")

    def linear(self, expression: ca.MX) -> tuple[sparse.csr_array, Floats] | None:
        """The matrix and offset that give an expression's elements from x, in CasADi's order. None if not linear."""
        expression = ca.vec(ca.MX(expression))
        used = ca.symvar(expression)
        own = ca.vertcat(ca.MX(0, 1), *used)
        if used and not ca.is_linear(expression, own):
            return None
        slopes, offset = ca.Function("linear", [own], [ca.jacobian(expression, own), expression])(0)
        column = np.concatenate([[], *(self._first[hash(each)] + np.arange(each.numel()) for each in used)])
        found = slopes.sparse().tocoo()
        entries = found.data, (found.row, column.astype(int)[found.col])
        matrix = sparse.csr_array(entries, (expression.numel(), self.size))
        matrix.eliminate_zeros()
        return matrix, offset.full().ravel()

    def rows(self) -> Rows:
        """Every constraint that is linear."""
        forms = {name: self.linear(each.excess) for name, each in self.problem.constraints.items()}
        kept = {name: form for name, form in forms.items() if form is not None}
        blocks = [self.problem.constraints[name] for name in kept]
        return Rows(
            sparse.vstack([matrix for matrix, _ in kept.values()], "csr"),
            np.concatenate([offset for _, offset in kept.values()]),
            np.concatenate([np.full(len(block.tolerance), block.equal) for block in blocks]),
            np.concatenate([block.tolerance for block in blocks]),
            spans(kept, (len(block.tolerance) for block in blocks)),
        )

    def can_be_passed(self, rows: Rows) -> Bools:
        """The rows that the variables' bounds do not keep by themselves."""
        low, high = (
            np.pad(ends, (0, self.size - len(ends)), constant_values=far).clip(-1e30, 1e30)
            for ends, far in ((self.low, -np.inf), (self.high, np.inf))
        )
        rising, falling = rows.matrix.maximum(0), rows.matrix.minimum(0)
        most, least = (rows.offset + rising @ up + falling @ down for up, down in ((high, low), (low, high)))
        rounding = 1e-10 * (1 + np.abs(rows.offset))
        return (most > rounding) | (rows.equal & (least < -rounding))


def spans(names: Iterable[str], sizes: Iterable[int]) -> dict[str, slice]:
    """Where each block lies when they are laid end to end."""
    ends = np.cumsum([0, *sizes]).tolist()
    return {name: slice(first, last) for name, first, last in zip(names, ends, ends[1:], strict=False)}
