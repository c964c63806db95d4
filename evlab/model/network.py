"""The AC network, in the intact grid and after outages. Numbers in brackets are the paper's equations.

A row of every expression here is one state: first the intact grid in each of the problem's hours, then contingencies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT, TOLERANCES, limit_values, per_limit
from evlab.model.problem import Problem, diagonal, incidence, pick
from evlab.powerflow import Flow
from evlab.powerflow.searching import rating_of
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PERCENT, TOLERANCE_PU, Bools, Floats, Ints

SHED_SHARE = 1e-5  # of the demand: to leave this much unserved counts as one tolerance
_LOWEST_PU, _HIGHEST_PU = 0.3, 2.0  # these only keep the solver away from solutions that mean nothing


@dataclass(frozen=True, eq=False)
class States:
    """The states whose equations are in a problem, and a power flow of them from which it starts."""

    step: Ints  # (states,) positions among the problem's hours
    flow: Flow
    allowed: Floats  # (states, limits) the excess that is waived, in tolerances (see `evlab.limits`)
    excess: Floats  # (states, limits) at the start, beyond that
    watched: Bools  # (states, limits) the limits that get a row. Any other is far off
    tolerance: Floats  # (states, limits) 1, or more for a limit that matters less
    margin: Floats  # (states,) a share of further demand, which keeps a state clear of voltage collapse
    strictness: Floats  # (states,) how much a breach of the voltage regulators' rule counts


def declare_network(problem: Problem, states: States) -> None:
    """The power flow equations and the limits of every state."""
    grid, steps, base = problem.study.grid, len(problem.hours), problem.study.grid.base_mva
    f, t, buses = grid.circuit.from_bus, grid.circuit.to_bus, len(grid.bus_names)
    vm, va, bounded = _voltages(problem, states)
    output_mw, unit_mvar = _outputs(problem, states), _regulators(problem, states, vm)

    at_from, at_to, at_unit = incidence(f, buses), incidence(t, buses), incidence(grid.circuit.unit_bus, buses)
    in_service = np.arange(len(f)) != states.flow.outage[:, None]
    admittance = [part * in_service for y in grid.circuit.admittance.T for part in (y.real, y.imag)]
    ends = vm @ at_from.T, vm @ at_to.T, va @ (at_from - at_to).T
    p_from, q_from, p_to, q_to = problem.each(_branch_power, ends, admittance)
    shunted = np.flatnonzero(grid.circuit.shunt)
    at_shunt, shunt = incidence(shunted, buses), grid.circuit.shunt[shunted]
    (squared,) = problem.each(_square, [vm @ at_shunt.T])
    p_shunt, q_shunt = squared @ diagonal(shunt.real), squared @ diagonal(-shunt.imag)

    own_step = incidence(states.step, steps)
    shed_mw, shed_mvar = _shedding(problem, states)
    p_in = (own_step @ problem.injected_mw + output_mw @ at_unit + shed_mw) / base
    q_in = (own_step @ problem.injected_mvar + unit_mvar @ incidence(grid.held_bus, buses) + shed_mvar) / base
    problem.equate(p_from @ at_from + p_to @ at_to + p_shunt @ at_shunt, p_in, "active balance")  # (8)
    problem.equate(q_from @ at_from + q_to @ at_to + q_shunt @ at_shunt, q_in, "reactive balance")  # (8)
    _require_limits(problem, states, vm, va, output_mw, states.watched & ~bounded)

    problem.vm_pu, problem.flow_mw = vm[:steps, :], base * p_from[:steps, :]
    problem.losses_mw = base * ca.sum2(p_from + p_to)[:steps]


def _branch_power(v_from: ca.SX, v_to: ca.SX, angle: ca.SX, *y: ca.SX) -> list[ca.SX]:
    """P and Q into a branch at each end. `y` has G and B of its four admittances, in the order of `Circuit`."""
    return [*_end_power(v_from, v_to, angle, *y[:4]), *_end_power(v_to, v_from, -angle, *y[6:], *y[4:6])]


def _end_power(v: ca.SX, v_far: ca.SX, angle: ca.SX, g: ca.SX, b: ca.SX, g_far: ca.SX, b_far: ca.SX) -> list[ca.SX]:
    cos, sin = v * v_far * ca.cos(angle), v * v_far * ca.sin(angle)
    return [g * v**2 + g_far * cos + b_far * sin, -b * v**2 + g_far * sin - b_far * cos]


def _square(x: ca.SX) -> list[ca.SX]:
    return [x**2]


def _squared_power(*end: ca.SX) -> list[ca.SX]:
    p, q = _end_power(*end)
    return [p**2 + q**2]


def _squared_current(*end: ca.SX) -> list[ca.SX]:
    return [_squared_power(*end)[0] / end[0] ** 2]


def _bounds(problem: Problem, states: States) -> Floats:
    """Each limit with what is waived of it, in its own unit, of shape (states, limits)."""
    limits = limit_values(problem.study)[(states.flow.outage != INTACT).astype(int)]
    return limits + states.allowed * per_limit(problem.study.grid, TOLERANCES)


def _voltages(problem: Problem, states: States) -> tuple[ca.MX, ca.MX, Bools]:
    """Magnitudes and angles, and which limits are their bounds.

    A bound costs a solver far less than a row. The start keeps these ones, so they cannot make a problem infeasible.
    """
    grid, flow, buses = problem.study.grid, states.flow, len(problem.study.grid.bus_names)
    start = np.where(flow.solved[:, None], flow.voltage, flow.voltage[states.step])
    start = np.where(np.isnan(start), grid.flat_start, start)
    bounded = (flow.outage == INTACT)[:, None] & (states.excess <= KEPT / 10)
    bounded[:, 2 * buses :] = False
    low, high = np.hsplit(np.where(bounded, _bounds(problem, states), np.nan)[:, : 2 * buses], 2)
    low, high = np.fmax(low - TOLERANCE_PU / 100, _LOWEST_PU), np.fmin(high + TOLERANCE_PU / 100, _HIGHEST_PU)
    vm = problem.variable("vm_pu", np.minimum(low, high), high, np.abs(start))  # (9)

    angle = np.angle(grid.flat_start) + np.angle(start / grid.flat_start)
    reach = np.where(np.arange(buses) == grid.plan, 0, np.inf)
    return vm, problem.variable("va_rad", angle - reach, angle + reach, angle), bounded


def _outputs(problem: Problem, states: States) -> ca.MX:
    """After an outage nobody acts: the units take up a slack by their participation factors.

    Which of them have saturated, and what those took first, comes from the power flow at the start.
    """
    grid, flow, solved = problem.study.grid, states.flow, states.flow.solved[:, None]
    participation = np.where(solved, flow.participation, grid.shares(flow.on))
    taken_mw = np.nan_to_num(flow.p_mw - flow.on * flow.p_mw[states.step])
    start_mw, reach = taken_mw.sum(axis=1), np.where(flow.outage == INTACT, 0, np.inf)
    slack = problem.variable("slack_mw", -reach, reach, start_mw, scale=grid.base_mva)
    before = incidence(states.step, len(problem.hours)) @ problem.output_mw
    return before * (1.0 * flow.on) + taken_mw + (slack - start_mw) * participation


def _regulators(problem: Problem, states: States, vm: ca.MX) -> ca.MX:
    """Each bus's units hold its set-point. Only at a Q limit may the voltage be `below` or `above` it.

    That rule is not smooth, so its breach is priced in the total, as `problem.breach`. Returns their Mvar.
    """
    grid, flow = problem.study.grid, states.flow
    pooled = grid.unit_held[:, None] == np.arange(len(grid.held_bus))
    least, most = (
        np.where(flow.on, each, 0).clip(-1e3, 1e3) @ pooled for each in (grid.circuit.min_q, grid.circuit.max_q)
    )
    start_q = np.where(flow.solved[:, None], flow.q_mvar, flow.q_mvar[states.step]) @ pooled / grid.base_mva
    q = problem.variable("q_pu", least, most, start_q)  # (7)

    # In the intact grid a free set-point can follow the voltage instead, for as long as that stays within its range.
    block, holding = problem.variables["setpoint_pu"], least < most
    low, high, now = (
        each.reshape(block.shape, order="F")[states.step] for each in (block.low, block.high, block.start)
    )
    held_pu, follows = flow.vm_pu[:, grid.held_bus], (flow.outage == INTACT)[:, None] & (low < high)
    too_low, too_high = ~(held_pu >= low - TOLERANCE_PU / 10), ~(held_pu <= high + TOLERANCE_PU / 10)
    below = problem.variable("below_pu", 0, holding & (too_low | ~follows), now - held_pu)
    above = problem.variable("above_pu", 0, holding & (too_high | ~follows), held_pu - now)

    state, bus = np.nonzero(holding)
    wanted = pick(problem.setpoint_pu, states.step[state], bus) + pick(above - below, state, bus)
    problem.equate(pick(vm, state, grid.held_bus[bus]), wanted, "set-point")
    breach = below * (most - q) + above * (q - least) + (below + above) * (1.0 * follows)
    problem.breach = ca.dot(ca.DM(states.strictness), ca.sum2(breach))
    return grid.base_mva * q


def _shedding(problem: Problem, states: States) -> tuple[ca.MX, ca.MX]:
    """A share of each state's demand that is not served. None may be, but it keeps a hopeless state solvable."""
    demand_mw, demand_mvar = (
        -each[states.step] for each in problem.at_start(problem.injected_mw, problem.injected_mvar)
    )
    demand_mvar, demand_mw = demand_mvar * (demand_mw > 0), demand_mw.clip(1e-6)
    size_mw = demand_mw.sum(axis=1, keepdims=True)
    shed = problem.variable("shed_mw", np.full(len(size_mw), -np.inf), np.inf, scale=problem.study.grid.base_mva)
    problem.state_of["demand"] = np.arange(len(size_mw))
    problem.require(
        shed == -states.margin[:, None] * size_mw, "demand", tolerance=SHED_SHARE * size_mw.clip(1e-2 * size_mw.max())
    )
    return shed * (demand_mw / size_mw), shed * (demand_mvar / size_mw)


