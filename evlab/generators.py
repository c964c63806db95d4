"""The units' costs and timing, what a study lets them decide, and the cost of a day."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from evlab.quantities import Bools, Floats

Commitment = Literal["all_on", "in_advance", "joint"]

COSTS = ["usd_per_h", "usd_per_mwh", "usd_per_mw2h"]
TIMING = ["min_up_h", "min_down_h", "ramp_mw_per_h", "hot_start_usd", "cold_start_usd", "cold_after_h", "initial_h"]


@dataclass(frozen=True, eq=False)
class Units:
    """Arrays of shape (units,), over the rows of `net.gen`. The P limits are the grid's."""

    names: tuple[str, ...]  # by bus: "31", and "31#2" for the second there
    scheduled: Bools  # False for a wind farm, which is always on and costs nothing
    costs: tuple[Floats, ...]  # each (pieces, 3): $/h, $/MWh, $/MW2h. An hour costs the largest of the pieces
    min_up_h: Floats
    min_down_h: Floats
    ramp_mw_per_h: Floats  # between two hours in which the unit runs; infinite for no limit
    hot_start_usd: Floats
    cold_start_usd: Floats
    cold_after_h: Floats  # a start is cold after more hours off than this; infinite for never
    initial_h: Floats  # hours on, or minus hours off, before hour 0; NaN where the day wraps
    must_run: Bools | bool = False  # the unit is on in every hour
    co2_t_per_mwh: Floats | None = None  # if the units table gives any. A price on it is in `costs`


@dataclass(frozen=True, eq=False)
class Generation:
    """A study's `[generation]` table."""

    units: Units
    commitment: Commitment | Bools = "all_on"  # or the user's own, of shape (hours, units)
    redispatch: bool = False
    voltage_control: bool = False
    reserve: float = 0.0  # a share of the load
    cost_weight: float = 0.0
    redispatch_range_mw: float | None = None  # how far an output may be from the dispatch rule
    voltage_range_pu: tuple[float, float] | None = None  # the lowest and highest set-point
    time_limit_s: float | None = None
    carbon_usd_per_t: float = 0.0


def fuel_usd(units: Units, on: Bools, p_mw: Floats) -> Floats:
    """The cost of running each unit for an hour. `on`, `p_mw` and the answer have shape (..., units)."""
    powers = np.asarray(p_mw, float)[..., None] ** np.arange(3)
    hourly = [(powers[..., unit, :] @ pieces.T).max(axis=-1) for unit, pieces in enumerate(units.costs)]
    return np.where(np.asarray(on, bool) & units.scheduled, np.stack(hourly, axis=-1), 0.0)


def starts_usd(units: Units, on: Bools, step_h: float = 1.0) -> float:
    """The cost of every start in a commitment of shape (hours, units)."""
    return float(
        sum(
            (units.cold_start_usd if after_h > units.cold_after_h[unit] else units.hot_start_usd)[unit]
            for unit, hour, after_h in switches(units, on, step_h)
            if on[hour, unit]
        )
    )


def switches(units: Units, on: Bools, step_h: float = 1.0) -> Iterator[tuple[int, int, float]]:
    """Each start and stop, as (unit, step, hours since that unit's last one)."""
    for unit in np.flatnonzero(units.scheduled).tolist():
        day, initial_h = np.asarray(on[:, unit], bool), units.initial_h[unit]
        wraps = np.isnan(initial_h)
        hours = np.flatnonzero(day != np.append(day[-1] if wraps else initial_h > 0, day[:-1]))
        if len(hours):
            gaps = np.diff(hours, prepend=hours[-1] - len(day) if wraps else -abs(initial_h) / step_h) * step_h
            yield from ((unit, hour, float(gap)) for hour, gap in zip(hours.tolist(), gaps, strict=True))
