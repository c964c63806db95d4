"""Newton's method for the power flow equations (8), compiled with numba. `flow` is its public face.

One complex number holds a bus's two equations, P + jQ, and another its two unknowns: the change of angle
+ j the relative change of voltage. A 2 x 2 block of the Jacobian is a pair of complex columns.
The reference bus has no angle to find, so the distributed slack takes that place among the unknowns.
"""

import math
from typing import NamedTuple

import numba

from evlab.grid import Circuit
from evlab.powerflow.compiling import cached, options
from evlab.powerflow.elimination import Plan
from evlab.quantities import Bools, Complexes, Floats, Ints

CONVERGED_PU = 1e-8
BRINK_PU = 1e-7
MAX_STEPS = 60
_ROUNDING_PU = 1e-12


class States(NamedTuple):
    """A batch of states in per unit, a row each. Solving changes all but the first four in place."""

    power: Complexes  # (states, buses) injected, before the slack and the units' reactive power
    control: Floats  # (states, held buses, 3) their units' set-point, least Q and most Q
    governor: Floats  # (states, units, 3) each one's share of the slack, and the least and most of it that it can take
    outage: Ints  # (states,)
    voltage: Complexes  # (states, buses)
    slack: Floats  # (states,) the power that the units share
    taken: Floats  # (states, units) each one's part of it
    participation: Floats  # (states, units) each one's part of a little more
    pinned: Ints  # (states, held buses) +1 at the upper Q limit, -1 at the lower, 0 holding its voltage
    solved: Bools  # (states,)
    held_q: Floats  # (states, held buses)
    losses: Floats  # (states,)
    loading: Floats  # (states, branches) in percent, at the worse end
    d_voltage: Complexes  # (states, directions, buses) per unit of each direction
    d_slack: Floats  # (states, directions)


class Directions(NamedTuple):
    """The changes whose effects are wanted. Each is made at one bus."""

    bus: Ints  # (directions,)
    power: Complexes  # injected
    voltage: Floats  # of the set-point


class Rating(NamedTuple):
    """How a branch's loading is measured."""

    percent_per_pu: Floats  # (branches, 2) at each end
    apparent: bool  # of power, or else of current


class Work(NamedTuple):
    """Arrays that are reused from state to state."""

    held_bus: Ints  # the buses that have units, each once
    blocks: Complexes  # (buses + 2 links, 2) the Jacobian, then its factors
    share: Complexes  # (buses,) the Jacobian's column for the slack
    flowing: Complexes  # (buses,) the power that leaves each bus at the present voltages
    step: Complexes  # (buses,) a right-hand side, then the solution
    free: Floats  # (buses,) 0 where a unit holds the voltage, else 1


_inner = numba.njit(**options(inner=True))


@_inner
def _times(first: complex, second: complex, x: complex) -> complex:
    """A block, given by its columns, times a vector."""
    return complex(first.real * x.real + second.real * x.imag, first.imag * x.real + second.imag * x.imag)


@_inner
def _size(x: complex) -> float:
    return math.sqrt(x.real**2 + x.imag**2)


@_inner
def _sum_flows(circuit: Circuit, outage: int, voltage: Complexes, flowing: Complexes) -> None:
    """The sums of (8): the power that leaves each bus through its branches and its shunt."""
    for bus in range(len(voltage)):
        flowing[bus] = voltage[bus] * (circuit.shunt[bus] * voltage[bus]).conjugate()
    y = circuit.admittance
    for branch in range(len(y)):
        if branch != outage:
            f, t = numba.uint64(circuit.from_bus[branch]), numba.uint64(circuit.to_bus[branch])
            flowing[f] += voltage[f] * (y[branch, 0] * voltage[f] + y[branch, 1] * voltage[t]).conjugate()
            flowing[t] += voltage[t] * (y[branch, 2] * voltage[f] + y[branch, 3] * voltage[t]).conjugate()


