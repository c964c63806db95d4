"""The searches for a power flow solution. A state has none only when all three fail."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread
from typing import Any

import numpy as np

from evlab.grid import Grid
from evlab.powerflow.elimination import Plan, plan_for
from evlab.powerflow.newton import Directions, Rating, States, Work, solve_states
from evlab.quantities import Bools, Complexes, Floats, Ints
from evlab.study import Study

MAX_THREADS = 8
_NEAR_PU = 0.05  # the mismatch under which Q limits switch
_CAREFUL_PU = 1e-6  # the same in the later searches
_THREADED = 100_000  # states x buses from which threads repay their start
_SHORTEST = 1 / 64  # of a continuation's steps
_HANDOVERS = 6  # units tried where a continuation stops short
_NO_DIRECTIONS = Directions(np.zeros(0, np.int64), np.zeros(0, complex), np.zeros(0))


def search(
    study: Study,
    power: Complexes,
    control: Floats,
    governor: Floats,
    outage: Ints,
    thorough: bool | Bools | np.bool_,
    directions: Directions | None = None,
    start: tuple[States, Ints] | None = None,
) -> States:
    """Solve from the given rows of other states, then from a flat start with more care, then by continuation."""
    directions = directions or _NO_DIRECTIONS
    given = power, control, governor, outage
    states = _flat_states(study.grid, given, len(directions.bus))
    if start is not None:
        known, rows = start
        usable = slice(None) if known.solved.all() else known.solved[rows]
        states.voltage[usable], states.slack[usable] = known.voltage[rows[usable]], known.slack[rows[usable]]
        states.pinned[usable] = known.pinned[rows[usable]]
    _run(study, directions, _NEAR_PU, states)
    for continuing, wanted in ((False, True), (True, thorough)):
        if len(failed := np.flatnonzero(~states.solved & wanted)):
            again = _flat_states(study.grid, [each[failed] for each in given], len(directions.bus))
            if continuing:
                arrived = _continue(study, again)
                failed, again = failed[arrived], _rows(again, arrived)
            _run(study, directions, _CAREFUL_PU, again)
            for values, new in zip(states, again, strict=True):
                values[failed] = new
    if not states.solved.all():
        for values in (states.voltage, states.taken, states.held_q, states.losses, states.loading, states.d_slack):
            values[~states.solved] = np.nan
    return states


def _continue(study: Study, states: States) -> Ints:
    """Walk each state in from one that solves, and return those that arrive.

    With no Q limits, the power grows from nothing. Then the limits close in from what the units give at that point.
    Newton's method can pin every unit at once and lose the voltage; here they reach their limits one by one.
    A walk that stops short on that second leg is handed over.
    """
    power, control, alive = states.power.copy(), states.control.copy(), np.arange(len(states.outage))
    states.control[..., 1:] = np.where(control[..., 1:2] < control[..., 2:], [-np.inf, np.inf], control[..., 1:])
    for tightening in (False, True):
        wide = np.stack([np.minimum(states.held_q, control[..., 1]), np.maximum(states.held_q, control[..., 2])], -1)
        done, stride = np.zeros(len(power)), np.full(len(power), 0.5)
        while len(live := alive[(done[alive] < 1) & (stride[alive] >= _SHORTEST)]):
            trial, share = _rows(states, live), np.minimum(done[live] + stride[live], 1)
            if tightening:
                true = control[live, :, 1:]
                trial.control[..., 1:] = true + (1 - share[:, None, None]) * (wide[live] - true)
            else:
                trial.power[:] = share[:, None] * power[live]
            _run(study, _NO_DIRECTIONS, _CAREFUL_PU, trial)
            for values, new in zip(states, trial, strict=True):
                values[live[trial.solved]] = new[trial.solved]
            done[live[trial.solved]] = share[trial.solved]
            stride[live[~trial.solved]] /= 2
        alive, stopped = alive[done[alive] == 1], alive[done[alive] < 1]
    states.control[:] = control
    return np.concatenate([alive, _hand_over(study, states, stopped)])


def _hand_over(study: Study, states: States, rows: Ints) -> Ints:
    """Let other units hold the voltage in these states, and return those that then solve within their limits.

    When the last free unit reaches a limit, one at the opposite limit has to take over, and Newton's method cannot
    see which. So each of the units nearest to their set-points goes without limits in turn, to give a start.
    """
    control = states.control[rows]
    away = np.abs(np.abs(states.voltage[rows][:, study.grid.held_bus]) - control[..., 0])
    away[(states.pinned[rows] == 0) | (control[..., 1] == control[..., 2])] = np.inf
    left = np.ones(len(rows), bool)
    for unit in np.argsort(away, axis=1).T[:_HANDOVERS]:
        at = np.flatnonzero(left)
        trial = _rows(states, rows[at])
        trial.control[np.arange(len(at)), unit[at], 1:] = -np.inf, np.inf
        trial.pinned[np.arange(len(at)), unit[at]] = 0
        _run(study, _NO_DIRECTIONS, _CAREFUL_PU, trial)
        at, trial = at[trial.solved], _rows(trial, np.flatnonzero(trial.solved))
        trial.control[:] = control[at]
        _run(study, _NO_DIRECTIONS, _CAREFUL_PU, trial)
        left[at[trial.solved]] = False
        for values, new in zip(states, trial, strict=True):
            values[rows[at[trial.solved]]] = new[trial.solved]
    return rows[~left]


def _rows(states: States, rows: Ints | slice) -> States:
    return States._make(values[rows] for values in states)


def _flat_states(grid: Grid, given: Sequence[np.ndarray], directions: int) -> States:
    power, control, governor, outage = given
    (count, buses), setpoint = power.shape, control[..., 0]
    voltage = grid.flat_start * setpoint.mean(axis=1, keepdims=True)
    voltage[:, grid.held_bus] = grid.flat_start[grid.held_bus] * setpoint
    return States(
        power=np.ascontiguousarray(power),
        control=np.ascontiguousarray(control),
        governor=np.ascontiguousarray(governor),
        outage=np.array(outage),
        voltage=voltage,
        slack=np.zeros(count),
        taken=np.zeros(governor.shape[:2]),
        participation=np.zeros(governor.shape[:2]),
        pinned=np.zeros(setpoint.shape, np.int64),
        solved=np.zeros(count, bool),
        held_q=np.zeros(setpoint.shape),
        losses=np.empty(count),
        loading=np.empty((count, len(grid.branch_names))),
        d_voltage=np.zeros((count, directions, buses), complex),
        d_slack=np.zeros((count, directions)),
    )


def _run(study: Study, directions: Directions, near_pu: float, states: States) -> None:
    """Call the compiled loop; a large batch is split between threads."""
    (count, buses), plan = states.power.shape, plan_for(grid := study.grid)
    effort = buses * (1 + len(directions.bus) // 10) * (1 if near_pu == _NEAR_PU else 20)  # a failure takes long

    def run(part: States) -> None:
        solve_states(grid.circuit, plan, rating_of(study), directions, near_pu, part, _work_for(grid, plan))

    size = max(_THREADED // effort // 10, 1) if count * effort >= _THREADED else max(count, 1)
    on_threads(run, [_rows(states, slice(first, first + size)) for first in range(0, count, size)])


def rating_of(study: Study) -> Rating:
    """Loading per unit of current at each end of each branch, or of apparent power if the study's ratings are that."""
    grid = study.grid
    if study.ratings == "current":
        return Rating(grid.percent_per_pu, False)
    if grid.percent_per_mva is None:
        return Rating(grid.percent_per_pu, True)
    return Rating(np.outer(grid.percent_per_mva * grid.base_mva, [1.0, 1.0]), True)


def _work_for(grid: Grid, plan: Plan) -> Work:
    """Scratch arrays for one thread."""
    share, flowing, step = np.empty((3, buses := len(plan.order)), complex)
    blocks = np.empty((buses + 2 * len(plan.later_bus), 2), complex)
    return Work(grid.held_bus, blocks, share, flowing, step, np.ones(buses))


def on_threads(work: Callable[[Any], Any], parts: list[Any]) -> list[Any]:
    """`work` for each part, in order. Work that is on one of these threads already stays there."""
    if len(parts) < 2 or threads() == 1 or current_thread().name.startswith(__name__):
        return [work(part) for part in parts]
    with ThreadPoolExecutor(threads(), __name__) as pool:
        return list(pool.map(work, parts))


def threads() -> int:
    """The cores that this process may use, up to 8, unless OMP_NUM_THREADS asks for fewer."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(asked) if asked.isdecimal() else MAX_THREADS, MAX_THREADS, allowed))
