"""The batched AC power flow (8): distributed slack, two-way Q limits, and sensitivities to charging."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evlab.dispatch import charging_directions_mva, injections_mva, unit_setpoints_mw
from evlab.grid import INTACT, Grid
from evlab.powerflow.elimination import plan_for
from evlab.powerflow.newton import States, Work, solve_states
from evlab.quantities import HOURS, Bools, Complexes, Floats, Ints
from evlab.study import Study

_NEAR_PU = 0.05  # the mismatch under which Q limits switch
_CAREFUL_PU = 1e-6  # the same on a second attempt
_THREADED = 100_000  # states x buses from which threads repay their start


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives per MW of each aggregator's charging. Each has the shape of its `Flow` field, then (aggregators,)."""

    vm_pu: Floats
    loading_percent: Floats
    p_mw: Floats
    losses_mw: Floats
    voltage: Complexes


@dataclass(frozen=True, eq=False)
class Flow:
    """Solved states. `...` is the shape of the batch; a state with no solution holds NaN."""

    hour: Ints  # (...)
    outage: Ints  # (...) the position of the branch that is out, or INTACT
    solved: Bools  # (...)
    voltage: Complexes  # (..., buses) pu
    vm_pu: Floats  # (..., buses)
    loading_percent: Floats  # (..., branches) of the normal rating, at the worse end
    p_mw: Floats  # (..., units)
    q_mvar: Floats  # (..., units)
    at_q_limit: Ints  # (..., units) +1 upper, -1 lower, 0 holding its voltage
    losses_mw: Floats  # (...)
    load_mw: Floats  # (...) charging included
    _per_mw: Sensitivities | None

    @property
    def per_mw(self) -> Sensitivities:
        """The sensitivities to charging."""
        if self._per_mw is None:
            raise ValueError("this flow has no sensitivities: call power_flow(..., sensitivities=True)")
        return self._per_mw


