"""The nearest schedule that a fleet can follow, by the decomposition algorithm (Fujishige, 1980).

Shift the schedule evenly until it holds the fleet's need. If the fleet can follow that, it is the answer. Otherwise the
answer fills the most violated set to its Emax(S), which splits the problem in two: that set, and the other steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evlab.fleet import Fleet
from evlab.quantities import Floats, Ints
from evlab.vehicles.flows import fill, own_schedule, tolerance_mwh
from evlab.vehicles.tasks import tasks_of


class Projection(NamedTuple):
    """Both have shape (steps,)."""

    power_mw: Floats
    level: Ints  # the steps up to any level are a set that it fills. The schedule is furthest above it at level 0


def nearest_mw(fleet: Fleet, schedule_mw: ArrayLike) -> Floats:
    """Of the schedules that give every vehicle its need, the nearest by least squares. Both have shape (steps,)."""
    return project(fleet, schedule_mw).power_mw


def project(fleet: Fleet, schedule_mw: ArrayLike) -> Projection:
    """Each level is one part of the problem, and one maximum flow splits them all."""
    target_mw, tasks = own_schedule(fleet, schedule_mw), tasks_of(fleet)
    power_mw, needed, (task, step) = tasks.power_mw, tasks.needed, tasks.arcs
    level, found_mw = np.zeros(len(target_mw), np.int64), target_mw.copy()
    searching, least_mw = np.ones(len(target_mw), bool), 1e-3 * tolerance_mwh(fleet)

    while searching.any():
        # A task's arcs now lie within one level.
        own_level = np.zeros(len(needed), np.int64)
        own_level[task] = level[step]
        levels = level.max() + 1
        shift_mw = np.bincount(own_level, power_mw * needed, levels) - np.bincount(level, target_mw)
        found_mw = np.where(searching, target_mw + (shift_mw / np.bincount(level))[level], found_mw)

        over = fill(power_mw, needed, task, step, found_mw * searching).unfilled & searching
        inside = np.minimum(needed, np.bincount(task, over[step], len(needed))).astype(np.int64)
        excess_mw = np.bincount(level, found_mw * over) - np.bincount(own_level, power_mw * inside, levels)
        searching &= ((excess_mw > least_mw) & (np.bincount(level, ~over) > 0))[level]
        level = np.unique(2 * level + (searching & ~over), return_inverse=True)[1]

        # Each task becomes two: it does all that it can inside the set, and the rest outside.
        task, step = task[searching[step]], step[searching[step]]
        halves, task = np.unique(2 * task + ~over[step], return_inverse=True)
        power_mw, needed = power_mw[halves // 2], np.column_stack([inside, needed - inside]).ravel()[halves]
        task, step = task[needed[task] > 0], step[needed[task] > 0]
    return Projection(found_mw.clip(0), level)
