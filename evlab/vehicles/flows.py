"""The maximum flow from a fleet's tasks into a schedule, and its minimum cut.

The flow says what the vehicles can take of the schedule, and what each task then draws. The cut is the set of steps
that passes its Emax(S) by most.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from evlab.errors import InputError
from evlab.fleet import Fleet
from evlab.quantities import TOLERANCE_MW, Bools, Floats, Ints
from evlab.vehicles.tasks import tasks_of

_LARGEST = 2**29  # SciPy's capacities are 32-bit integers, and it adds an arc's to its reverse's


class MaximumFlow(NamedTuple):
    """For some arcs, each from a task to a step."""

    arc_mw: Floats
    unfilled: Bools  # (steps,) those that would give up power to make room in one that the flow leaves unfilled


def fill(power_mw: Floats, needed: Ints, task: Ints, step: Ints, schedule_mw: Floats) -> MaximumFlow:
    """The most that tasks can take of a schedule along these arcs. Each runs at most at its power, for `needed` steps.

    SciPy solves it in whole numbers. A second pass, in a finer unit, adds what their rounding left out.
    """
    tasks, steps = len(power_mw), len(schedule_mw)
    source, sink = tasks + steps, tasks + steps + 1
    tail = np.concatenate([task, np.full(tasks, source), tasks + np.arange(steps)]).astype(np.int32)
    head = np.concatenate([tasks + step, np.arange(tasks), np.full(steps, sink)]).astype(np.int32)
    most_mw = np.concatenate([power_mw[task], power_mw * needed, schedule_mw.clip(0)])
    both_ways = np.append(tail, head), np.append(head, tail)

    flow_mw, left_mw = np.zeros(len(tail)), 2 * max(most_mw.max(), 1e-30)
    for _ in range(2):
        unit_mw = left_mw / _LARGEST
        room = (np.append(most_mw - flow_mw, flow_mw).clip(0, left_mw) / unit_mw).astype(np.int32)
        more = maximum_flow(sparse.csr_array((room, both_ways), (sink + 1,) * 2), source, sink).flow[tail, head]
        flow_mw, left_mw = flow_mw + unit_mw * more, 4 * unit_mw * len(tail)

    has_room = room > np.append(more, -more)
    backwards = sparse.csr_array(
        (np.ones(has_room.sum()), (both_ways[1][has_room], both_ways[0][has_room])), (sink + 1,) * 2
    )
    reaches_sink = np.zeros(sink + 1, bool)
    reaches_sink[breadth_first_order(backwards, sink, return_predecessors=False)] = True
    return MaximumFlow(flow_mw[: len(task)], reaches_sink[tasks:source])


def taken(fleet: Fleet, schedule_mw: Floats) -> MaximumFlow:
    """`fill` for a whole fleet. The arcs are those of its tasks."""
    tasks = tasks_of(fleet)
    return fill(tasks.power_mw, tasks.needed, *tasks.arcs, schedule_mw)


def tolerance_mwh(fleet: Fleet) -> float:
    """How far a schedule may miss and still count as followed: a millionth of the need, from 1 Wh to 10 kWh a day."""
    return float(np.clip(1e-6 * fleet.need_mwh, 1e-6, TOLERANCE_MW * fleet.horizon.days))


def own_schedule(fleet: Fleet, schedule_mw: ArrayLike) -> Floats:
    """One aggregator's schedule as an array of shape (steps,), or an error."""
    power_mw, horizon = np.asarray(schedule_mw, dtype=float), fleet.horizon
    if power_mw.shape != (horizon.steps,):
        raise InputError(
            f"one aggregator's schedule needs {horizon.steps} {horizon.step_name}ly values, "
            f"but has shape {power_mw.shape}."
        )
    for hour in horizon.hour[~np.isfinite(power_mw)]:
        raise InputError(f"the schedule has no finite value in hour {hour:g}: give it one.")
    return power_mw
