"""The limits on voltages, loadings and outputs in every state. Numbers in brackets are the paper's equations."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from evlab.limits import TOLERANCES, per_limit
from evlab.model.branches import squared_current, squared_power
from evlab.model.problem import Problem, pick
from evlab.model.states import States
from evlab.powerflow.searching import rating_of
from evlab.quantities import Bools, Floats, Ints


class _Limits(NamedTuple):
    """The limits of one kind that get rows."""

    state: Ints
    item: Ints  # the bus, branch or unit
    bound: Floats
    tolerance: Floats


def require_limits(problem: Problem, states: States, rows: Bools, vm: ca.MX, va: ca.MX, output_mw: ca.MX) -> None:
    """The limits that `rows` marks, of shape (states, limits)."""
    grid = problem.study.grid
    low_vm, high_vm, loading, low_mw, high_mw = (_of_kind(problem, states, rows, kind) for kind in range(5))
    loading = loading._replace(tolerance=2 * loading.tolerance / loading.bound)  # for its square

    def require(limits: _Limits, condition: ca.MX, name: str) -> None:
        problem.require(condition, name, tolerance=limits.tolerance)
        problem.state_of[name] = limits.state

    require(low_mw, _output(problem, states, output_mw, low_mw, grid.min_p_mw) >= low_mw.bound, "low MW")  # (7)
    require(high_mw, _output(problem, states, output_mw, high_mw, grid.max_p_mw) <= high_mw.bound, "high MW")  # (7)
    require(low_vm, pick(vm, low_vm.state, low_vm.item) >= low_vm.bound, "low voltage")  # (9)
    require(high_vm, pick(vm, high_vm.state, high_vm.item) <= high_vm.bound, "high voltage")  # (9)
    require(loading, _squared_loading(problem, vm, va, loading, end=0) <= 1, "overload 0")  # (10)
    require(loading, _squared_loading(problem, vm, va, loading, end=1) <= 1, "overload 1")  # (10)


def _of_kind(problem: Problem, states: States, rows: Bools, kind: int) -> _Limits:
    own = per_limit(problem.study.grid, tuple(range(5))) == kind
    state, item = np.nonzero(rows[:, own])
    return _Limits(state, item, states.bound[rows & own], states.tolerance[rows & own] * abs(TOLERANCES[kind]))


def _squared_loading(problem: Problem, vm: ca.MX, va: ca.MX, limits: _Limits, end: int) -> ca.MX:
    """At the first or second end of each branch, as a share of its rating."""
    circuit, rating, (state, branch, percent, _) = problem.study.grid.circuit, rating_of(problem.study), limits
    here, far = circuit.from_bus[branch], circuit.to_bus[branch]
    here, far, own = (far, here, [3, 2]) if end else (here, far, [0, 1])
    per_rating = circuit.admittance[branch][:, own] * (rating.percent_per_pu[branch, end] / percent)[:, None]
    ends = pick(vm, state, here), pick(vm, state, far), pick(va, state, here) - pick(va, state, far)
    admittance = [part for each in per_rating.T for part in (each.real, each.imag)]
    return problem.each(squared_power if rating.apparent else squared_current, ends, admittance)[0]


def _output(problem: Problem, states: States, output_mw: ca.MX, limits: _Limits, ends_mw: Floats) -> ca.MX:
    """With saturation a unit passes a P limit only when all do, as in `limits.limited_values`."""
    state, unit = limits.state, limits.item
    if not (problem.study.saturation and len(state)):
        return pick(output_mw, state, unit)
    share = problem.study.grid.shares(states.flow.on)
    beyond_mw = ca.sum2(output_mw * (1.0 * (share > 0))) - np.where(share > 0, ends_mw, 0).sum(axis=1)
    return ends_mw[unit] + share[state, unit] * pick(beyond_mw, state, 0 * state)
