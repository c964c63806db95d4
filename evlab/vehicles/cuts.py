"""The limits `energy in S <= Emax(S)` that a schedule breaks, found without trying every set of steps."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from evlab.fleet import Fleet
from evlab.quantities import Bools, Floats
from evlab.vehicles.capacity import capacity_mwh
from evlab.vehicles.flows import own_schedule, tolerance_mwh
from evlab.vehicles.nearest import project
from evlab.vehicles.tasks import Tasks, tasks_of


def violated_sets(fleet: Fleet, schedule_mw: ArrayLike) -> tuple[Bools, Floats]:
    """Sets of steps, of shape (sets, steps), that hold more than the fleet can take, and each one's Emax(S) in MWh.

    The first is the worst of all sets. There are none exactly when the vehicles can take all of the schedule.
    A schedule that also holds the whole need, `fleet.need_mwh`, is then one that they can follow.
    """
    power_mw = own_schedule(fleet, schedule_mw)
    level = project(fleet, power_mw).level
    deepest = _worst(fleet, power_mw, level <= np.arange(level.max() + 1)[:, None])
    # A set's parts each have their own limit, which together say more than the set's does.
    parts = {own.tobytes(): own for some in _parts(tasks_of(fleet), deepest) for own in some}
    others = _worst(fleet, power_mw, np.array([*parts.values()], bool).reshape(-1, len(power_mw)))
    sets = _independent(np.vstack([deepest[:1], others, deepest[1:]]))
    return sets, capacity_mwh(fleet, sets)


def violated_cheap_sets(fleet: Fleet, schedule_mw: Floats, price: Floats) -> Bools:
    """Of the cheapest step, the two cheapest and so on, the sets that hold too much.

    These are the limits that bind where a linear cost is least. If an objective is nearly linear, the worst sets alone
    would only send the next schedule to another corner.
    """
    return _worst(fleet, schedule_mw, np.argsort(np.argsort(price)) < np.arange(1, len(price))[:, None])


def _worst(fleet: Fleet, power_mw: Floats, sets: Bools) -> Bools:
    """Those of `sets` that hold too much, the worst first."""
    excess_mwh = fleet.horizon.step_h * sets @ power_mw - capacity_mwh(fleet, sets)
    order = np.argsort(-excess_mwh, kind="stable")
    return sets[order[excess_mwh[order] > tolerance_mwh(fleet)]]


def _parts(tasks: Tasks, sets: Bools) -> Iterator[Bools]:
    """Each set cut in time wherever no task has a choice between its two sides, and likewise the steps outside it."""
    (first, length), steps = tasks.windows, tasks.horizon.steps
    spans = (np.arange(steps) - first[:, None] - 1) % steps < length[:, None] - 1  # the start of each step
    least, most = np.full(len(first), steps), np.zeros(len(first), int)
    np.minimum.at(least, tasks.window, np.where(tasks.needed < length[tasks.window], tasks.needed, steps))
    np.maximum.at(most, tasks.window, np.where(tasks.needed < length[tasks.window], tasks.needed, 0))

    inside = tasks.steps_in(sets)
    for outside, has_choice in ((False, inside > least), (True, inside < most)):
        joined = has_choice.astype(np.float32) @ spans.astype(np.float32) > 0
        for own, breaks in zip(sets ^ outside, ~joined, strict=True):
            part = np.cumsum(breaks) % max(breaks.sum(), 1)
            yield (own & (part == np.unique(part[own])[:, None])) ^ outside


def _independent(sets: Bools) -> Bools:
    """The first set, and each later one that is no combination of the whole horizon and those kept before it.

    Dependent rows have no unique prices, which stalls a Lagrangian master. This leaves at most one for each step.
    """
    steps, keep = sets.shape[1], np.arange(len(sets)) == 0
    basis, rank = np.zeros((steps + 1, steps)), 1
    basis[0] = steps**-0.5
    for at, own in enumerate(sets):
        rest = own - (basis[:rank] @ own) @ basis[:rank]
        if (length := np.linalg.norm(rest)) > 1e-6:
            basis[rank], keep[at], rank = rest / length, True, rank + 1
    return sets[keep]
