"""How the units answer an outage, in which nobody acts. A row of every expression here is one state."""

import casadi as ca
import numpy as np

from evlab.model.problem import Problem, incidence, pick
from evlab.model.states import States
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PU, Floats

_WIDEST_PU = 1e3  # a Q limit beyond this is as good as none
_HELD_PU = 1e-7  # a voltage this near its set-point is held
_FROZEN = 10.0  # a frozen state's weight. It has bent the rule once, and a higher weight cannot trap IPOPT further


def declare_governors(problem: Problem, states: States) -> ca.MX:
    """Each unit's MW: its intact output, and its part of a slack that makes up for the outage.

    Which units have saturated, and what those took first, comes from the power flow at the start.
    """
    grid, flow = problem.study.grid, states.flow
    participation = np.where(flow.solved[:, None], flow.participation, grid.shares(flow.on))
    taken_mw = np.nan_to_num(flow.p_mw - flow.on * flow.p_mw[states.step])
    start_mw, reach = taken_mw.sum(axis=1, keepdims=True), np.where(states.intact, 0, np.inf)
    slack = problem.variable("slack_mw", -reach, reach, start_mw, scale=problem.base_mva)
    intact_mw = incidence(states.step, len(problem.hours)) @ problem.output_mw
    return intact_mw * (1.0 * flow.on) + taken_mw + (slack - start_mw) * participation


def declare_voltage_regulators(problem: Problem, states: States, vm: ca.MX) -> ca.MX:
    """The Mvar at each bus that has units. They hold its set-point, unless they are at a Q limit.

    Then the voltage is `below` or `above` it: PV-PQ switching, written as a complementarity condition. That is not
    smooth, so the solver puts a penalty on its residual, `problem.complementarity`.
    """
    grid, flow = problem.study.grid, states.flow
    pooled = grid.unit_held[:, None] == np.arange(len(grid.held_bus))
    base, rebased = problem.base_mva, grid.base_mva / problem.base_mva
    least = np.where(flow.on, rebased * grid.circuit.min_q, 0).clip(-_WIDEST_PU, _WIDEST_PU) @ pooled
    most = np.where(flow.on, rebased * grid.circuit.max_q, 0).clip(-_WIDEST_PU, _WIDEST_PU) @ pooled
    least += _room_to_absorb(states, (most - least) * base) * (most - least)
    start_mvar = np.where(flow.solved[:, None], flow.q_mvar, flow.q_mvar[states.step]) @ pooled
    q = problem.variable("q_pu", least, most, start_mvar / base)  # (7)

    # In the intact grid a free set-point can follow the voltage instead, for as long as that stays within its range.
    low, high, set_pu = (each[states.step] for each in problem.variables["setpoint_pu"].arrays())
    held_pu, holding, follows = flow.vm_pu[:, grid.held_bus], least < most, states.intact & (low < high)
    follows_down = follows & (held_pu >= low - TOLERANCE_PU / 10)
    follows_up = follows & (held_pu <= high + TOLERANCE_PU / 10)
    below = problem.variable("below_pu", 0, holding & ~follows_down, set_pu - held_pu)
    above = problem.variable("above_pu", 0, holding & ~follows_up, held_pu - set_pu)

    state, bus = np.nonzero(holding)
    wanted = pick(problem.setpoint_pu, states.step[state], bus) + pick(above - below, state, bus)
    problem.equate(pick(vm, state, grid.held_bus[bus]), wanted, "set-point")
    residual = (below * (most - q) + above * (q - least)) * ca.sparsify(ca.DM(holding & ~states.frozen[:, None]))
    residual += (below + above) * (1.0 * follows)

    # A frozen state keeps at 0 whichever factor is 0 at the start. That is linear, so a high penalty does no harm.
    at_most, at_least = 1.0 * (held_pu < set_pu - _HELD_PU), 1.0 * (held_pu > set_pu + _HELD_PU)
    zeros = (most - q) * at_most + below * (1 - at_most) + (q - least) * at_least + above * (1 - at_least)
    residual += zeros * (_FROZEN * (holding & states.frozen[:, None]))
    problem.complementarity = ca.dot(ca.DM(states.strictness), ca.sum2(residual))
    return base * q


def _room_to_absorb(states: States, range_mvar: Floats) -> Floats:
    """The share of their reactive ranges that units keep unused at the lower end, as one column.

    At light load the voltage runs away once every unit absorbs all that it can, and further demand only hides that.
    So a state with a margin keeps as many Mvar in hand as it carries further MW.
    """
    share = states.margin * np.abs(states.flow.load_mw) / range_mvar.sum(axis=1).clip(TOLERANCE_MW)
    return share.clip(max=0.5)[:, None]
