"""Sensitivities by rows, for a study with hundreds of levers.

The core solves the Jacobian once for each decision, which gives the slope of every limit. After an outage only a few
limits matter, so here the transposed Jacobian is solved once for each of those, which gives all of its slopes.
"""

from dataclasses import dataclass, field, replace

import numba
import numpy as np

from evlab.dispatch import unit_settings
from evlab.grid import Circuit
from evlab.powerflow import Flow, Sensitivities, newton, power_flow
from evlab.powerflow.compiling import cached, options
from evlab.powerflow.elimination import Plan, plan_for
from evlab.powerflow.flow import controls_of, directions_of
from evlab.powerflow.newton import Directions, Work
from evlab.powerflow.searching import on_threads, work_for
from evlab.powerflow.sensitivities import At
from evlab.quantities import Complexes, Floats, Ints
from evlab.study import Study

_ROWS_AT_A_TIME = 2000


def flow_by_rows(study: Study, decisions: Floats, hour: Ints, outage: Ints, **settings: object) -> Flow:
    """`power_flow` for a list of states, whose sensitivities are worked out only as they are asked for."""
    flow = power_flow(study, decisions, hour, outage, **settings | {"sensitivities": False})  # type: ignore[arg-type]
    return replace(flow, _per_mw=_ByRows(study, decisions.copy(), flow))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _ByRows:
    """The methods of `Sensitivities`. A quantity is a `seed` on the unknowns of two buses, and one on the slack."""

    study: Study
    decisions: Floats  # (states, decisions)
    flow: Flow
    _firsts: dict[int, Sensitivities] = field(default_factory=dict)

    @property
    def slack_mw(self) -> Floats:
        """Only its shape is of use."""
        return np.broadcast_to(np.nan, self.decisions.shape)

    def first(self, count: int) -> Sensitivities:
        """The intact day needs every column, for the objectives' curvature."""
        if count not in self._firsts:
            states = self.decisions[:count], self.flow.hour[:count], self.flow.outage[:count]
            self._firsts[count] = power_flow(self.study, *states, sensitivities=True).per_mw
        return self._firsts[count]

    def of_buses(self, at: At, bus: Ints) -> Floats:
        return self._rows(at[0], np.c_[bus, bus], 1j * self.flow.vm_pu[*at, bus][:, None] * [1, 0], 0.0)

    def of_branches(self, at: At, branch: Ints) -> Floats:
        grid, each = self.study.grid, np.arange(len(branch))
        ends = np.c_[grid.circuit.from_bus[branch], grid.circuit.to_bus[branch]]
        weights = grid.circuit.admittance[branch].reshape(-1, 2, 2) * grid.percent_per_pu[branch, :, None]
        parts = weights * self.flow.voltage[at[0][:, None], ends][:, None]  # (rows, measured end, bus)
        parts = parts[each, np.abs(parts.sum(axis=2)).argmax(axis=1)] * (branch != self.flow.outage[at])[:, None]
        along = parts * (current := parts.sum(axis=1, keepdims=True)).conj() / np.maximum(np.abs(current), 1e-9)
        return self._rows(at[0], ends, 1j * along, 0.0)

    def of_units(self, at: At, unit: Ints) -> Floats:
        grid, on, outputs = self.study.grid, self.flow.on[at], self.study.lever_columns[0]
        share = (on * grid.unit_share)[np.arange(len(unit)), unit] / (on @ grid.unit_share)
        slopes = self._rows(at[0], np.zeros((len(unit), 2), int), np.zeros((len(unit), 2), complex), share)
        slopes *= grid.base_mva
        slopes[:, outputs] += (unit[:, None] == self._output_unit) * on[:, self._output_unit]
        return slopes

    @property
    def _output_unit(self) -> Ints:
        assert self.study.levers is not None
        return self.study.levers.output_unit

    def _rows(self, state: Ints, buses: Ints, seed: Complexes, slack: Floats | float) -> Floats:
        study, grid, flow, width = self.study, self.study.grid, self.flow, self.decisions.shape[1]
        control = controls_of(grid, flow.on, unit_settings(study, self.decisions, flow.hour)[1])
        circuit, plan = grid.circuit._replace(unit_bus=grid.held_bus), plan_for(grid)
        known = circuit, plan, directions_of(study, width), flow.outage, control, flow.voltage
        asked = state, buses.astype(np.int64), seed, slack + np.zeros(len(state))
        slopes = np.empty((len(state), width))

        def solve(part: slice) -> None:
            solve_rows(*known, *(np.ascontiguousarray(each[part]) for each in asked), slopes[part], work_for(plan))

        on_threads(solve, [slice(first, first + _ROWS_AT_A_TIME) for first in range(0, len(state), _ROWS_AT_A_TIME)])
        slopes[:, study.lever_columns[0]] *= flow.on[:, self._output_unit][state]
        return slopes


_inner = numba.njit(**options(inner=True))


@_inner
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@_inner
def _transposed(blocks: Complexes, block: int, x: complex) -> complex:
    return complex(_dot(blocks[block, 0], x), _dot(blocks[block, 1], x))


@_inner
def _substitute_transposed(plan: Plan, work: Work, slack: float) -> None:
    """The steps of the kernel's substitution, each transposed and in reverse order."""
    buses, step = len(plan.order), work.step
    for position in range(buses - 1):
        bus = plan.order[position]
        slack -= _dot(work.share[bus], step[bus])
        for link in range(plan.first_link[position], plan.first_link[position + 1]):
            step[plan.later_bus[link]] -= _transposed(work.blocks, numba.uint64(buses + 2 * link), step[bus])
    step[plan.order[buses - 1]] = complex(slack, step[plan.order[buses - 1]].imag)
    for position in range(buses - 1, -1, -1):
        bus = plan.order[position]
        x = step[bus]
        for link in range(plan.first_link[position], plan.first_link[position + 1]):
            x -= _transposed(work.blocks, numba.uint64(buses + 2 * link + 1), step[plan.later_bus[link]])
        step[bus] = _transposed(work.blocks, numba.uint64(bus), x)


@cached
def solve_rows(
    circuit: Circuit,
    plan: Plan,
    directions: Directions,
    outage: Ints,
    control: Floats,
    voltage: Complexes,
    state: Ints,
    buses: Ints,
    seed: Complexes,
    slack: Floats,
    slopes: Floats,
    work: Work,
) -> None:
    """Fill a row of `slopes` for each seed. Rows of one state that follow each other share its factors."""
    for row in range(len(state)):
        at = state[row]
        if row == 0 or at != state[row - 1]:
            newton.factorise_at(circuit, plan, outage[at], control[at], voltage[at], work)
        for bus in range(len(work.step)):
            work.step[bus] = 0j
        for end in range(2):
            work.step[buses[row, end]] += seed[row, end]
        _substitute_transposed(plan, work, slack[row])
        for k in range(len(directions.bus)):
            slopes[row, k] = _dot(work.step[directions.bus[k]], newton.push(directions, k, voltage[at], work))
