"""A fleet of vehicles, and the forecast and bounds (6) that follow from it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import DAY_H, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Forecast:
    """Uncontrolled charging and the bounds (6) on controlled charging, each of shape (hours,)."""

    forecast_mw: Floats
    min_mw: Floats
    max_mw: Floats

    def taking_part(self, share: float) -> "Forecast":
        """With the bounds that remain if only this share of the vehicles follow the schedule."""
        fixed_mw = (1 - share) * self.forecast_mw
        return replace(self, min_mw=fixed_mw + share * self.min_mw, max_mw=fixed_mw + share * self.max_mw)


@dataclass(frozen=True)
class Battery:
    """What is assumed of the battery of a vehicle that may discharge."""

    size_kwh: float
    efficiency: float  # on the way in, and again on the way out
    leaving_soc: float  # once it has all that it wants
    min_soc: float


@dataclass(frozen=True, eq=False)
class Fleet:
    """The vehicles that charge, each array of shape (rows,). `make_fleet` builds one day's, and `over` repeats them.

    Power and energy are drawn from the grid, so charger losses are included. A stay wraps at the horizon's end.
    """

    arrival_h: Floats  # since the horizon's start
    stay_h: Floats  # cut to 24 h
    max_kw: Floats
    need_kwh: Floats  # cut to what the stay allows
    count: Floats  # how many vehicles a row stands for
    stays_cut: float = 0.0  # vehicles whose stay was longer than a day
    needs_cut: float = 0.0  # vehicles whose stay is too short for their need
    unmet_kwh: float = 0.0  # the energy that those vehicles go without
    horizon: Horizon = ONE_DAY
    wanted_kwh: Floats | None = None  # the need before any cut; None where none was cut
    takes_part: Bools | None = None  # the others charge on arrival, whatever the schedule. None for all
    may_discharge: Bools | None = None  # None for none
    battery: Battery | None = None  # of those

    @property
    def need_mwh(self) -> float:
        """The energy that the whole fleet draws."""
        return float((self.count * self.need_kwh).sum()) / 1000

    @property
    def available_h(self) -> Floats:
        """How long after its arrival a schedule may have each vehicle charge."""
        if self.takes_part is None:
            return self.stay_h
        return np.where(self.takes_part, self.stay_h, self.need_kwh / self.max_kw)

    def only(self, rows: Bools | Ints | slice) -> "Fleet":
        """These rows, in this order."""
        columns = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **columns)  # type: ignore[arg-type]

    def over(self, horizon: Horizon) -> "Fleet":
        """One day's vehicles, which come again on each day of a horizon, at the same time on the clock."""
        if self.horizon != ONE_DAY:
            raise InputError(f"this fleet already covers {self.horizon}. Start from one day's, as make_fleet gives.")
        days, rows = horizon.days, len(self.count)
        fleet = self.only(np.tile(np.arange(rows), days))
        arrival_h = horizon.since_start_h(fleet.arrival_h + DAY_H * np.repeat(np.arange(days), rows))
        stay_h = np.minimum(fleet.stay_h, horizon.hours)  # one day may have only 23
        need_kwh = np.minimum(fleet.need_kwh, fleet.max_kw * stay_h)
        return replace(
            fleet,
            arrival_h=arrival_h % horizon.hours,
            stay_h=stay_h,
            need_kwh=need_kwh,
            stays_cut=days * self.stays_cut,
            needs_cut=days * self.needs_cut + float(fleet.count[need_kwh < fleet.need_kwh].sum()),
            unmet_kwh=days * self.unmet_kwh + float(fleet.count @ (fleet.need_kwh - need_kwh)),
            horizon=horizon,
        )

    def divided(self, participation: float, v2g_share: float = 0.0, battery: Battery | None = None) -> "Fleet":
        """Each row's vehicles as up to three rows: those that only charge, may discharge, and do not take part."""
        shares = np.array([participation * (1 - v2g_share), participation * v2g_share, 1 - participation])
        if shares[0] == 1:
            return self
        kind, row = np.nonzero(np.outer(shares, self.count))
        fleet = replace(self.only(row), count=self.count[row] * shares[kind])
        if shares[1]:
            fleet = replace(fleet, may_discharge=kind == 1, battery=battery)
        return replace(fleet, takes_part=kind < 2) if shares[2] else fleet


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
    too_long = (stay > DAY_H) & (wish > 0)
    stay = np.minimum(stay, DAY_H)
    need = np.minimum(wish, power * stay)
    too_short = need < wish * (1 - 1e-9)  # a power worked out as need / stay must not count as a cut
    keep = (need > 0) & (weight > 0)
    return Fleet(
        arrival_h=arrival[keep] % DAY_H % DAY_H,  # twice, because -1e-20 % 24 rounds to 24
        stay_h=stay[keep],
        max_kw=power[keep],
        need_kwh=need[keep],
        count=weight[keep],
        stays_cut=float(weight[too_long].sum()),
        needs_cut=float(weight[too_short].sum()),
        unmet_kwh=float((weight * (wish - need))[too_short].sum()),
        wanted_kwh=wish[keep] if too_short.any() else None,
    )


