"""An optimisation problem in the making: its variables, its constraints and its total, as CasADi expressions.

An expression has a row per step of time. Nothing here knows of a solver, or of any one resource.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evlab.dispatch import resource_mw
from evlab.errors import InputError
from evlab.quantities import Floats, Ints
from evlab.study import Study

_FAR = 30  # times larger or smaller

Expression: TypeAlias = ca.MX | ca.DM  # a DM is a matrix of numbers


@dataclass(frozen=True, eq=False)
class Variable:
    """A block of unknowns. The arrays are flat, column after column as CasADi stores them, and in units of `scale`."""

    symbol: ca.MX
    shape: tuple[int, int]
    scale: float
    low: Floats
    high: Floats
    start: Floats
    integer: bool

    def arrays(self) -> list[Floats]:
        """Its low and high bounds and its start, in its own shape and unit."""
        return [self.scale * each.reshape(self.shape, order="F") for each in (self.low, self.high, self.start)]


@dataclass(frozen=True, eq=False)
class Constraint:
    """`excess <= 0`, or `excess == 0`. A row is soft, with a penalty per `tolerance` of excess, unless that is 0."""

    excess: ca.MX
    equal: bool
    tolerance: Floats  # flat, like a variable's bounds


@dataclass(frozen=True, eq=False)
class Mapped:
    """One small function, applied to many elements. Its `outputs` are symbols that stand for the answers."""

    function: Callable[..., Sequence[ca.SX]]
    inputs: ca.MX  # (inputs, elements), linear in the variables
    constants: Floats  # (constants, elements)
    outputs: ca.MX  # (outputs * elements,)


class Problem:
    """The problem for some steps of a study, whose positions are `hours`: by default, all.

    The attributes below have a row per step. Each is there once the file that declares it has done so.
    """

    charging_mw: ca.MX  # a column per aggregator
    drawn_mw: ca.MX  # the same, as the network sees it
    resource_mw: Expression  # a column for each of the study's resources: what it gives to the grid
    on: Expression  # a column per row of `net.gen`, 1 while it runs
    output_mw: Expression  # likewise, in the intact grid
    unit_mw: ca.MX  # the same with zeros for the wind farms
    setpoint_pu: ca.MX  # a column per bus of `grid.held_bus`
    fuel_usd: Expression  # one column, with a [generation] table: what each step burns
    vm_pu: ca.MX  # a column per bus, in the intact grid
    flow_mw: ca.MX  # a column per branch: the power that enters it at its first end
    losses_mw: ca.MX  # one column
    complementarity: ca.MX  # one number, which is 0 if every unit obeys its voltage regulator

    def __init__(self, study: Study, hours: Ints | None = None) -> None:
        self.study, self.base_mva = study, _base_mva(study)
        self.hours = np.arange(len(study.load_factor)) if hours is None else hours
        self.variables: dict[str, Variable] = {}
        self.constraints: dict[str, Constraint] = {}
        self.extras: list[str] = []  # the user's own constraints
        self.state_of: dict[str, Ints] = {}  # for the network's limits, the state that each row belongs to
        self._unnamed = itertools.count(1)
        self.mapped: list[Mapped] = []
        self.terms: dict[str, ca.MX] = {}
        self.output_mw = ca.DM(len(self.hours), len(study.grid.unit_index))
        self.injected_mw = self.injected_mvar = ca.DM(len(self.hours), len(study.grid.bus_names))  # units aside
        self.load_mw = ca.DM(len(self.hours), 1)
        self.resource_mw = ca.DM(resource_mw(study)[self.hours])  # as planned, unless they are declared as decisions

    def variable(
        self,
        name: str,
        low: ArrayLike,
        high: ArrayLike,
        start: ArrayLike = 0.0,
        *,
        scale: float = 1.0,
        integer: bool = False,
    ) -> ca.MX:
        """New unknowns, in the shape that their bounds and first guess share. `scale` is a usual size."""
        if name in self.variables:
            raise InputError(f"the problem already has a variable named {name!r}. Give this one another name.")
        ends = np.broadcast_arrays(*(np.asarray(each, float) / scale for each in (low, high, start)))
        rows, columns, *_ = *ends[0].shape, 1, 1
        shape, (low, high, start) = (rows, columns), map(flat, ends)
        symbol = ca.MX.sym(name, len(low))
        self.variables[name] = Variable(symbol, shape, scale, low, high, np.nan_to_num(start).clip(low, high), integer)
        return scale * ca.reshape(symbol, shape)

    def require(self, condition: ca.MX, name: str | None = None, *, tolerance: ArrayLike = 1e-4) -> None:
        """Add a constraint, written with `<=`, `>=` or `==`. It counts as kept if violated by `tolerance` or less."""
        name = name or f"extra {next(self._unnamed)}"
        if name in self.constraints:
            raise InputError(f"the problem already has a constraint named {name!r}. Give this one another name.")
        if isinstance(condition, ca.DM):  # it compares only numbers, such as a given commitment's, so it is 1 or 0
            self.constraints[name] = Constraint(ca.MX(1 - condition), False, np.full(condition.numel(), 1e-2))
            return
        if isinstance(condition, ca.MX) and condition.numel() == 0:
            return
        if not isinstance(condition, ca.MX) or condition.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
            raise InputError(
                f"{name} is not one comparison of the problem's expressions. Write it with <=, >= or ==, "
                "as in problem.require(problem.charging_mw[18, 0] <= 300)."
            )
        excess = ca.densify(condition.dep(0) - condition.dep(1))
        each = np.asarray(tolerance, float)
        each = np.broadcast_to(each[:, None] if each.ndim == 1 else each, excess.shape)
        self.constraints[name] = Constraint(excess, condition.op() == ca.OP_EQ, flat(each))

    def equate(self, left: Expression, right: Expression | ArrayLike, name: str) -> None:
        """Add an equation that no solver may bend, such as a law of physics."""
        if (excess := ca.densify(ca.MX(left - right))).numel():
            self.constraints[name] = Constraint(excess, True, np.zeros(excess.numel()))

    def add_to_total(self, expression: Expression, name: str = "extra") -> None:
        """Add the sum of an expression's elements to the total (1), which is minimised."""
        if not isinstance(expression, (ca.MX, ca.DM, int, float)):
            raise InputError(f"add_to_total takes an expression of the problem, not a {type(expression).__name__}.")
        self.terms[name] = self.terms.get(name, 0) + ca.sum1(ca.vec(ca.MX(expression)))

    def extend(self, extra: Callable[["Problem"], None] | None) -> None:
        """Let a user's function add its constraints and terms."""
        if extra is not None:
            known, own_terms, self.terms = set(self.constraints), self.terms, {}
            extra(self)
            added, self.terms = list(self.terms.values()), own_terms
            for term in added:  # whatever the user has named them
                self.add_to_total(term)
            self.extras += [name for name in self.constraints if name not in known]

    def inject(self, bus: ArrayLike, p_mw: Expression | Floats, q_mvar: Expression | Floats) -> None:
        """Put power into the grid, in every state of each step: a column at each `bus`."""
        at = incidence(bus, len(self.study.grid.bus_names))
        self.injected_mw, self.injected_mvar = self.injected_mw + p_mw @ at, self.injected_mvar + q_mvar @ at

    def at_start(self, *expressions: Expression) -> list[Floats]:
        """The values of expressions at the variables' first guesses."""
        blocks = self.variables.values()
        values = ca.Function("start", [block.symbol for block in blocks], list(map(ca.MX, expressions)))
        return [each.full() for each in values.call([block.start for block in blocks])]

    def each(
        self, function: Callable[..., Sequence[ca.SX]], inputs: Sequence[Expression], constants: Sequence[Floats] = ()
    ) -> list[ca.MX]:
        """`function(*inputs, *constants)` for each element of inputs that are linear in the variables.

        The derivatives of one element serve them all, which builds a large grid in seconds and not in minutes.
        """
        shape, size = inputs[0].shape, inputs[0].numel()
        count = len(function(*ca.vertsplit(ca.SX.sym("any", len(inputs) + len(constants)))))
        outputs = ca.MX.sym("mapped", count * size)
        if size:
            known = np.reshape([flat(each) for each in constants], (-1, size))
            self.mapped.append(Mapped(function, ca.densify(ca.horzcat(*map(ca.vec, inputs)).T), known, outputs))
        return [ca.reshape(outputs[first::count], shape) if size else ca.MX(*shape) for first in range(count)]


