"""The geometry of a report's small SVG charts, each of one day."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from evlab.quantities import HOURS

_WIDTH, _HEIGHT = 240, 110  # of the plotting area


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
        """The path of a stepped line through each hour's value, with a gap for NaN."""
        runs = groupby(self._points(values), lambda point: "nan" in point)
        return " ".join("M " + " ".join(points) for gap, points in runs if not gap)

    def band(self, lower: ArrayLike, upper: ArrayLike) -> str:
        """The points of the area between two such lines."""
        return " ".join(self._points(np.nan_to_num(upper)) + self._points(np.nan_to_num(lower))[::-1])

    def _points(self, values: ArrayLike) -> list[str]:
        x = np.repeat(np.arange(HOURS + 1), 2)[1:-1] * _WIDTH / HOURS
        return [f"{a:g},{b:.1f}" for a, b in zip(x, np.repeat(self._height(values), 2), strict=True)]

    def _height(self, values: ArrayLike) -> np.ndarray:
        return _HEIGHT * (self.high - np.asarray(values, float)) / (self.high - self.low)
