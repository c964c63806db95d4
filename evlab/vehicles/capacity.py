"""Emax(S), the most energy that a fleet can take in a set S of steps, and the greedy schedules that reach it.

    Emax(S) = sum over vehicles of min(need, what it can draw in S)

A fleet can follow a schedule exactly when no set holds more than Emax(S) and the horizon holds the whole need.
"""

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.fleet import Fleet
from evlab.quantities import Floats
from evlab.vehicles.tasks import tasks_of


def capacity_mwh(fleet: Fleet, sets: ArrayLike) -> Floats:
    """Emax(S) for each set, given as booleans of shape (sets, steps), or (steps,) for one."""
    members, steps = np.asarray(sets), fleet.horizon.steps
    if members.shape[-1:] != (steps,) or not ((members == 0) | (members == 1)).all():
        raise InputError(
            f"a set of {fleet.horizon.step_name}s must be {steps} booleans, such as np.isin(range({steps}), [18, 19])."
        )
    tasks = tasks_of(fleet)
    return tasks.capacity_mwh[np.arange(len(tasks.capacity_mwh)), tasks.steps_in(members.astype(bool))].sum(axis=-1)


def greedy_mw(fleet: Fleet, order: ArrayLike) -> Floats:
    """The schedule, of shape (steps,), if every vehicle takes all it can in the first step of `order`, and so on.

    These are the vertices of the set of schedules that the fleet can follow.
    """
    given, horizon = np.asarray(order), fleet.horizon
    if given.shape != (horizon.steps,) or not np.array_equal(np.sort(given), np.arange(horizon.steps)):
        raise InputError(f"an order must list each of the {horizon.step_name}s 0 to {horizon.steps - 1} once.")
    rank = np.argsort(given)
    first_steps = rank < np.arange(horizon.steps + 1)[:, None]
    return np.diff(capacity_mwh(fleet, first_steps))[rank] / horizon.step_h
