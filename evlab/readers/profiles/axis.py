"""The time axis of a profile, forecast table or schedule: for every value, its day and its place in that day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evlab.errors import InputError
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import Floats
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.ends import Labels, are_ends, find_utc_column
from evlab.readers.profiles.labels import (
    ENDING,
    RANGE,
    counts_hours,
    hour_name,
    is_ending,
    label_seconds,
    midnight_last,
    on_steps,
    range_starts,
    step_of,
)
from evlab.readers.tables import (
    DATE,
    ORDERS,
    Stamps,
    Table,
    as_texts,
    date_order,
    days_from_parts,
    find_parts,
    is_numeric,
    is_utc,
    matches,
    prefer_local,
    quote,
    read_stamps,
    says_utc,
    site_clock,
)
from evlab.readers.zones import DAY_S, HOUR_S

_HOUR = (
    r"((settlement|trading|delivery|opr|local|start|end) )?(hours?|hr|h|he|hb|hh|t|period|interval|time|timestep|step"
    r"|slot|stunde|heure|hora|ora|uur|timme|tunti|godzina|час|시간|시|小时|時)"
    r"( (ending|beginning|end|he|start|of day|of the day|index|no|number|id|h|utc|local|\d+))*"
)
_PERIOD = "period|interval|step|slot"
_DAY_NAME = rf"{DATE}|^20\d\d[01]\d[0-3]\d$"
_CALENDAR = (
    "year|month|week|weekday|day|date|hour|minute|second|time|stamp|clock|period|interval|quarter|epoch|unix|utc|gmt"
    "|local|dst|offset|zone|flag|of|the|start|end|ending|beginning|number|index"
)


@dataclass(frozen=True, eq=False)
class Axis:
    """Arrays are of shape (values,), with NaN where a label cannot be read."""

    day: Floats | None  # since 1970; None if the file has no dates that matter
    start_s: Floats  # when each value's interval starts, after midnight on the site's clock
    offset_s: Floats  # from UTC, where known
    columns: tuple[int, ...]  # those that hold the axis
    first_hour: int  # the file's own label for the first hour of a day: 0 or 1
    notes: list[str]

    def account(self, table: Table) -> list[str]:
        """The notes, and one for any rows that belong to no day."""
        day = np.zeros(len(table)) if self.day is None else self.day
        undated = np.flatnonzero(np.isnan(day).reshape(len(table), -1).all(axis=1))
        if not len(undated):
            return list(self.notes)
        count = f"{len(undated):,}, the first on {table.place(undated[0])}"
        return [*self.notes, f"Rows with no readable date, which were left out: {count}."]


def read_axis(table: Table, options: ProfileOptions, values: Sequence[int] = (), horizon: Horizon = ONE_DAY) -> Axis:
    """The axis of a table with a row per time. `values` are columns known to be no part of it."""
    stamps, dates, times, parts = _time_columns(table, options, values)
    columns, notes = (*stamps, *dates, *times, *parts.values()), list[str]()
    offset_s = np.full(len(table), np.nan)
    if not stamps and not times:
        day = _read_days(table, options, dates, parts, notes)
        return Axis(day, _in_order(table, options, day, horizon, notes), offset_s, columns, 0, notes)

    split = bool(dates and times) and (_has_local(table, times) or not _has_local(table, stamps))
    stamped = bool(stamps) and not split
    column = _best(table, stamps if stamped else times)
    cells = table.text(column)
    if stamped:
        read = read_stamps(table, column, range_starts(cells))
        day, offset_s = _days(table, options, read, notes), read.offset_s
        seconds = np.where(read.unreadable | read.blank, np.nan, np.nan_to_num(read.clock_s))
    else:
        day = _read_days(table, options, dates, parts, notes)
        many_hours = day is None and horizon.days > 1 and not re.search(_PERIOD, table.labels[column])
        seconds = label_seconds(
            table, cells, table.text(parts["minute"]) if "minute" in parts else None, not many_hours
        )
    seconds = on_steps(day, seconds)
    labels = Labels(column, stamped, day, seconds, offset_s)
    utc = None if day is None else find_utc_column(table, labels, values)
    stated = ending = False if matches(cells, RANGE).any() else options.hour_ending
    if stated is not False and np.isfinite(seconds).any():
        seconds = midnight_last(day, seconds)
        ending = stated or are_ends(table, options, replace(labels, seconds=seconds), utc, notes)
    start_s = seconds - bool(ending) * step_of(seconds)
    step_s, known_s = step_of(start_s), start_s[np.isfinite(start_s)]
    if stated is None and not ending and np.isnan(offset_s).all() and set(known_s % step_s) == {step_s / 2}:
        start_s = start_s - step_s / 2
        notes.append(f"Each time in {quote(table.names[column])} was taken as the middle of its interval.")
    if ending:
        notes.append(f"Each time in {quote(table.names[column])} was taken as the end of its interval.")
    if day is not None:
        ahead_s = utc.offset_s(bool(ending), step_s) if utc else None
        chosen = (column,) if stamped else (*dates, column)
        site = site_clock(table, options, chosen, day * DAY_S + start_s, offset_s, ahead_s=ahead_s)
        offset_s = site.local_s - site.utc_s
        if stamped or (start_s < 0).any() or np.nansum(np.abs(site.local_s - day * DAY_S - start_s)):
            day, start_s = np.where(np.isnan(start_s), day, site.local_s // DAY_S), site.local_s % DAY_S
            notes.append(f"Time zone: {site.description}.")
    columns += (utc.column,) if utc else ()
    return Axis(day, start_s, offset_s, columns, int(bool(ending)), notes)


def is_time_name(label: str) -> bool:
    """Whether a label names only a time or a part of one, as "hour ending" does and "day ahead" does not."""
    return bool(re.fullmatch(_HOUR, label) or re.fullmatch(rf"(({_CALENDAR}) ?)+", label))


def _time_columns(
    table: Table, options: ProfileOptions, values: Sequence[int]
) -> tuple[list[int], list[int], list[int], dict[str, int]]:
    """The columns of full stamps, of dates, of times of day or hours, and of parts such as the month."""
    named = [table.find(name.strip(), "time") for name in options.time.split("+")] if options.time else None
    free = named or [column for column in range(len(table.names)) if column not in values]
    sample, labels = table.sample(), table.labels
    kinds = {column: read_stamps(sample, column, range_starts(sample.text(column))).kind for column in free}
    for column in free:  # a power of 45000 is no Excel date, unless its column's name says so
        if is_numeric(sample, column) and not named and not re.search(r"dat[eoua]|time|zeit|day|일|日", labels[column]):
            kinds[column] = "other"
    stamps, dates, clocks, others = ([c for c in free if kinds[c] == k] for k in ("stamp", "date", "clock", "other"))
    parts = find_parts(table, others)
    others = [column for column in others if column not in parts.values()]
    hours = [column for column in others if re.fullmatch(_HOUR, labels[column])]
    hours = [column for column in hours if matches(sample.text(column), r"\d").any()] or hours
    hours = hours or [column for column in others if named or counts_hours(table, column)]
    if not _has_local(table, clocks) and _has_local(table, hours) and _has_local(table, dates):
        clocks = []
    return stamps, dates, clocks or hours, parts


def _has_local(table: Table, columns: list[int]) -> bool:
    return not all(is_utc(table, column) for column in columns)


def _in_order(table: Table, options: ProfileOptions, day: Floats | None, horizon: Horizon, notes: list[str]) -> Floats:
    """With no column of times, the rows of a day start at midnight."""
    if day is None and horizon.hours != ONE_DAY.hours:
        try:
            hours = horizon.hours_covered(len(table))
        except InputError as error:
            raise table.error(f"found no column of times, and the table {error}") from None
        notes.append(f"There is no column of times, so the rows were taken in order, as {hours} hours from midnight.")
        return np.arange(len(table), dtype=float) * (hours * HOUR_S / len(table))
    per_day = len(table) if day is None else int(np.median(np.unique(day, return_counts=True)[1]))
    if per_day not in (24, 48, 96, 144, 288):
        raise table.error(
            f"found no column of times, and the table has {per_day:,} values for a day, where 24, 48 or 96 are "
            f"needed. {table.describe()} Complete it or, to name the column, {options.remedy('time')}."
        )
    notes.append(f"There is no column of times, so the {per_day} rows of a day were taken in order from midnight.")
    place = np.arange(len(table))
    if day is not None:  # count afresh each day, so that one short day does not shift the rest
        place -= np.maximum.accumulate(np.where(np.diff(day, prepend=np.nan) != 0, place, 0))
    return place.astype(float) * DAY_S / per_day


def read_wide_axis(table: Table, options: ProfileOptions, columns: list[int]) -> Axis:
    """The axis of a table with a row per day and these columns of hours; values count along each row."""
    others = [column for column in range(len(table.names)) if column not in columns]
    dates = [column for column in others if read_stamps(table.sample(), column).kind == "date"]
    parts = find_parts(table, others)
    notes = ["The table has a row for each day."]
    day = _read_days(table, options, dates, parts, notes)
    seconds = label_seconds(table, as_texts([hour_name(table.names[column]) for column in columns]), None)
    if options.hour_ending is not False:
        seconds = midnight_last(None, seconds)
    ending = bool(is_ending("", None, seconds)) if options.hour_ending is None else options.hour_ending
    start_s = np.tile(seconds - ending * step_of(seconds), len(table))
    days = None if day is None else np.repeat(day, len(columns))
    return Axis(days, start_s, np.full(len(start_s), np.nan), (*dates, *parts.values()), int(ending), notes)


def day_columns(table: Table) -> list[int]:
    """The columns that are named for dates."""
    stamps = read_stamps(table.of_names(_DAY_NAME), 0)
    return np.flatnonzero(~stamps.blank & ~stamps.unreadable).tolist()


def read_tall_axis(table: Table, options: ProfileOptions, columns: list[int]) -> Axis:
    """The axis of a table with a row per time and these columns of days; values count along each row."""
    axis, names = read_axis(table, options, columns), table.of_names(_DAY_NAME).take(np.array(columns))
    axis.notes.append("The table has a column for each day.")
    days = _days(names, options, read_stamps(names, 0), axis.notes)
    if len(np.unique(days)) < len(days):
        raise table.undecided("the values", "column", columns)
    day, start_s = np.tile(days, len(table)), np.repeat(axis.start_s, len(columns))
    if any(says_utc(table.labels[column]) for column in axis.columns) or options.stamps_timezone:
        raise table.error("a table with a column for each day must be on the site's clock. Convert it, or stack it.")
    return replace(axis, day=day, start_s=start_s, offset_s=np.full(len(day), np.nan))


def _read_days(
    table: Table, options: ProfileOptions, dates: list[int], parts: dict[str, int], notes: list[str]
) -> Floats | None:
    """Days from a column of dates, or from columns for the year, the month and the day."""
    if dates:
        stamps = read_stamps(table, _best(table, dates))
        days = _days(table, options, stamps, notes)
        above = np.maximum.accumulate(np.where(stamps.blank, 0, np.arange(len(table))))  # a date written once a day
        return days[above]
    return days_from_parts(table, parts, str(options.day or 2000)[:4]) if {"month", "day"} <= parts.keys() else None


def _days(table: Table, options: ProfileOptions, stamps: Stamps, notes: list[str]) -> Floats:
    """With one day in the file and none asked for, the order of day and month does not matter."""
    dates = {date.numbers: date for date in stamps.dates if date and date.numbers}
    if len(dates) == 1 and options.day is None and not options.date_order and np.isnan(stamps.offset_s).all():
        return max((stamps.days(order) for order in ORDERS), key=lambda days: np.isfinite(days).sum())
    order = date_order(table, options, [stamps])
    if any(date.open for date in dates.values()):
        notes.append(f"Date order: {ORDERS[order]}.")
    return stamps.days(order)


def _best(table: Table, columns: list[int]) -> int:
    """Of several time columns, the local one and the start of the interval."""
    labels = table.labels
    columns = [c for c in columns if not says_utc(labels[c])] or columns
    columns = [c for c in columns if not re.search(ENDING, labels[c])] or columns
    columns = [c for c in columns if re.search(r"\b(hours?|hr|he)\b", labels[c])] or columns
    return table.only("the times", "time", prefer_local(table, columns))
