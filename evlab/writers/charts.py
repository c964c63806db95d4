"""The geometry of a report's small SVG charts and of its maps. Each spans the horizon."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from evlab.horizon import Horizon
from evlab.quantities import Ints

_WIDTH, _HEIGHT = 240, 110  # of the plotting area


@dataclass(frozen=True)
class TimeAxis:
    """The ticks of a chart, and the columns of a map. A column is an hour, or several over a long horizon."""

    horizon: Horizon

    @property
    def ticks(self) -> list[tuple[float, int]]:
        """Each tick's place and hour."""
        hours, days = self.horizon.hours, self.horizon.days
        every_h = 6 if days == 1 else 12 if days <= 3 else 24 if days <= 7 else 48
        return [(round(_WIDTH * hour / hours, 1), hour) for hour in range(0, hours + 1, every_h)]

    @property
    def label(self) -> str:
        """Of the axis."""
        return "Hour of the day" if self.horizon.hours == 24 else "Hours since the start"

    @property
    def column_h(self) -> int:
        """The hours in a column."""
        return next(hours for hours in (1, 2, 3, 4, 6, 8, 12) if hours >= min(self.horizon.days, 12))

    @property
    def columns(self) -> list[int]:
        """The hour at which each begins."""
        return list(range(0, self.horizon.hours, self.column_h))

    @property
    def steps_each(self) -> int:
        """The steps in a column."""
        return self.column_h * self.horizon.per_hour

    def column(self, hour: ArrayLike) -> Ints:
        """The one that each of these hours is in."""
        return np.asarray(hour, float).astype(np.int64) // self.column_h


@dataclass(frozen=True)
class Axis:
    """A vertical axis that holds zero, and ends on round numbers."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, values: ArrayLike) -> "Axis":
        """The axis on which all these values fit."""
        least, most = np.nanmin(values, initial=0), np.nanmax(values, initial=1e-6)
        power = 10 ** np.floor(np.log10((most - least) / 4))
        step = next(size * power for size in (1, 2, 2.5, 5, 10) if 4 * size * power >= most - least)
        return cls(np.floor(least / step + 1e-6) * step, np.ceil(most / step) * step, step)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each tick's height and label."""
        steps = range(round(self.low / self.step), round(self.high / self.step) + 1)
        return [(round(float(self._height(n * self.step)), 1), f"{n * self.step:,g}") for n in steps]

    def line(self, values: ArrayLike) -> str:
        """The path of a stepped line through each step's value, with a gap for NaN."""
        runs = groupby(self._points(values), lambda point: "nan" in point)
        return " ".join("M " + " ".join(points) for gap, points in runs if not gap)

    def levels(self, values: ArrayLike) -> str:
        """The path through values at each step's end. The horizon wraps, so it starts from the last."""
        heights = self._height(np.append(np.take(values, -1), values))
        return "M " + " ".join(
            f"{a:.2f},{b:.1f}" for a, b in zip(np.linspace(0, _WIDTH, len(heights)), heights, strict=True)
        )

    def band(self, lower: ArrayLike, upper: ArrayLike) -> str:
        """The points of the area between two such lines."""
        return " ".join(self._points(np.nan_to_num(upper)) + self._points(np.nan_to_num(lower))[::-1])

    def _points(self, values: ArrayLike) -> list[str]:
        x = np.repeat(np.linspace(0, _WIDTH, np.size(values) + 1), 2)[1:-1].round(2)
        return [f"{a:g},{b:.1f}" for a, b in zip(x, np.repeat(self._height(values), 2), strict=True)]

    def _height(self, values: ArrayLike) -> np.ndarray:
        return _HEIGHT * (self.high - np.asarray(values, float)) / (self.high - self.low)