def _require_limits(problem: Problem, states: States, vm: ca.MX, va: ca.MX, output_mw: ca.MX, rows: Bools) -> None:
    grid = problem.study.grid
    kinds = per_limit(grid, tuple(range(len(TOLERANCES))))
    each = _bounds(problem, states), states.tolerance * np.abs(per_limit(grid, TOLERANCES))
    low_vm, high_vm, loading, low_mw, high_mw = (
        _Limits(*np.nonzero(rows[:, kinds == kind]), *(values[rows & (kinds == kind)] for values in each))
        for kind in range(len(TOLERANCES))
    )
    low_vm.require(problem, pick(vm, *low_vm[:2]) >= low_vm.bound, "low voltage")  # (9)
    high_vm.require(problem, pick(vm, *high_vm[:2]) <= high_vm.bound, "high voltage")  # (9)

    loading = loading._replace(tolerance=2 * loading.tolerance / loading.bound)
    for end in (0, 1):
        loading.require(problem, _squared_loading(problem, vm, va, loading, end) <= 1, f"overload {end}")  # (10)

    lowest_mw = _limited_output(problem, states, output_mw, low_mw, grid.min_p_mw)
    highest_mw = _limited_output(problem, states, output_mw, high_mw, grid.max_p_mw)
    low_mw.require(problem, lowest_mw >= low_mw.bound, "low output")  # (7)
    high_mw.require(problem, highest_mw <= high_mw.bound, "high output")  # (7)