Extra = Callable[[Problem], None]  # a user's function, which adds constraints and terms


def flat(values: ArrayLike) -> Floats:
    """An array's numbers in CasADi's order."""
    return np.ravel(np.asarray(values, float), order="F")


def pick(expression: Expression, row: Ints, column: Ints) -> ca.MX:
    """Chosen elements, as one column."""
    return ca.vec(ca.vec(ca.MX(expression))[(row + column * expression.shape[0]).tolist()])


def incidence(position: ArrayLike, count: int) -> ca.DM:
    """A row for each position, with a 1 in that one of `count` columns."""
    column = np.asarray(position, int)
    return constant(sparse.csc_array((np.ones(len(column)), (np.arange(len(column)), column)), (len(column), count)))


def diagonal(values: ArrayLike) -> ca.DM:
    """A matrix that multiplies each column by its own number."""
    return constant(sparse.diags_array(np.asarray(values, float), shape=(np.size(values),) * 2))


def constant(matrix: sparse.sparray) -> ca.DM:
    """A sparse matrix, for CasADi."""
    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def _base_mva(study: Study) -> float:
    """The power that counts as 1 pu in the problem: the case's base, unless that is far from any bus's power.

    pandapower's default is 1 MVA, whatever the grid. On a high-voltage grid it triples IPOPT's steps.
    """
    grid = study.grid
    largest_mva = float(np.abs([grid.case_load_mva, grid.fixed_mva]).max()) or grid.base_mva
    return grid.base_mva if 1 / _FAR <= largest_mva / grid.base_mva <= _FAR else 10.0 ** round(np.log10(largest_mva))
