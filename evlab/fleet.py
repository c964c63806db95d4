"""A fleet of vehicles, and the forecast and hourly bounds (6) that follow from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.quantities import HOURS, Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """Uncontrolled charging and the bounds (6) on controlled charging, each of shape (hours,)."""

    forecast_mw: Floats
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True, eq=False)
class Fleet:
    """The vehicles that charge on one day, each array of shape (rows,). Build one with `make_fleet`.

    Power and energy are drawn from the grid, so charger losses are included. The day wraps at midnight.
    """

    arrival_h: Floats  # 0 <= arrival < 24
    stay_h: Floats  # cut to 24 h
    max_kw: Floats
    need_kwh: Floats  # cut to what the stay allows
    count: Floats  # how many vehicles a row stands for
    stays_cut: float = 0.0  # vehicles whose stay was longer than a day
    needs_cut: float = 0.0  # vehicles whose stay is too short for their need
    unmet_kwh: float = 0.0  # the energy that those vehicles go without

    @property
    def need_mwh(self) -> float:
        """The energy that the whole fleet draws in a day."""
        return float((self.count * self.need_kwh).sum()) / 1000


def make_fleet(
    arrival_h: ArrayLike, stay_h: ArrayLike, max_kw: ArrayLike, need_kwh: ArrayLike, count: ArrayLike | None = None
) -> Fleet:
    """Build a fleet from columns of shape (rows,). A single number stands for a whole column.

    Arrivals wrap at midnight, a stay is cut to a day and a need to what its stay allows. The cuts are
    counted, and rows that are left with nothing to draw are dropped.
    """
    arrival, stay, power, wish, weight = _columns(
        arrival_h=arrival_h, stay_h=stay_h, max_kw=max_kw, need_kwh=need_kwh, count=1.0 if count is None else count
    )
    too_long = (stay > HOURS) & (wish > 0)
    stay = np.minimum(stay, HOURS)
    need = np.minimum(wish, power * stay)
    too_short = need < wish * (1 - 1e-9)  # a power worked out as need / stay must not count as a cut
    keep = (need > 0) & (weight > 0)
    return Fleet(
        arrival_h=arrival[keep] % HOURS % HOURS,  # twice, because -1e-20 % 24 rounds to 24
        stay_h=stay[keep],
        max_kw=power[keep],
        need_kwh=need[keep],
        count=weight[keep],
        stays_cut=float(weight[too_long].sum()),
        needs_cut=float(weight[too_short].sum()),
        unmet_kwh=float((weight * (wish - need))[too_short].sum()),
    )


def hours_plugged(start_h: ArrayLike, duration_h: ArrayLike) -> Floats:
    """The share of each hour that each spell covers, of shape (rows, hours). A spell lasts at most a day."""
    start = np.atleast_1d(np.asarray(start_h, dtype=float))[:, None] % HOURS
    end = start + np.atleast_1d(np.asarray(duration_h, dtype=float))[:, None]
    hour = np.arange(HOURS)
    today = np.clip(end - hour, 0, 1) - np.clip(start - hour, 0, 1)
    after_midnight = np.clip(end - HOURS - hour, 0, 1)
    return today + after_midnight


def hourly_mw(start_h: Floats, duration_h: Floats, power_kw: Floats) -> Floats:
    """The mean power in each hour, of shape (hours,), of spells that each draw a constant power.

    This is `power_kw @ hours_plugged(start_h, duration_h) / 1000` without the large matrix: a spell is a
    step up at its start and a step down at its end, on a two-day clock that is then folded onto one day.
    """
    start = start_h % HOURS
    two_days = _steps_kw(start, power_kw) - _steps_kw(start + duration_h, power_kw)
    two_days[two_days < 1e-12 * power_kw.sum()] = 0.0  # what rounding leaves of an empty hour
    return (two_days[:HOURS] + two_days[HOURS:]) / 1000


def uncontrolled_mw(fleet: Fleet) -> Floats:
    """The load, of shape (hours,), if every vehicle charges at full power from the moment it arrives."""
    return hourly_mw(fleet.arrival_h, fleet.need_kwh / fleet.max_kw, fleet.count * fleet.max_kw)


def plugged_mw(fleet: Fleet) -> Floats:
    """The power, of shape (hours,), of the chargers that are plugged in to a vehicle that came for energy."""
    return hourly_mw(fleet.arrival_h, fleet.stay_h, fleet.count * fleet.max_kw)


def forecast(fleet: Fleet, flexibility: float = 0.5) -> Forecast:
    """Uncontrolled charging, with bounds (6) within `flexibility` of it and never above the plugged-in power."""
    if not 0 <= flexibility < np.inf:
        raise InputError(
            f"flexibility is {flexibility}, but it must be a share of the forecast, 0 or more, such as 0.5."
        )
    forecast_mw = uncontrolled_mw(fleet)
    ceiling_mw = np.maximum(plugged_mw(fleet), forecast_mw)  # the two differ only by rounding where they meet
    return Forecast(
        forecast_mw=forecast_mw,
        min_mw=max(1 - flexibility, 0) * forecast_mw,
        max_mw=np.minimum((1 + flexibility) * forecast_mw, ceiling_mw),
    )


def _steps_kw(time_h: Floats, power_kw: Floats) -> Floats:
    """The mean power in each hour of two days if each power is switched on at its time and left on."""
    hour = time_h.astype(np.int64)
    switched_on = np.bincount(hour, power_kw, minlength=2 * HOURS)
    missed = np.bincount(hour, power_kw * (time_h - hour), minlength=2 * HOURS)
    return (np.cumsum(switched_on) - missed).astype(float)[: 2 * HOURS]


def _columns(**given: ArrayLike) -> list[Floats]:
    """The columns at one length, or an error that names the first bad value."""
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(column, dtype=float)) for column in given.values()))
    except (TypeError, ValueError):
        columns = ()
    if not columns or columns[0].ndim != 1:
        raise InputError(f"fleet: {', '.join(given)} must each be one number, or a list with one for every vehicle.")
    for name, column in zip(given, columns, strict=True):
        signed = name == "arrival_h"
        bad = np.flatnonzero(~np.isfinite(column) | ((column < 0) & (not signed)))
        if bad.size:
            rule = "a finite number" if signed else "a finite number, 0 or more"
            raise InputError(f"fleet: {name} of vehicle {bad[0] + 1} is {column[bad[0]]:g}, but it must be {rule}.")
    return list(columns)