@_inner
def _build_jacobian(circuit: Circuit, plan: Plan, outage: int, factors: Floats, voltage: Complexes, work: Work) -> None:
    """With s = V_i conj(Y_ij V_j), block (i, j) has the columns -js and s. A held voltage replaces a Q row."""
    blocks, free = work.blocks, work.free
    for block in range(len(blocks)):
        blocks[block, 0] = blocks[block, 1] = 0j
    for branch in range(len(circuit.admittance)):
        if branch != outage:
            i, j = numba.uint64(circuit.from_bus[branch]), numba.uint64(circuit.to_bus[branch])
            for end in range(2):
                s = voltage[i] * (circuit.admittance[branch, 1 + end] * voltage[j]).conjugate()
                block = plan.branch_blocks[branch, end]
                blocks[block, 0] += complex(s.imag, -s.real * free[i])
                blocks[block, 1] += complex(s.real, s.imag * free[i])
                blocks[i, 0] += s
                i, j = j, i
    for bus in range(len(voltage)):
        s = blocks[bus, 0]
        own = work.flowing[bus] + work.flowing[bus] - s
        blocks[bus, 0] = complex(-s.imag, s.real * free[bus])
        blocks[bus, 1] = complex(own.real, own.imag if free[bus] else 1.0)
        work.share[bus] = 0j
    for unit in range(len(factors)):
        work.share[circuit.unit_bus[unit]] -= factors[unit]


@_inner
def _factorise(plan: Plan, blocks: Complexes, share: Complexes) -> None:
    """Gaussian elimination in place. Each diagonal block is replaced by its inverse."""
    buses, update = len(plan.order), 0
    for position in range(buses):
        bus = plan.order[position]
        a, b = share[bus] if position == buses - 1 else blocks[bus, 0], blocks[bus, 1]
        scale = 1.0 / (a.real * b.imag - a.imag * b.real)
        a, b = complex(b.imag * scale, -a.imag * scale), complex(-b.real * scale, a.real * scale)
        blocks[bus, 0], blocks[bus, 1], share[bus] = a, b, _times(a, b, share[bus])
        first, last = plan.first_link[position], plan.first_link[position + 1]
        for link in range(first, last):
            above = numba.uint64(buses + 2 * link)
            blocks[above, 0], blocks[above, 1] = _times(a, b, blocks[above, 0]), _times(a, b, blocks[above, 1])
        for link in range(first, last):
            below = numba.uint64(buses + 2 * link + 1)
            a, b = blocks[below, 0], blocks[below, 1]
            share[plan.later_bus[link]] -= _times(a, b, share[bus])
            for other in range(first, last):
                above, target = numba.uint64(buses + 2 * other), plan.updated[numba.uint64(update)]
                blocks[target, 0] -= _times(a, b, blocks[above, 0])
                blocks[target, 1] -= _times(a, b, blocks[above, 1])
                update += 1


@_inner
def _substitute(plan: Plan, blocks: Complexes, share: Complexes, step: Complexes) -> float:
    """Solve the factorised system for `step` in place, and return the change of the slack."""
    buses = len(plan.order)
    for position in range(buses):
        bus = plan.order[position]
        step[bus] = x = _times(blocks[bus, 0], blocks[bus, 1], step[bus])
        for link in range(plan.first_link[position], plan.first_link[position + 1]):
            below = numba.uint64(buses + 2 * link + 1)
            step[plan.later_bus[link]] -= _times(blocks[below, 0], blocks[below, 1], x)
    reference = plan.order[buses - 1]
    slack, step[reference] = step[reference].real, complex(0.0, step[reference].imag)
    for position in range(buses - 2, -1, -1):
        bus = plan.order[position]
        x = step[bus] - complex(share[bus].real * slack, share[bus].imag * slack)
        for link in range(plan.first_link[position], plan.first_link[position + 1]):
            above = numba.uint64(buses + 2 * link)
            x -= _times(blocks[above, 0], blocks[above, 1], step[plan.later_bus[link]])
        step[bus] = x
    return slack


