"""What the power flow, the solvers and the result folder know of a resource. Each kind has its own file in `model/`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from evlab.horizon import Horizon
from evlab.quantities import Floats


@dataclass(frozen=True)
class Resource(ABC):
    """A farm that may be curtailed, a battery or the like: its power is decided for each step, before any outage.

    Power counts into the grid. Left alone, a resource gives its *idle* power: what is available, or nothing.
    """

    name: str
    element: str  # its pandapower table: "gen", "sgen" or "storage"
    index: int  # and its row there

    @property
    def is_farm(self) -> bool:
        """Whether what it holds back counts as curtailed."""
        return self.element != "storage"

    @abstractmethod
    def bounds_mw(self, idle_mw: Floats) -> tuple[Floats, Floats]:
        """The least and the most that it can give in each step."""

    @abstractmethod
    def columns(self, idle_mw: Floats, given_mw: Floats, horizon: Horizon) -> dict[str, Floats]:
        """Its columns of resources.csv. `p_mw` has pandapower's sign."""


def gain_of(drawn: Floats, efficiency: Floats | float) -> Floats:
    """The rate at which a store's energy rises, when it draws this power from the grid."""
    return np.minimum(drawn * efficiency, drawn / efficiency)


def drawn_for(gain: Floats, efficiency: Floats | float) -> Floats:
    """The reverse."""
    return np.maximum(gain * efficiency, gain / efficiency)