def hours_plugged(start_h: ArrayLike, duration_h: ArrayLike, horizon: Horizon = ONE_DAY) -> Floats:
    """The share of each step that each spell covers, of shape (rows, steps). A spell lasts at most a day."""
    start = np.atleast_1d(np.asarray(start_h, dtype=float))[:, None] % horizon.hours * horizon.per_hour
    end = start + np.atleast_1d(np.asarray(duration_h, dtype=float))[:, None] * horizon.per_hour
    step = np.arange(horizon.steps)
    before_the_end = np.clip(end - step, 0, 1) - np.clip(start - step, 0, 1)
    wrapped = np.clip(end - horizon.steps - step, 0, 1)
    return before_the_end + wrapped


def mean_mw(start_h: Floats, duration_h: Floats, power_kw: Floats, horizon: Horizon = ONE_DAY) -> Floats:
    """The mean power in each step, of shape (steps,), of spells that each draw a constant power.

    This is `power_kw @ hours_plugged(start_h, duration_h) / 1000` without the large matrix: a spell switches
    on at its start and off at its end, over two horizons that are then folded into one.
    """
    start, steps = start_h % horizon.hours * horizon.per_hour, horizon.steps
    end = start + duration_h * horizon.per_hour
    twice = _switched_on_kw(start, power_kw, 2 * steps) - _switched_on_kw(end, power_kw, 2 * steps)
    twice[twice < 1e-12 * power_kw.sum()] = 0.0  # what rounding leaves of an empty step
    return (twice[:steps] + twice[steps:]) / 1000


def uncontrolled_mw(fleet: Fleet) -> Floats:
    """The load, of shape (steps,), if every vehicle charges at full power from the moment it arrives."""
    return mean_mw(fleet.arrival_h, fleet.need_kwh / fleet.max_kw, fleet.count * fleet.max_kw, fleet.horizon)


def plugged_mw(fleet: Fleet) -> Floats:
    """The power, of shape (steps,), of the chargers that a schedule can use: their vehicles came for energy."""
    return mean_mw(fleet.arrival_h, fleet.available_h, fleet.count * fleet.max_kw, fleet.horizon)


def forecast(fleet: Fleet, flexibility: float = 0.5) -> Forecast:
    """Uncontrolled charging, with bounds (6) within `flexibility` of it and never above the plugged-in power.

    Only the vehicles that take part are flexible. Those that may discharge take their power off the lower bound.
    """
    if not flexibility >= 0:
        raise InputError(
            f"flexibility is {flexibility}, but it must be a share of the forecast, 0 or more, such as 0.5."
        )
    forecast_mw = flexible_mw = uncontrolled_mw(fleet)
    if fleet.takes_part is not None:
        flexible_mw = uncontrolled_mw(fleet.only(fleet.takes_part))
    fixed_mw = np.maximum(forecast_mw - flexible_mw, 0)
    min_mw = fixed_mw + max(1 - flexibility, 0) * flexible_mw
    max_mw = np.maximum(plugged_mw(fleet), forecast_mw)  # the two differ only by rounding where they meet
    if flexibility < np.inf:
        max_mw = np.minimum(fixed_mw + (1 + flexibility) * flexible_mw, max_mw)
    if fleet.may_discharge is not None:
        min_mw = min_mw - plugged_mw(fleet.only(fleet.may_discharge))
    return Forecast(forecast_mw, np.minimum(min_mw, forecast_mw), np.maximum(max_mw, forecast_mw))


def _switched_on_kw(time: Floats, power_kw: Floats, steps: int) -> Floats:
    """The mean power in each step if each power is switched on at its time, in steps, and left on."""
    step = time.astype(np.int64)
    switched_on = np.bincount(step, power_kw, minlength=steps)
    missed = np.bincount(step, power_kw * (time - step), minlength=steps)
    return (np.cumsum(switched_on) - missed).astype(float)[:steps]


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
