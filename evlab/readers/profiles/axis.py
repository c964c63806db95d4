"""The time axis of a profile, forecast table or schedule: for every value, its day and its place in that day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evlab.quantities import Floats
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.labels import (
    ENDING,
    RANGE,
    STARTING,
    counts_hours,
    hour_name,
    label_seconds,
    on_steps,
    range_starts,
    step_of,
    to_starts,
)
from evlab.readers.tables import Table
from evlab.readers.tables.cells import as_texts, listing, quote
from evlab.readers.tables.dates import Stamps, date_order, days_from_parts, find_parts, read_stamps, says_utc
from evlab.readers.tables.numbers import is_numeric, matches
from evlab.readers.tables.site_clock import site_clock
from evlab.readers.tables.spellings import ORDERS
from evlab.readers.tables.zones import DAY_S

_HOUR = (
    r"((settlement|trading|delivery|opr|local|start|end) )?(hours?|hr|h|he|hb|hh|t|period|interval|time|timestep|step"
    r"|slot|stunde|heure|hora|ora|uur|timme|tunti|godzina|час|시간|시|小时|時)"
    r"( (ending|beginning|end|he|start|of day|of the day|index|no|number|id|h|utc|local|\d+))*"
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


def read_axis(table: Table, options: ProfileOptions, values: Sequence[int] = ()) -> Axis:
    """The axis of a table with a row per time. `values` are columns known to be no part of it."""
    stamps, dates, times, parts = _time_columns(table, options, values)
    columns, notes = (*stamps, *dates, *times, *parts.values()), list[str]()
    offset_s = np.full(len(table), np.nan)
    if not stamps and not times:
        day = _read_days(table, options, dates, parts, notes)
        return Axis(day, _in_order(table, options, day, notes), offset_s, columns, 0, notes)

    stamped = bool(stamps) and not (dates and times)
    column = _best(table, options, stamps if stamped else times)
    cells, label = table.text(column), table.labels[column]
    if stamped:
        read = read_stamps(table, column, range_starts(cells))
        day, offset_s = _days(table, options, read, notes), read.offset_s
        seconds = np.where(read.unreadable | read.blank, np.nan, np.nan_to_num(read.clock_s))
    else:
        day = _read_days(table, options, dates, parts, notes)
        seconds = label_seconds(table, cells, table.text(parts["minute"]) if "minute" in parts else None)
    seconds, stated = on_steps(day, seconds), options.hour_ending
    if matches(cells, RANGE).any():
        stated = False
    elif stated is None and stamped and not re.search(f"{STARTING}|{ENDING}", label):
        stated = _ending_by_others(table, options, column, stamps)
    start_s, ending = to_starts(stated, label, day, seconds)
    step_s, known_s = step_of(start_s), start_s[np.isfinite(start_s)]
    if stated is None and not ending and np.isnan(offset_s).all() and set(known_s % step_s) == {step_s / 2}:
        start_s = start_s - step_s / 2
        notes.append(f"Each time in {quote(table.names[column])} was taken as the middle of its interval.")
    if ending:
        notes.append(f"Each time in {quote(table.names[column])} was taken as the end of its interval.")
    if day is not None:
        site = site_clock(table, options, (column,) if stamped else (*dates, column), day * DAY_S + start_s, offset_s)
        offset_s = site.local_s - site.utc_s
        if stamped or (start_s < 0).any() or np.nansum(np.abs(site.local_s - day * DAY_S - start_s)):
            day, start_s = np.where(np.isnan(start_s), day, site.local_s // DAY_S), site.local_s % DAY_S
            notes.append(f"Time zone: {site.description}.")
    return Axis(day, start_s, offset_s, columns, int(ending), notes)


def _ending_by_others(table: Table, options: ProfileOptions, column: int, stamps: list[int]) -> bool | None:
    """What a column of UTC beside the local one shows. Whole UTC days run from 01:00 to 00:00 in Paris in winter."""
    others = [other for other in stamps if other != column and says_utc(table.labels[other])]
    starts = [other for other in others if not re.search(ENDING, table.labels[other])]
    if others and not starts:
        raise table.error(
            f"{quote(table.names[others[0]])} has the end of each interval, and {quote(table.names[column])} does not "
            f"say whether it has too. To say so, {options.remedy('hour_ending', True, False)}."
        )
    first = table.take(np.array([0]))
    return False if any(read_stamps(first, other).clock_s[0] == 0 for other in starts) else None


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
    return stamps, dates, clocks or hours, parts


def _in_order(table: Table, options: ProfileOptions, day: Floats | None, notes: list[str]) -> Floats:
    """With no column of times, the rows of a day start at midnight."""
    per_day = len(table) if day is None else int(np.median(np.unique(day, return_counts=True)[1]))
    if per_day not in (24, 48, 96, 144, 288):
        raise table.error(
            f"found no column of times, and the table has {per_day:,} values for a day, where 24, 48 or 96 are "
            f"needed. {table.describe()} Complete it or, to name the column, {options.remedy('time', 'NAME')}."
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
    start_s, ending = to_starts(options.hour_ending, "", None, seconds)
    start_s = np.tile(start_s, len(table))
    days = None if day is None else np.repeat(day, len(columns))
    return Axis(days, start_s, np.full(len(start_s), np.nan), (*dates, *parts.values()), int(ending), notes)


def _read_days(
    table: Table, options: ProfileOptions, dates: list[int], parts: dict[str, int], notes: list[str]
) -> Floats | None:
    """Days from a column of dates, or from columns for the year, the month and the day."""
    if dates:
        stamps = read_stamps(table, _best(table, options, dates))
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


def _best(table: Table, options: ProfileOptions, columns: list[int]) -> int:
    """Of several time columns, the local one and the start of the interval."""
    labels = table.labels
    columns = [c for c in columns if not says_utc(labels[c])] or columns
    columns = [c for c in columns if not re.search(ENDING, labels[c])] or columns
    columns = [c for c in columns if re.search(r"\b(hours?|hr|he)\b", labels[c])] or columns
    if any(table.text(column) != table.text(columns[0]) for column in columns[1:]):
        names = [table.names[column] for column in columns]
        raise table.error(
            f"the times could be in any of {listing(names)}. To choose, {options.remedy('time', names[0])}."
        )
    return columns[0]