@_inner
def _share_out(governor: Floats, slack: float, taken: Floats, participation: Floats) -> None:
    """Divide the slack by the units' shares. One that reaches a P limit stays there, and the others share the rest.

    Each pass holds the units on the side that is passed by more, as those stay held whatever the others do.
    """
    least = most = 0.0
    for unit in range(len(taken)):
        taken[unit], participation[unit] = 0.0, governor[unit, 0]
        least, most = least + governor[unit, 1], most + governor[unit, 2]
    if not least < slack < most:  # no unit has room, so all pass their limits together
        side, rest = (2, slack - most) if slack >= most else (1, slack - least)
        for unit in range(len(taken)):
            taken[unit] = governor[unit, side] + participation[unit] * rest
        return
    while True:
        above = below = kept = 0.0
        for unit in range(len(taken)):
            if participation[unit] > 0:
                taken[unit] = participation[unit] * slack
                above += max(taken[unit] - governor[unit, 2], 0.0)
                below += max(governor[unit, 1] - taken[unit], 0.0)
        if above + below < _ROUNDING_PU:
            return
        side, sign = (2, 1.0) if above >= below else (1, -1.0)
        for unit in range(len(taken)):
            if participation[unit] > 0 and sign * (taken[unit] - governor[unit, side]) > 0:
                taken[unit], participation[unit] = governor[unit, side], 0.0
                slack -= taken[unit]
            kept += participation[unit]
        for unit in range(len(taken)):
            participation[unit] = participation[unit] / kept if kept > 0 else governor[unit, 0]
        if kept == 0:  # only rounding can hold them all
            return


@_inner
def _mismatch(circuit: Circuit, states: States, state: int, work: Work) -> float:
    """Put what each equation lacks in `work.step`, and return the largest."""
    step, pinned, control = work.step, states.pinned[state], states.control[state]
    for bus in range(len(step)):
        step[bus] = states.power[state, bus] - work.flowing[bus]
    _share_out(states.governor[state], states.slack[state], states.taken[state], states.participation[state])
    for unit in range(len(circuit.unit_bus)):
        step[circuit.unit_bus[unit]] += states.taken[state, unit]
    for unit in range(len(pinned)):
        bus = work.held_bus[unit]
        states.held_q[state, unit] = -step[bus].imag
        if control[unit, 1] == control[unit, 2]:  # with no reactive range, or none running, it holds no voltage
            pinned[unit] = 1
        work.free[bus] = 1.0 if pinned[unit] else 0.0
        if pinned[unit]:
            step[bus] += complex(0.0, control[unit, 2] if pinned[unit] > 0 else control[unit, 1])
        else:
            step[bus] = complex(step[bus].real, control[unit, 0] / _size(states.voltage[state, bus]) - 1)
    largest = 0.0
    for bus in range(len(step)):
        size = abs(step[bus].real) + abs(step[bus].imag)
        largest = largest if size <= largest else size
    return largest


@_inner
def _switch(work: Work, control: Floats, voltage: Complexes, unit_q: Floats, pinned: Ints) -> bool:
    """The Q limits of (7). Units are freed only in a step that pins none, which keeps them from cycling."""
    changed = False
    for unit in range(len(pinned)):
        above = unit_q[unit] > control[unit, 2] + CONVERGED_PU
        if not pinned[unit] and (above or unit_q[unit] < control[unit, 1] - CONVERGED_PU):
            pinned[unit], changed = 1 if above else -1, True
    if changed:
        return True
    for unit in range(len(pinned)):
        rise = _size(voltage[work.held_bus[unit]]) - control[unit, 0]
        if pinned[unit] * rise > CONVERGED_PU and control[unit, 1] < control[unit, 2]:
            pinned[unit], changed = 0, True
    return changed


@_inner
def _move(voltage: Complexes, step: Complexes) -> bool:
    """Take the step, and say whether the voltages are still plausible."""
    for bus in range(len(voltage)):
        angle, size = step[bus].real, 1 + step[bus].imag
        if abs(angle) < 0.05:  # the series is quicker than a sine, and the next step mends its error
            turn = complex(size * (1 - angle * angle / 2), size * angle * (1 - angle * angle / 6))
        else:
            turn = complex(size * math.cos(angle), size * math.sin(angle))
        voltage[bus] *= turn
        if not (size > 0 and 0.01 < voltage[bus].real ** 2 + voltage[bus].imag ** 2 < 9):
            return False
    return True


