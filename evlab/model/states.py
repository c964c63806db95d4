"""The states whose equations are in a problem: first the intact grid in each of its hours, then contingencies."""

from dataclasses import dataclass

from evlab.grid import INTACT
from evlab.powerflow import Flow
from evlab.quantities import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class States:
    """Each array has a row per state. Limits are numbered and measured as in `evlab.limits`."""

    step: Ints  # positions among the problem's hours
    flow: Flow  # from which the problem starts
    bound: Floats  # (states, limits) in each limit's own unit, with what is waived of it
    excess: Floats  # (states, limits) at the start, in tolerances
    watched: Bools  # (states, limits) the limits that get a row. Any other is far off
    tolerance: Floats  # (states, limits) 1, or more for a limit that matters less
    margin: Floats  # a share of further demand, which keeps a state clear of voltage collapse
    strictness: Floats  # the weight of the state's complementarity residual (see `regulation`)
    frozen: Bools  # the states in which no unit may reach or leave a Q limit

    @property
    def intact(self) -> Bools:
        """One column, which marks the states with nothing out."""
        return (self.flow.outage == INTACT)[:, None]
