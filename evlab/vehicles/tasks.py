"""A fleet as a few thousand tasks, each of which is to run at its own power in so many whole steps of a window.

Nothing is lost. Think of a charger's power as thin slices, and round each slice's arrival, departure and need to whole
steps, up for some slices and down for the others. Rounding the three together, as below, keeps the most that the
vehicle can take in every set of steps. So a vehicle is a mix of at most four tasks, and like tasks add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from evlab.fleet import Fleet
from evlab.horizon import Horizon
from evlab.quantities import DAY_H, Floats, Ints

_BATCH_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Tasks:
    """Arrays of shape (tasks,), in the order of their keys."""

    horizon: Horizon
    key: Ints  # as `slices` gives them
    power_mw: Floats

    @cached_property
    def needed(self) -> Ints:
        """The steps in which each must run."""
        return self.key % _radix(self.horizon)

    @cached_property
    def window(self) -> Ints:
        """Each one's row of `windows`."""
        return np.unique(self.key // _radix(self.horizon), return_inverse=True)[1]

    @cached_property
    def windows(self) -> tuple[Ints, Ints]:
        """The first step and the length of each different window."""
        return np.divmod(np.unique(self.key // _radix(self.horizon)), _radix(self.horizon))

    @cached_property
    def arcs(self) -> tuple[Ints, Ints]:
        """A task and a step of its window, for every such pair."""
        first, length = (each[self.window] for each in self.windows)
        task = np.repeat(np.arange(len(length)), length)
        place = np.arange(len(task)) - (length.cumsum() - length)[task]
        return task, (first[task] + place) % self.horizon.steps

    @cached_property
    def capacity_mwh(self) -> Floats:
        """What each window's tasks can take in 0, 1, 2 ... of its steps, of shape (windows, counts)."""
        counts = np.arange(_radix(self.horizon))
        by_need_mw = np.zeros((len(self.windows[0]), len(counts)))
        by_need_mw[self.window, self.needed] = self.power_mw
        return self.horizon.step_h * by_need_mw @ np.minimum(counts[:, None], counts)

    def steps_in(self, sets: np.ndarray) -> Ints:
        """How many steps of each window are in each set. `sets` has shape (..., steps), and this (..., windows)."""
        first, length = self.windows
        before = np.cumsum(np.concatenate([0 * sets[..., :1], sets, sets], axis=-1), axis=-1, dtype=np.int16)
        return before[..., first + length] - before[..., first]


_TASKS: WeakKeyDictionary[Fleet, Tasks] = WeakKeyDictionary()  # each lives as long as its fleet


def tasks_of(fleet: Fleet) -> Tasks:
    """Made in one pass over the vehicles. After that, ten vehicles cost about the same as a million."""
    if fleet not in _TASKS:
        keys, powers_mw = [np.zeros(0, np.int64)], [np.zeros(0)]
        for first in range(0, len(fleet.count), _BATCH_ROWS):
            part = fleet.only(slice(first, first + _BATCH_ROWS))
            for key, share in slices(part):
                keys.append(key[share > 0])
                powers_mw.append((share * part.count * part.max_kw / 1000)[share > 0])
            key, position = np.unique(np.concatenate(keys), return_inverse=True)
            keys, powers_mw = [key], [np.bincount(position, np.concatenate(powers_mw)).astype(float)]
        _TASKS[fleet] = Tasks(fleet.horizon, keys[0], powers_mw[0])
    return _TASKS[fleet]


def slices(fleet: Fleet) -> Iterator[tuple[Ints, Floats]]:
    """Four times, for every row: a task's key, and the share of the charger's power that does that task."""
    horizon, radix = fleet.horizon, _radix(fleet.horizon)
    start = fleet.arrival_h * horizon.per_hour
    end = start + fleet.available_h * horizon.per_hour
    need = fleet.need_kwh / fleet.max_kw * horizon.per_hour
    first, last = np.floor(start), np.maximum(np.floor(end), np.floor(start) + 1)
    in_first, in_last = np.minimum(first + 1, end) - start, np.maximum(end - last, 0)
    same_step = last - first >= horizon.steps  # a stay of a whole day can wrap round to the step that it began in
    in_first, in_last = np.minimum(in_first + in_last * same_step, 1), in_last * ~same_step

    # A slice at height h rounds x to floor(x + h). That changes at one height for each of these three.
    marks = np.array([in_first, need - in_last, need])
    heights = np.vstack([0 * need, np.sort(-marks % 1, axis=0), 0 * need + 1])
    for low, high in pairwise(heights):
        has_first, before_last, needed = np.floor(marks + (low + high) / 2)
        begins = first + 1 - has_first
        length = (last + needed - before_last - begins).clip(0, horizon.steps)
        needed = np.minimum(needed, length)
        key = (begins % horizon.steps * radix + length) * radix + needed
        yield key.astype(np.int64), (high - low) * (needed > 0)


def _radix(horizon: Horizon) -> int:
    """More than the steps that a stay can touch."""
    return DAY_H * horizon.per_hour + 3
