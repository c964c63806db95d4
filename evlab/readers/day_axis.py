"""The time axis of a profile, forecast table or schedule: for every value, its day and its place in that day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from evlab.readers.options import ProfileOptions
from evlab.readers.site_clock import site_clock
from evlab.readers.spellings import ORDERS, read_clock
from evlab.readers.table import Table
from evlab.readers.table_cells import Texts, as_texts, listing, quote
from evlab.readers.table_dates import Stamps, date_order, read_stamps, says_utc
from evlab.readers.table_numbers import distinct, is_numeric, map_distinct, matches
from evlab.readers.zones import DAY_S, HOUR_S
from evlab.units import Floats

_PARTS = {
    "year": "year|yr|yyyy|jahr|annee|ano|anno|jaar|ar|년|年",
    "month": "month|mo|mm|monat|mois|mes|mese|maand|maned|월|月",
    "day": "day|dd|tag|jour|dia|giorno|dag|일|日",
    "minute": "minutes?|min",
}
_HOUR = (
    r"((settlement|trading|delivery|opr|local|start|end) )?(hours?|hr|h|he|hb|hh|t|period|interval|time|timestep|step"
    r"|slot|stunde|heure|hora|ora|uur|timme|tunti|godzina|час|시간|시|小时|時)"
    r"( (ending|beginning|end|start|of day|of the day|index|no|number|id|h|utc|local|\d+))*"
)
_ENDING = r"\b(ending|end|ende|he|to|until|bis|fin)\b"
_RANGE = r"^(.*?\d:\d\d.*?)(?: ?- | to | bis |/\d{4}-).*\d:\d\d.*$|^((?:.* )?\d\d?:\d\d) ?- ?\d\d?:\d\d$"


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
    named = [table.find(name.strip(), "time") for name in options.time.split("+")] if options.time else None
    free = named or [column for column in range(len(table.names)) if column not in values]
    sample, labels = table.sample(), table.labels
    kinds = {column: read_stamps(sample, column, _starts(sample.text(column))).kind for column in free}
    for column in free:  # a power of 45000 is no Excel date, unless its column's name says so
        if is_numeric(sample, column) and not named and not re.search(r"dat[eoua]|time|zeit|day|일|日", labels[column]):
            kinds[column] = "other"
    parts = {part: c for c in free for part, names in _PARTS.items() if re.fullmatch(names, labels[c])}
    hours = [c for c in free if kinds[c] == "other" and c not in parts.values() and re.fullmatch(_HOUR, labels[c])]
    hours = hours or [
        c for c in free if kinds[c] == "other" and c not in parts.values() and (named or _counts(table, c))
    ]
    stamp, date, clock = ([c for c in free if kinds[c] == kind] for kind in ("stamp", "date", "clock"))
    all_columns = (*stamp, *date, *clock, *hours, *parts.values())
    notes: list[str] = []

    if date and (clock or hours):
        stamp = []
    column = _best(table, options, stamp or clock or hours) if stamp or clock or hours else None
    day = offset_s = None
    if column is None:
        day = read_days(table, options, date, parts, notes)
        per_day = len(table) if day is None else int(np.median(np.unique(day, return_counts=True)[1]))
        if per_day not in (24, 48, 96, 144, 288):
            raise table.error(
                f"found no column of times, and the table has {per_day:,} values for a day, where 24, 48 or 96 are "
                f"needed. {table.describe()} Complete it or, to name the column, {options.remedy('time', 'NAME')}."
            )
        notes.append(f"There is no column of times, so the {per_day} rows of a day were taken in order from midnight.")
        start_s, first_hour = np.arange(len(table)) % per_day * (DAY_S / per_day), 0
    else:
        cells = table.text(column)
        if stamp:
            stamps = read_stamps(table, column, _starts(cells))
            day = _days(table, options, stamps, notes)
            seconds, offset_s = (
                np.where(stamps.unreadable | stamps.blank, np.nan, np.nan_to_num(stamps.clock_s)),
                stamps.offset_s,
            )
        else:
            day, seconds = read_days(table, options, date, parts, notes), None
        ranged = bool(matches(cells, _RANGE).any())
        if seconds is None:
            minutes = map_distinct(table.text(parts["minute"]), _number) if "minute" in parts else None
            seconds = label_seconds(table, cells, minutes)
        if not ranged and (day is not None or options.hour_ending or re.search(_ENDING, labels[column])):
            seconds = _midnight_last(day, seconds)
        ending = _is_ending(options, labels[column], ranged, day, seconds)
        start_s, first_hour = seconds - ending * step_of(seconds), int(ending)
        if ending:
            notes.append(f"Each time in {quote(table.names[column])} was taken as the end of its interval.")

    offset_s = np.full(len(table), np.nan) if offset_s is None else offset_s
    if day is not None and column is not None:
        site = site_clock(table, options, column, day * DAY_S + start_s, offset_s)
        offset_s = site.local_s - site.utc_s
        if stamp or "converted" in site.description or (start_s < 0).any():
            day, start_s = np.where(np.isnan(start_s), day, site.local_s // DAY_S), site.local_s % DAY_S
            notes.append(f"Time zone: {site.description}.")
    return Axis(day, start_s, offset_s, all_columns, first_hour, notes)


def read_wide_axis(table: Table, options: ProfileOptions, columns: list[int]) -> Axis:
    """The axis of a table with a row per day and these columns of hours; values count along each row."""
    others = [column for column in range(len(table.names)) if column not in columns]
    dates = [column for column in others if read_stamps(table.sample(), column).kind == "date"]
    parts = {part: c for c in others for part, names in _PARTS.items() if re.fullmatch(names, table.labels[c])}
    notes = ["The table has a row for each day."]
    day = read_days(table, options, dates, parts, notes)
    seconds = label_seconds(table, as_texts([_hour_name(table.names[column]) for column in columns]), None)
    ending = _is_ending(options, "", False, None, seconds)
    start_s = np.tile(seconds - ending * step_of(seconds), len(table))
    days = None if day is None else np.repeat(day, len(columns))
    return Axis(days, start_s, np.full(len(start_s), np.nan), (*dates, *parts.values()), int(ending), notes)


def hour_columns(table: Table) -> list[int]:
    """The columns named for the hours of a day, if the table has a whole run of them."""
    seconds = np.array([_label(_hour_name(name)) for name in table.names], dtype=float)
    columns = np.flatnonzero(np.isfinite(seconds))
    return columns.tolist() if len(columns) >= 23 and np.nanmin(seconds) <= HOUR_S and len(table) != 0 else []


def read_days(
    table: Table, options: ProfileOptions, dates: list[int], parts: dict[str, int], notes: list[str]
) -> Floats | None:
    """Days from a column of dates, or from columns for the year, the month and the day."""
    if dates:
        stamps = read_stamps(table, _best(table, options, dates))
        days = _days(table, options, stamps, notes)
        above = np.maximum.accumulate(np.where(stamps.blank, 0, np.arange(len(table))))  # a date written once a day
        return days[above]
    if not {"month", "day"} <= parts.keys():
        return None
    texts = [table.text(parts[part]) if part in parts else str(options.day or 2000)[:4] for part in list(_PARTS)[:3]]
    texts = [pc.replace_substring_regex(text, r"\.0$", "") for text in texts]
    return read_stamps(table, parts["day"], pc.binary_join_element_wise(*texts, "-")).days("ymd")


def label_seconds(table: Table, cells: Texts, minutes: Floats | None) -> Floats:
    """Seconds for labels such as 7, HE07, 07:00, 7 AM, 07-08, 0700 or the period 15 of 48."""
    if not matches(cells, r"(?i):|[ap]\.?m").any():
        seconds = map_distinct(cells, _label)
        numbers = np.unique(seconds[np.isfinite(seconds)]) / HOUR_S
        if minutes is not None:
            return seconds + 60 * minutes
        if len(numbers) >= 20 and 2300 <= numbers[-1] <= 2400 and (numbers % 100 < 60).all():
            hours, rest = np.divmod(seconds / HOUR_S, 100)
            return hours * HOUR_S + rest * 60
        for per_day in (48, 96, 144, 288):
            if 0.9 * per_day <= len(numbers) <= 1.05 * per_day and 0.9 * per_day <= numbers[-1] <= 1.05 * per_day:
                return seconds * 24 / per_day
        return seconds
    return read_stamps(table, 0, _starts(cells)).clock_s


def step_of(seconds: Floats) -> float:
    """The usual distance between one time and the next."""
    steps, counts = np.unique(np.diff(np.unique(seconds[np.isfinite(seconds)])), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else HOUR_S


def _midnight_last(day: Floats | None, seconds: Floats) -> Floats:
    """In days that run 01:00, ... 23:00, 00:00 under one date, the last label means 24:00."""
    step_s = step_of(seconds)
    closing = (seconds == 0) & (np.roll(seconds, 1) == DAY_S - step_s) & (day is None or np.roll(day, 1) == day)
    return np.where(closing, DAY_S, seconds) if seconds[0] == step_s else seconds


def _is_ending(options: ProfileOptions, label: str, ranged: bool, day: Floats | None, seconds: Floats) -> bool:
    """Labels end their intervals if the name says so, or if they run from one step after midnight to midnight."""
    if ranged or not np.isfinite(seconds).any():
        return False
    if options.hour_ending is not None:
        return options.hour_ending
    time_s = seconds if day is None else day * DAY_S + seconds
    if np.nanmin(seconds) > 0 and np.nanmax(seconds) >= DAY_S:
        return True
    if re.search(_ENDING, label):
        return day is not None or np.nanmin(seconds) > 0
    time_s = time_s[np.isfinite(time_s)]
    return day is not None and len(time_s) > 1 and time_s.min() % DAY_S == step_of(seconds) and not time_s.max() % DAY_S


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
    columns = [c for c in columns if not re.search(_ENDING, labels[c])] or columns
    columns = [c for c in columns if re.search(r"\b(hours?|hr|he)\b", labels[c])] or columns
    if any(table.text(column) != table.text(columns[0]) for column in columns[1:]):
        names = [table.names[column] for column in columns]
        raise table.error(
            f"the times could be in any of {listing(names)}. To choose, {options.remedy('time', names[0])}."
        )
    return columns[0]


def _starts(cells: Texts) -> Texts:
    """The start of each range of times."""
    return pc.replace_substring_regex(cells, _RANGE, r"\1\2")


def _counts(table: Table, column: int) -> bool:
    """Whether a column with some other name just counts the hours or periods of one day."""
    if len(table) > 20_000 or table.cells.width == 1:
        return False
    numbers = [_label(text) for text in distinct(table.text(column))[0]]
    return len(numbers) >= 23 and any(
        numbers == [(first + n) * HOUR_S for n in range(len(numbers))] for first in (0, 1)
    )


def _hour_name(name: str) -> str:
    return re.sub(r"(?i)^(hour|hr|he|h|period|p|t|stunde|hora)?[ _]?(ending )?|\s*\(.*\)$|\s*[h시時]$", "", name)


def _number(text: str) -> float | None:
    match = re.fullmatch(r"\d{1,6}([.,]\d+)?([eE][+-]?\d)?|\d\.\d+[eE][+-]0\d", text)
    return float(text.replace(",", ".")) if match else None


def _label(text: str) -> float | None:
    """Seconds for a number of hours or a time of day; a range gives its start."""
    text = re.sub(r"^([\d:]+) ?- ?[\d:]+$", r"\1", _hour_name(text))
    if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):
        return read_clock(text)
    number = _number(text)
    return None if number is None else round(number * HOUR_S)
