"""The AC power flow equations. Numbers in brackets are the paper's. A row of every expression here is one state."""

import casadi as ca
import numpy as np

from evlab.limits import KEPT
from evlab.model.branches import branch_power
from evlab.model.grid_limits import require_limits
from evlab.model.problem import Problem, diagonal, incidence
from evlab.model.regulation import declare_governors, declare_voltage_regulators
from evlab.model.states import States
from evlab.quantities import TOLERANCE_PU, Bools

_SHED_SHARE = 1e-5  # of the demand: to leave this much unserved counts as one tolerance
_LOWEST_PU, _HIGHEST_PU = 0.3, 2.0  # these only keep the solver away from solutions that mean nothing


def declare_network(problem: Problem, states: States) -> None:
    """The voltages, the balance at each bus and the limits, in every state."""
    grid, steps = problem.study.grid, len(problem.hours)
    circuit, buses, base = grid.circuit, len(grid.bus_names), problem.base_mva
    at_from, at_to = incidence(circuit.from_bus, buses), incidence(circuit.to_bus, buses)
    vm, va, bounded = _voltages(problem, states)

    # What enters each bus.
    output_mw = declare_governors(problem, states)
    output_mvar = declare_voltage_regulators(problem, states, vm)
    shed_mw, shed_mvar = _shedding(problem, states)
    own_step = incidence(states.step, steps)
    p_in = (own_step @ problem.injected_mw + output_mw @ incidence(circuit.unit_bus, buses) + shed_mw) / base
    q_in = (own_step @ problem.injected_mvar + output_mvar @ incidence(grid.held_bus, buses) + shed_mvar) / base

    # What leaves it. A branch that is out has no admittance.
    in_service = np.arange(len(grid.branch_names)) != states.flow.outage[:, None]
    admittance = [part * in_service for y in circuit.admittance.T * (grid.base_mva / base) for part in (y.real, y.imag)]
    ends = vm @ at_from.T, vm @ at_to.T, va @ (at_from - at_to).T
    p_from, q_from, p_to, q_to = problem.each(branch_power, ends, admittance)
    p_shunt, q_shunt = _shunt_power(problem, vm)

    problem.equate(p_in, p_from @ at_from + p_to @ at_to + p_shunt, "active balance")  # (8)
    problem.equate(q_in, q_from @ at_from + q_to @ at_to + q_shunt, "reactive balance")  # (8)
    require_limits(problem, states, states.watched & ~bounded, vm, va, output_mw)  # (7), (9), (10)

    problem.vm_pu = vm[:steps, :]
    problem.flow_mw = base * p_from[:steps, :]
    problem.losses_mw = base * ca.sum2(p_from + p_to)[:steps]


def _voltages(problem: Problem, states: States) -> tuple[ca.MX, ca.MX, Bools]:
    """Magnitudes and angles, and which limits are their bounds.

    A bound costs a solver far less than a row. The start keeps these ones, so they cannot make a problem infeasible.
    """
    grid, flow, buses = problem.study.grid, states.flow, len(problem.study.grid.bus_names)
    start = np.where(flow.solved[:, None], flow.voltage, flow.voltage[states.step])
    start = np.where(np.isnan(start), grid.flat_start, start)

    bounded = states.intact & (states.excess <= KEPT / 10)
    bounded[:, 2 * buses :] = False
    low, high = np.hsplit(np.where(bounded, states.bound, np.nan)[:, : 2 * buses], 2)
    low, high = np.fmax(low - TOLERANCE_PU / 100, _LOWEST_PU), np.fmin(high + TOLERANCE_PU / 100, _HIGHEST_PU)
    vm = problem.variable("vm_pu", np.minimum(low, high), high, np.abs(start))  # (9)

    angle = np.angle(grid.flat_start) + np.angle(start / grid.flat_start)
    reach = np.where(np.arange(buses) == grid.plan, 0, np.inf)  # the reference bus keeps its angle
    return vm, problem.variable("va_rad", angle - reach, angle + reach, angle), bounded


def _shunt_power(problem: Problem, vm: ca.MX) -> tuple[ca.MX, ca.MX]:
    shunt = problem.study.grid.circuit.shunt * (problem.study.grid.base_mva / problem.base_mva)
    buses = np.flatnonzero(shunt)
    at = incidence(buses, len(shunt))
    (squared,) = problem.each(lambda v: [v**2], [vm @ at.T])
    return squared @ diagonal(shunt.real[buses]) @ at, squared @ diagonal(-shunt.imag[buses]) @ at


def _shedding(problem: Problem, states: States) -> tuple[ca.MX, ca.MX]:
    """Demand that is not served, spread over the buses. None may be, but it keeps a collapsed state solvable."""
    injected_mw, injected_mvar = problem.at_start(problem.injected_mw, problem.injected_mvar)
    demand_mw = (-injected_mw).clip(1e-6)[states.step]
    demand_mvar = np.where(injected_mw < 0, -injected_mvar, 0)[states.step]
    total_mw = demand_mw.sum(axis=1, keepdims=True)

    shed = problem.variable("shed_mw", np.full(len(total_mw), -np.inf), np.inf, scale=problem.base_mva)
    tolerance = _SHED_SHARE * total_mw.clip(total_mw.max() / 100)
    problem.require(shed == -states.margin[:, None] * total_mw, "demand", tolerance=tolerance)
    problem.state_of["demand"] = np.arange(len(total_mw))
    return shed * (demand_mw / total_mw), shed * (demand_mvar / total_mw)
