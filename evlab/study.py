"""A study: the grid, one day of load and wind, the aggregators, and what to optimise."""

from dataclasses import dataclass, field

import numpy as np
from pandapower import pandapowerNet

from evlab.errors import InputError
from evlab.fleet import Fleet, Forecast
from evlab.grid import Grid
from evlab.quantities import Dispatch, Energy, Floats, Scaling


@dataclass(frozen=True, eq=False)
class Aggregator:
    """A cluster of vehicles that the grid sees as one load."""

    name: str
    load: int  # its row in net.load
    q_over_p: float
    forecast: Forecast
    fleet: Fleet | None = None  # None when only a table was given


@dataclass(frozen=True, eq=False)
class WindFarm:
    """A unit whose output is given. It holds its voltage but takes no share of the slack."""

    gen: int  # its row in net.gen
    capacity_mw: float
    output_mw: Floats  # (hours,)


@dataclass(frozen=True)
class Allowance:
    """How much worse charging may make a limit that the grid breaks with no charging at all."""

    vm_pu: float = 0.005
    loading_percent: float = 2.0
    p_mw: float = 0.0


@dataclass(frozen=True)
class Margins:
    """How far inside its voltage and loading limits a schedule must stay."""

    vm_pu: float = 0.0
    loading_percent: float = 0.0


@dataclass(frozen=True)
class Uncertainty:
    """Assumed forecast errors, as standard deviations."""

    load: float = 0.02  # share of the hour's load
    wind: float = 0.10  # share of each farm's capacity
    charging: float = 0.05  # share of each aggregator's scheduled power
    correlation: float = 0.8  # between one hour's error and the next


@dataclass(frozen=True, eq=False)
class Study:
    """One scheduling problem. Every schedule is an array of shape (hours, aggregators), in MW."""

    name: str
    net: pandapowerNet  # with limits, wind farms and aggregators; other loads at the case's own size
    grid: Grid  # the same network as arrays: `Grid.from_net(net)`
    load_factor: Floats  # (hours,): the scale times the load profile
    wind: tuple[WindFarm, ...]
    aggregators: tuple[Aggregator, ...]
    weights: tuple[float, float, float] = (0.5, 0.25, 0.25)  # voltage, losses, deviation
    scaling: Scaling = "forecast"
    energy: Energy = "total"
    dispatch: Dispatch = "proportional"
    listed_outages: tuple[int, ...] | None = None  # positions in the grid's branches; None for all
    waiver: Allowance | None = None
    margins: Margins = field(default_factory=Margins)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    seed: int = 0
    notes: tuple[str, ...] = ()  # what the readers assumed or changed, for the user to see

    @property
    def names(self) -> list[str]:
        """The aggregators' names, in the order of a schedule's columns."""
        return [aggregator.name for aggregator in self.aggregators]

    @property
    def forecast_mw(self) -> Floats:
        """Uncontrolled charging."""
        return np.column_stack([aggregator.forecast.forecast_mw for aggregator in self.aggregators])

    @property
    def min_mw(self) -> Floats:
        """The lower bounds (6)."""
        return np.column_stack([aggregator.forecast.min_mw for aggregator in self.aggregators])

    @property
    def max_mw(self) -> Floats:
        """The upper bounds (6)."""
        return np.column_stack([aggregator.forecast.max_mw for aggregator in self.aggregators])

    @property
    def outages(self) -> tuple[int, ...]:
        """The branches whose loss is studied, as positions in the grid's branches."""
        if self.listed_outages is not None:
            return self.listed_outages
        return tuple(np.flatnonzero(~self.grid.splits).tolist())


def check_energy(aggregators: tuple[Aggregator, ...], energy: Energy) -> None:
    """Refuse a forecast whose energy (5) does not fit between the bounds (6), beyond a table's rounding."""
    groups = {f'aggregator "{each.name}"': (each,) for each in aggregators}
    for who, group in ({"the forecast": aggregators} if energy == "total" else groups).items():
        need, least, most = np.sum(
            [[a.forecast.forecast_mw, a.forecast.min_mw, a.forecast.max_mw] for a in group], (0, 2)
        )
        if not least * (1 - 1e-6) <= need <= most * (1 + 1e-6):
            raise InputError(
                f"{who} needs {need:,.7g} MWh, but its bounds allow {least:,.7g} to {most:,.7g}. "
                "Widen min_mw and max_mw, or correct forecast_mw."
            )