def power_flow(
    study: Study,
    charging_mw: ArrayLike,
    hour: ArrayLike = range(HOURS),
    outage: ArrayLike = INTACT,
    *,
    sensitivities: bool = False,
) -> Flow:
    """Solve a batch of states. `charging_mw` has shape (..., aggregators); `hour` and `outage` broadcast with `...`.

    power_flow(study, schedule)                   the intact day
    power_flow(study, schedule[18], 18, [3, 4])   one hour, two outages
    power_flow(study, many_points, 18, 3)         one state at many levels of charging
    """
    grid, base = study.grid, study.grid.base_mva
    charging, hours, outages = np.asarray(charging_mw, float), np.asarray(hour, np.int64), np.asarray(outage, np.int64)
    setpoints_mw, directions = unit_setpoints_mw(study), charging_directions_mva(study) / base
    charging = charging + np.zeros(len(directions))
    power = injections_mva(study, setpoints_mw)[hours] / base + np.einsum("...a,ab->...b", charging, directions)
    cases = np.arange(power.size // power.shape[-1]).reshape(power.shape[:-1])
    cases, hours, outages = np.broadcast_arrays(cases, hours, outages)
    power = power.reshape(-1, power.shape[-1])

    # Every outage starts from its own intact state, so an answer never depends on what was solved before.
    wanted = directions if sensitivities else directions[:0]
    if (outages == INTACT).all() and cases.size == len(power):
        states = _solve(grid, power, outages.ravel(), wanted)
    else:
        intact = _solve(grid, power, np.full(len(power), INTACT), directions[:0])
        states = _solve(grid, power[cases.ravel()], outages.ravel(), wanted, (intact, cases.ravel()))

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(cases.shape + values.shape[1:])

    if not states.solved.all():
        for values in (states.voltage, states.slack, states.unit_q, states.losses, states.current, states.d_slack):
            values[~states.solved] = np.nan
    voltage, share = shaped(states.voltage), grid.circuit.share[grid.circuit.unit_bus]
    per_mw = None
    if sensitivities:
        d_voltage = shaped(states.d_voltage).swapaxes(-1, -2)
        per_mw = _sensitivities(grid, outages, voltage, d_voltage, shaped(states.d_slack) * base)
    return Flow(
        hour=hours,
        outage=outages,
        solved=shaped(states.solved),
        voltage=voltage,
        vm_pu=np.abs(voltage),
        loading_percent=shaped(states.current),
        p_mw=setpoints_mw[hours] + shaped(states.slack)[..., None] * base * share,
        q_mvar=shaped(states.unit_q) * base,
        at_q_limit=shaped(states.pinned),
        losses_mw=shaped(states.losses) * base,
        load_mw=study.load_factor[hours] * grid.case_load_mva.real.sum() + charging.sum(axis=-1),
        _per_mw=per_mw,
    )


def _solve(
    grid: Grid, power: Complexes, outage: Ints, directions: Complexes, start: tuple[States, Ints] | None = None
) -> States:
    """Solve from the given rows of other states, or from a flat start. What fails is tried again with more care."""
    states = _flat_states(grid, power, outage, len(directions))
    if start is not None:
        known, rows = start
        usable = slice(None) if known.solved.all() else known.solved[rows]
        states.voltage[usable], states.slack[usable] = known.voltage[rows[usable]], known.slack[rows[usable]]
        states.pinned[usable] = known.pinned[rows[usable]]
    _run(grid, directions, _NEAR_PU, states)
    if not states.solved.all():
        failed = ~states.solved
        again = _flat_states(grid, power[failed], outage[failed], len(directions))
        _run(grid, directions, _CAREFUL_PU, again)
        for values, new in zip(states[2:], again[2:], strict=True):
            values[failed] = new
    return states


def _flat_states(grid: Grid, power: Complexes, outage: Ints, directions: int) -> States:
    (count, buses), units = power.shape, len(grid.unit_index)
    voltage = grid.flat_start * grid.circuit.setpoint.mean()
    voltage[grid.circuit.unit_bus] = grid.flat_start[grid.circuit.unit_bus] * grid.circuit.setpoint
    return States(
        power=np.ascontiguousarray(power),
        outage=np.array(outage),
        voltage=np.repeat(voltage[None], count, axis=0),
        slack=np.zeros(count),
        pinned=np.zeros((count, units), np.int64),
        solved=np.zeros(count, bool),
        unit_q=np.empty((count, units)),
        losses=np.empty(count),
        current=np.empty((count, len(grid.branch_names))),
        d_voltage=np.zeros((count, directions, buses), complex),
        d_slack=np.zeros((count, directions)),
    )


def _run(grid: Grid, directions: Complexes, near_pu: float, states: States) -> None:
    """Call the compiled loop; a large batch is split between threads."""
    (count, buses), plan = states.power.shape, plan_for(grid)

    def run(part: States) -> None:
        blocks = np.empty((buses + 2 * len(plan.later_bus), 2), complex)
        share, flowing, step = np.empty((3, buses), complex)
        work = Work(blocks, share, flowing, step, np.ones(buses))
        solve_states(grid.circuit, plan, grid.percent_per_pu, directions, near_pu, part, work)

    if count * buses < _THREADED or (threads := _threads()) == 1:
        run(states)
        return
    size = max(_THREADED // buses // 10, 1)
    parts = [States._make(values[first : first + size] for values in states) for first in range(0, count, size)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, parts))


def _threads() -> int:
    """The cores to use: all of them up to 8, unless OMP_NUM_THREADS asks for fewer."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(asked) if asked.isdigit() else 8, os.cpu_count() or 1))


def _sensitivities(
    grid: Grid, outage: Ints, voltage: Complexes, d_voltage: Complexes, d_slack: Floats
) -> Sensitivities:
    """Carry the change of the bus voltages through to everything that has a limit or a cost."""
    circuit = grid.circuit
    f, t, y = circuit.from_bus, circuit.to_bus, circuit.admittance
    at_from = y[:, 0] * voltage[..., f] + y[:, 1] * voltage[..., t]
    at_to = y[:, 2] * voltage[..., f] + y[:, 3] * voltage[..., t]
    from_is_worse = np.abs(at_from) * grid.percent_per_pu[:, 0] > np.abs(at_to) * grid.percent_per_pu[:, 1]
    current = np.where(from_is_worse, at_from, at_to)
    # d|I| = Re(conj(I) dI) / |I|, and the same for |V|
    along = np.where(from_is_worse, *grid.percent_per_pu.T) / np.maximum(np.abs(current), 1e-12) * current.conj()
    along *= np.arange(len(f)) != outage[..., None]
    by_from, by_to = (
        along * np.where(from_is_worse, y[:, 0], y[:, 2]),
        along * np.where(from_is_worse, y[:, 1], y[:, 3]),
    )
    vm_d_vm = (voltage.conj()[..., None] * d_voltage).real
    # The slack pays for the charging, the shunts and the losses.
    d_shunts = 2 * grid.base_mva * np.einsum("b,...ba->...a", circuit.shunt.real, vm_d_vm)
    return Sensitivities(
        vm_pu=vm_d_vm / np.abs(voltage)[..., None],
        loading_percent=(by_from[..., None] * d_voltage[..., f, :] + by_to[..., None] * d_voltage[..., t, :]).real,
        p_mw=circuit.share[circuit.unit_bus, None] * d_slack[..., None, :],
        losses_mw=d_slack - 1 - d_shunts,
        voltage=d_voltage,
    )