class _Limits(NamedTuple):
    """The limits of one kind that get rows."""

    state: Ints
    item: Ints  # the bus, branch or unit
    bound: Floats
    tolerance: Floats

    def require(self, problem: Problem, condition: ca.MX, name: str) -> None:
        problem.require(condition, name, tolerance=self.tolerance)
        problem.state_of[name] = self.state


def _squared_loading(problem: Problem, vm: ca.MX, va: ca.MX, limits: _Limits, end: int) -> ca.MX:
    """At the first or second end of each branch, as a share of its rating."""
    circuit, (state, branch, rating, _), (percent_per_pu, apparent) = (
        problem.study.grid.circuit,
        limits,
        rating_of(problem.study),
    )
    here, far = circuit.from_bus[branch], circuit.to_bus[branch]
    here, far, own = (far, here, [3, 2]) if end else (here, far, [0, 1])
    per_rating = circuit.admittance[branch][:, own] * (percent_per_pu[branch, end] / rating)[:, None]
    ends = pick(vm, state, here), pick(vm, state, far), pick(va, state, here) - pick(va, state, far)
    admittance = [part for each in per_rating.T for part in (each.real, each.imag)]
    return problem.each(_squared_power if apparent else _squared_current, ends, admittance)[0]


def _limited_output(problem: Problem, states: States, output_mw: ca.MX, limits: _Limits, ends_mw: Floats) -> ca.MX:
    """With saturation a unit passes a P limit only when all do, as in `limits.limited_values`."""
    state, unit, *_ = limits
    if not (problem.study.saturation and len(state)):
        return pick(output_mw, state, unit)
    share = problem.study.grid.shares(states.flow.on)
    beyond_mw = ca.sum2(output_mw * (1.0 * (share > 0))) - np.where(share > 0, ends_mw, 0).sum(axis=1)
    return ends_mw[unit] + share[state, unit] * pick(beyond_mw, state, 0 * state)
