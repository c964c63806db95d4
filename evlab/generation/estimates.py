"""What the integer problem knows of the network: planes, each in one hour's outputs, commitment and charging."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evlab.quantities import HOURS, Bools, Floats, Ints


class Planes(NamedTuple):
    """`offset + slope @ decisions[hour]`. An hour's decisions are each unit's MW, each unit's 1 or 0, and charging."""

    hour: Ints = np.zeros(0, np.int64)  # (planes,)
    offset: Floats = np.zeros(0)
    slope: Floats = np.zeros((0, 0))  # (planes, 2 * units + aggregators)

    @classmethod
    def through(cls, decisions: Floats, hour: Ints, value: Floats, slope: Floats) -> "Planes":
        """The planes that have these values at a day's decisions."""
        return cls(hour, value - (slope * decisions[hour]).sum(axis=1), slope)

    def only(self, keep: Bools) -> "Planes":
        """The planes that `keep` marks."""
        return Planes._make(field[keep] for field in self)

    def times(self, factor: float) -> "Planes":
        """The same planes in another unit."""
        return self._replace(offset=factor * self.offset, slope=factor * self.slope)

    def at(self, decisions: Any) -> Any:
        """Each plane's value at a day's decisions, which may be numbers or cvxpy variables."""
        row, column = np.nonzero(self.slope)
        width = decisions.shape[1]
        entries = self.slope[row, column], (row, self.hour[row] * width + column)
        return sparse.csr_array(entries, (len(self.hour), HOURS * width)) @ decisions.flatten(order="C") + self.offset


NO_PLANES = Planes()


def join(*parts: Planes) -> Planes:
    """Several sets of planes as one."""
    filled = [part for part in parts if len(part.hour)] or [NO_PLANES]
    return Planes._make(np.concatenate(fields) for fields in zip(*filled, strict=True))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The network, as the integer problem sees it."""

    losses: Planes  # in MW, one for each hour in order
    limits: Planes = NO_PLANES  # in tolerances: each is to be 0 or less
    network: Planes = NO_PLANES  # under each hour's voltage and loss terms of the total
    totals: Planes = NO_PLANES  # under each hour's whole share of the total, starts aside
    tried: tuple[Bools, ...] = ()  # commitments not to propose again