@_inner
def _measure(circuit: Circuit, rating: Rating, states: States, state: int) -> None:
    """Branch loadings for (10) and losses for (3)."""
    y, voltage, losses = circuit.admittance, states.voltage[state], 0.0
    for branch in range(len(y)):
        states.loading[state, branch] = 0.0
        if branch != states.outage[state]:
            f, t = voltage[numba.uint64(circuit.from_bus[branch])], voltage[numba.uint64(circuit.to_bus[branch])]
            a, b = y[branch, 0] * f + y[branch, 1] * t, y[branch, 2] * f + y[branch, 3] * t
            losses += f.real * a.real + f.imag * a.imag + t.real * b.real + t.imag * b.imag
            at_from = (a.real**2 + a.imag**2) * rating.percent_per_pu[branch, 0] ** 2
            at_to = (b.real**2 + b.imag**2) * rating.percent_per_pu[branch, 1] ** 2
            if rating.apparent:
                at_from, at_to = at_from * (f.real**2 + f.imag**2), at_to * (t.real**2 + t.imag**2)
            states.loading[state, branch] = math.sqrt(at_from if at_from > at_to else at_to)
    states.losses[state] = losses


@_inner
def _factorise_at(circuit: Circuit, plan: Plan, states: States, state: int, work: Work) -> None:
    """The Jacobian at a solution. A unit that is just on its Q limit still answers to its set-point."""
    outage, control, voltage = states.outage[state], states.control[state], states.voltage[state]
    for unit in range(len(control)):
        away = abs(_size(voltage[work.held_bus[unit]]) - control[unit, 0]) >= BRINK_PU
        work.free[work.held_bus[unit]] = away or control[unit, 1] == control[unit, 2]
    _sum_flows(circuit, outage, voltage, work.flowing)
    _build_jacobian(circuit, plan, outage, states.participation[state], voltage, work)
    _factorise(plan, work.blocks, work.share)


@_inner
def _push(directions: Directions, k: int, voltage: Complexes, work: Work) -> complex:
    """What direction k adds to the two equations of its bus."""
    bus, power = directions.bus[k], directions.power[k]
    return complex(power.real, power.imag if work.free[bus] else directions.voltage[k] / _size(voltage[bus]))


@cached
def solve_states(
    circuit: Circuit, plan: Plan, weight: Rating, directions: Directions, near_pu: float, states: States, work: Work
) -> None:
    """Solve each state from the voltages that it holds. Q limits switch once the mismatch is under `near_pu`.

    The Jacobian at the solution gives the response to each direction.
    """
    for state in range(len(states.outage)):
        outage, control, voltage, solved = states.outage[state], states.control[state], states.voltage[state], False
        last = 0.0  # the mismatch before the last step, or 0 when the factors are of no use
        for _ in range(MAX_STEPS):
            _sum_flows(circuit, outage, voltage, work.flowing)
            mismatch = _mismatch(circuit, states, state, work)
            if mismatch < near_pu and _switch(work, control, voltage, states.held_q[state], states.pinned[state]):
                mismatch, last = _mismatch(circuit, states, state, work), 0.0
            elif mismatch < CONVERGED_PU:
                solved = True
                break
            if mismatch > 0.02 * last:  # while the old factors gain nearly two digits a step, keep them
                _build_jacobian(circuit, plan, outage, states.participation[state], voltage, work)
                _factorise(plan, work.blocks, work.share)
            last = mismatch
            states.slack[state] += _substitute(plan, work.blocks, work.share, work.step)
            if not _move(voltage, work.step):
                break
        states.solved[state] = solved
        _measure(circuit, weight, states, state)
        if solved and len(directions.bus):
            _factorise_at(circuit, plan, states, state, work)
            for k in range(len(directions.bus)):
                for bus in range(len(voltage)):
                    work.step[bus] = 0j
                work.step[directions.bus[k]] = _push(directions, k, voltage, work)
                states.d_slack[state, k] = _substitute(plan, work.blocks, work.share, work.step)
                for bus in range(len(voltage)):
                    states.d_voltage[state, k, bus] = voltage[bus] * complex(work.step[bus].imag, work.step[bus].real)
