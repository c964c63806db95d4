"""The horizon: a run of equal steps over whole calendar days. It wraps at its end.

Arrays have a row per step. Tables and messages name a step by the hours from the horizon's start to its own.
"""

import datetime
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from math import lcm
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.quantities import DAY_H, Bools, Floats, Ints

STEP_MINUTES = (15, 30, 60)
MAX_DAYS = 14


class ClockChange(NamedTuple):
    """At 02:00 on the first day, `ClockChange(2, 1)` puts the clocks forward to 03:00."""

    after_h: int  # hours since the horizon's start
    by_h: int  # 1 or -1


@dataclass(frozen=True)
class Horizon:
    """By default, one day of 24 hourly steps."""

    step_minutes: int = 60
    days: int = 1
    start: datetime.date | None = None
    clock_change: ClockChange | None = None

    def __post_init__(self) -> None:
        if self.step_minutes not in STEP_MINUTES or self.days not in range(1, MAX_DAYS + 1):
            raise InputError(
                f"a horizon has steps of 15, 30 or 60 minutes and 1 to {MAX_DAYS} days, "
                f"not {self.step_minutes!r} minutes and {self.days!r} days."
            )

    @property
    def step_h(self) -> float:
        """The length of a step."""
        return self.step_minutes / 60

    @property
    def per_hour(self) -> int:
        """The steps in an hour."""
        return 60 // self.step_minutes

    @property
    def hours(self) -> int:
        """Its whole length."""
        return DAY_H * self.days - (self.clock_change.by_h if self.clock_change else 0)

    @property
    def steps(self) -> int:
        """How many there are."""
        return self.hours * self.per_hour

    @property
    def size(self) -> float:
        """Its steps over those of an hourly day. Sizes that suit such a day are multiplied by this."""
        return self.steps / DAY_H

    @property
    def step_name(self) -> str:
        """What a message calls one step."""
        return {15: "quarter-hour", 30: "half-hour", 60: "hour"}[self.step_minutes]

    @cached_property
    def hour(self) -> np.ndarray:
        """The hours since the start at which each step begins: 0, 0.25 and so on. Hourly steps have whole numbers."""
        return np.arange(self.steps) * (self.step_h if self.per_hour > 1 else 1)

    @property
    def edges_h(self) -> Floats:
        """`hour`, and the end of the last step."""
        return np.linspace(0, self.hours, self.steps + 1)

    @cached_property
    def clock_h(self) -> Floats:
        """What the clock shows as each step begins, in hours since the first midnight."""
        after_h, by_h = self.clock_change or (0, 0)
        return self.hour + by_h * (self.hour >= after_h)

    @property
    def day(self) -> Ints:
        """The calendar day of each step, from 0."""
        return (self.clock_h // DAY_H).astype(np.int64)

    def since_start_h(self, clock_h: Floats) -> Floats:
        """The reverse of `clock_h`. A time that comes twice is its first, and one that is skipped is an hour later."""
        after_h, by_h = self.clock_change or (0, 0)
        return clock_h - by_h * (clock_h >= after_h + max(by_h, 0))

    def step_of(self, hour: ArrayLike) -> Ints:
        """The reverse of `hour`."""
        return np.rint(np.asarray(hour, float) * self.per_hour).astype(np.int64)

    def length_h(self, steps: int) -> float:
        """How long so many steps last. It stays a whole number for hourly steps."""
        return steps * self.step_h if self.per_hour > 1 else steps

    def energy(self, power: ArrayLike) -> Any:
        """MWh from MW, or dollars from dollars per hour: the sum over the first axis, times the length of a step."""
        return self.step_h * np.sum(power, axis=0)

    def fit(self, by_hour: np.ndarray) -> Floats:
        """A value for each step, from data with a row for each hour and any number of equal parts in a row.

        Finer data is averaged, and coarser data is held. The rows are the horizon's own hours. Otherwise they are
        whole days of 24, which follow the clock, and one day is repeated.
        """
        hours, parts = by_hour.shape
        if parts % self.per_hour:
            by_hour = np.repeat(by_hour, lcm(parts, self.per_hour) // parts, axis=1)
        values = by_hour.reshape(hours * self.per_hour, -1).mean(axis=1)
        return values if hours == self.hours else values[self.step_of(self.clock_h) % len(values)]

    def hours_covered(self, count: int) -> int:
        """The hours that so many values with no times stand for: those of the horizon, or one day's 24."""
        daily = {DAY_H, DAY_H * self.per_hour} | ({2 * DAY_H} if self.days == 1 and self.per_hour > 1 else set())
        whole = {self.hours, self.steps}
        if count in daily and count in whole and self.hours != DAY_H:
            raise InputError(
                f"has {count} values, which could be one day's {self.step_name}s or the hours of {self.days} days. "
                f"Give {self.steps}, one for each {self.step_name}."
            )
        if count not in daily | whole:
            wanted = f"{self.steps} numbers, one for each {self.step_name}"
            raise InputError(
                f"has {count} values. Give {wanted}{', or 24 for the hours of a day' * (self.steps != DAY_H)}."
            )
        return self.hours if count in whole else DAY_H

    def spans(self, marked: Bools, joint: str = " to ") -> str:
        """Some steps as a person would list them, by their hours: "0 to 2, 7, 21 to 23"."""
        runs = [list(run) for chosen, run in groupby(range(self.steps), marked.__getitem__) if chosen]
        return ", ".join(joint.join(f"{self.hour[step]:g}" for step in sorted({run[0], run[-1]})) for run in runs)

    def __str__(self) -> str:
        return f"{self.steps} {self.step_name}s" + f" over {self.days} days" * (self.days > 1)


ONE_DAY = Horizon()
