"""Pick a study's days from a time axis. One of them may have 23 or 25 hours."""

import datetime

import numpy as np

from evlab.errors import InputError
from evlab.horizon import ClockChange, Horizon
from evlab.quantities import DAY_H, Bools, Ints
from evlab.readers.profiles.axis import Axis
from evlab.readers.profiles.labels import step_of
from evlab.readers.profiles.rows import order_day, without_extras
from evlab.readers.tables import Table, spell_day
from evlab.readers.zones import HOUR_S, clock_change, find_zone

# With no zone to go by, an hour too few or too many counts as a clock change only when it is one in any of these.
_USUAL_ZONES = "Europe/Berlin Europe/London Europe/Athens America/New_York Australia/Sydney Pacific/Auckland"
_EPOCH = datetime.date(1970, 1, 1)


class ClocksChange(InputError):
    """The days hold a clock change that the horizon does not. A study that has none yet takes it over."""

    def __init__(self, error: InputError | str, change: ClockChange | None = None) -> None:
        super().__init__(str(error))
        self.change = change


def table_rows(table: Table, axis: Axis, horizon: Horizon, wanted: Bools | None = None, whose: str = "") -> Ints:
    """`horizon_rows` for a table with no settings. If it has only one day, its date does not matter."""
    wanted = np.ones(len(table), bool) if wanted is None else wanted
    one_day = axis.day is None or np.nanmin(axis.day, initial=np.inf) == np.nanmax(axis.day, initial=-np.inf)
    first = None if one_day else horizon.start
    return horizon_rows(table, axis, horizon, first, wanted, np.zeros(len(table), bool), None, whose)


def horizon_rows(
    table: Table,
    axis: Axis,
    horizon: Horizon,
    first: datetime.date | None,
    wanted: Bools,
    blank: Bools,
    notes: list[str] | None,
    whose: str = "",
) -> Ints:
    """The wanted values from the `first` day on, as `Horizon.fit` takes them: (hours, steps in an hour).

    With `notes`, rows beside a whole day's are left out and noted.
    """

    def whole(values: Ints) -> Ints:
        return values if notes is None else without_extras(axis, values, blank, notes)

    if axis.day is None:
        values = np.flatnonzero(wanted)
        last_h = np.nanmax(axis.start_s[values], initial=0) // HOUR_S + 1
        if last_h > DAY_H or last_h == horizon.hours != DAY_H:  # the hours count from the horizon's start
            return order_day(table, axis, values, blank, None, whose, horizon.hours)
        return order_day(table, axis, whole(values), blank, None, whose)

    days = []
    for number, day in enumerate(_dates(table, axis, horizon, first, wanted)):
        values = np.flatnonzero(wanted & (axis.day == day))
        after_h, by_h = horizon.clock_change or (-1, 0)
        known = ClockChange(after_h - DAY_H * number, by_h) if 0 <= after_h - DAY_H * number <= DAY_H else None
        if found := _changing_day(table, axis, values[~blank[values]], day, known):
            rows, (after_h, by_h) = found
            if (change := ClockChange(after_h + DAY_H * number, by_h)) != horizon.clock_change:
                message = (
                    f"the clocks change on {spell_day(day)}, so that day has {len(rows)} hours, which the study's does "
                    "not. Choose another day, or give every profile and [time] the same dates and zone."
                )
                raise ClocksChange(table.error(message), change)
        else:
            rows = order_day(table, axis, whole(values), blank, spell_day(day), whose)
        days.append(rows)
        if rows.shape[1] != days[0].shape[1]:
            raise table.error(f"the length of a step changes on {spell_day(day)}. Give every day the same steps.")
    if len(days) < horizon.days and len(days[0]) != DAY_H:
        raise table.error(f"its one day has {len(days[0])} hours, so it cannot be repeated. Add the other days.")
    return np.vstack(days)


def usual_changes(first: datetime.date, days: int = 1) -> list[ClockChange]:
    """The clock changes that these days have in the larger regions with summer time."""
    found = (clock_change(zone, first, days) for name in _USUAL_ZONES.split() if (zone := find_zone(name)))
    return [change for change in found if change]


def _dates(table: Table, axis: Axis, horizon: Horizon, first: datetime.date | None, wanted: Bools) -> list[int]:
    """In days since 1970: as many as the horizon has, or the table's only one."""
    assert axis.day is not None
    days = np.unique(axis.day[wanted & np.isfinite(axis.day)]).astype(int).tolist()
    if not days:
        raise table.error("none of the dates can be read. Write them as 2020-07-15.", 0)
    span = f"the table runs from {spell_day(days[0])} to {spell_day(days[-1])}"
    if first is None and len(days) > horizon.days:
        raise table.error(f"{span}. To choose a day, {table.options.remedy('day')}.")
    start = days[0] if first is None else (first - _EPOCH).days
    chosen = list(range(start, start + (horizon.days if len(days) > 1 else 1)))
    for day in (day for day in chosen if day not in days):
        remedy = "Choose a day that it has" if day == start else f"The study needs {horizon.days} days: add the rest"
        raise table.error(f"there are no rows for {spell_day(day)}; {span}. {remedy}.")
    return chosen


def _changing_day(
    table: Table, axis: Axis, values: Ints, day: int, known: ClockChange | None
) -> tuple[Ints, ClockChange] | None:
    """If these values are a whole day on which the clocks change: them in order of time, and the change."""
    start_s, offset_s = axis.start_s[values], axis.offset_s[values]
    step_s = min(step_of(start_s), HOUR_S)
    by_h = DAY_H - len(values) * step_s / HOUR_S
    if abs(by_h) != 1 or not np.isfinite(start_s).all() or (start_s % step_s).any() or start_s.min() < 0:
        return None
    date, zone = _EPOCH + datetime.timedelta(day), find_zone(getattr(table.options, "timezone", None) or "")
    if own := clock_change(zone, date) if zone else known:
        possible = [own]
    elif len(np.unique(offset_s[np.isfinite(offset_s)])) > 1:
        possible = [ClockChange(hour, int(by_h)) for hour in range(DAY_H + 1)]
    else:
        possible = [] if zone else usual_changes(date)

    # In the hour that comes twice, the earlier offset goes first, or else the file's own order decides.
    values = values[::-1] if start_s[0] > start_s[-1] else values
    values = values[np.lexsort([-np.nan_to_num(axis.offset_s[values]), axis.start_s[values]])]
    start_s, per_hour = axis.start_s[values], round(HOUR_S / step_s)
    again = np.append(False, np.diff(start_s) == 0)
    values = values[np.lexsort([again, start_s // HOUR_S])]
    since_start_s = np.arange(len(values)) * step_s

    def fits(after_h: int) -> bool:
        return np.array_equal(axis.start_s[values], since_start_s + by_h * HOUR_S * (since_start_s >= after_h * HOUR_S))

    for slip_h in (0, -1, 1):  # the end of an interval may be on either clock
        for change in possible:
            if change.by_h == by_h and (fits(change.after_h + slip_h) or (own and fits(DAY_H + 1))):
                return values.reshape(-1, per_hour), change
    return None
