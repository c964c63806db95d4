"""Labels for the hours of a day: numbers, periods, times and ranges, which may name an interval's start or its end."""

import re

import numpy as np
import pyarrow.compute as pc

from evlab.quantities import Floats
from evlab.readers.tables import Table, Texts, distinct, map_distinct, matches, plain_brackets, read_clock, read_stamps
from evlab.readers.zones import DAY_S, HOUR_S

ENDING = r"\b(ending|end|ende|he|to|until|bis|fin|settlementdate)\b"  # the last is the Australian market's
STARTING = r"start|begin|\b(from|von|hb|anfang|debut)\b"
RANGE = r"^(.*?\d:\d\d.*?)(?: ?- | to | bis |/\d{4}-).*\d:\d\d.*$|^((?:.* )?\d\d?:\d\d) ?- ?\d\d?:\d\d$"


def hour_columns(table: Table) -> list[int]:
    """The columns named for the hours of a day, if the table has a whole run of them."""
    seconds = np.array([_label(hour_name(name)) for name in table.names], dtype=float)
    columns = np.flatnonzero(np.isfinite(seconds))
    return columns.tolist() if len(columns) >= 23 and np.nanmin(seconds) <= HOUR_S else []


def label_seconds(table: Table, cells: Texts, minutes: Texts | None, periods: bool = True) -> Floats:
    """Seconds for labels such as 7, HE07, 07:00, 7 AM, 07-08, 0700 or, with `periods`, the period 15 of 48."""
    if not matches(cells, r"(?i):|[ap]\.?m").any():
        seconds = map_distinct(cells, _label)
        numbers = np.unique(seconds[np.isfinite(seconds)]) / HOUR_S
        if minutes is not None:
            return seconds + 60 * map_distinct(minutes, _number)
        if len(numbers) >= 20 and 2300 <= numbers[-1] <= 2400 and (numbers % 100 < 60).all():
            hours, rest = np.divmod(seconds / HOUR_S, 100)
            return hours * HOUR_S + rest * 60
        for per_day in (48, 96, 144, 288) * periods:
            if 0.9 * per_day <= len(numbers) <= 1.05 * per_day and 0.9 * per_day <= numbers[-1] <= 1.05 * per_day:
                return seconds * 24 / per_day
        return seconds
    return read_stamps(table, 0, range_starts(cells)).clock_s


def step_of(seconds: Floats) -> float:
    """The usual distance between one time and the next."""
    steps, counts = np.unique(np.diff(np.unique(seconds[np.isfinite(seconds)])), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else HOUR_S


def on_steps(day: Floats | None, seconds: Floats) -> Floats:
    """A logger's 12:05:02 and a spreadsheet's 12:59:59 mean the nearest step, unless another row has that time."""
    if not (seconds % 60 > 0).any():
        return seconds
    time_s = seconds if day is None else day * DAY_S + seconds
    step_s = step_of(np.round(time_s / 60) * 60)
    error_s = np.round(seconds / step_s) * step_s - seconds
    near = (np.abs(error_s) < min(60, step_s / 4)) & ~np.isin(time_s + error_s, time_s)
    return np.where(near, seconds + error_s, seconds)


def midnight_last(day: Floats | None, seconds: Floats) -> Floats:
    """In days that run 01:00, ... 23:00, 00:00 under one date, the last label means 24:00."""
    step_s = step_of(seconds)
    closing = (seconds == 0) & (np.roll(seconds, 1) == DAY_S - step_s) & (day is None or np.roll(day, 1) == day)
    return np.where(closing, DAY_S, seconds) if seconds[0] == step_s else seconds


def is_ending(label: str, day: Floats | None, seconds: Floats) -> bool | None:
    """Labels end their intervals if the name says so, or if they run from one step after midnight to midnight.

    None for hourly stamps that run so: whole UTC days do too, where the clock is an hour ahead.
    """
    if np.nanmin(seconds) > 0 and np.nanmax(seconds) >= DAY_S:
        return True
    if re.search(ENDING, label):
        return bool(day is not None or np.nanmin(seconds) > 0)
    time_s = np.empty(0) if day is None or re.search(STARTING, label) else day * DAY_S + seconds
    time_s, step_s = time_s[np.isfinite(time_s)], step_of(seconds)
    if len(time_s) < 2 or time_s.min() % DAY_S != step_s or time_s.max() % DAY_S:
        return False
    return None if step_s == HOUR_S else True


def range_starts(cells: Texts) -> Texts:
    """The start of each range of times."""
    return pc.replace_substring_regex(cells, RANGE, r"\1\2")


def counts_hours(table: Table, column: int) -> bool:
    """Whether a column with some other name just counts the hours or periods of one day."""
    if len(table) > 20_000 or table.cells.width == 1:
        return False
    numbers = [_label(text) for text in distinct(table.text(column))[0]]
    return len(numbers) >= 23 and any(
        numbers == [(first + n) * HOUR_S for n in range(len(numbers))] for first in (0, 1)
    )


def hour_name(name: str) -> str:
    name = plain_brackets(name)
    return re.sub(r"(?i)^(hour|hr|he|h|period|p|t|stunde|hora)?[ _]?(ending )?|\s*\(.*\)$|\s*[h시時]$", "", name)


def _number(text: str) -> float | None:
    match = re.fullmatch(r"\d{1,6}([.,]\d+)?([eE][+-]?0?\d)?", text)
    return float(text.replace(",", ".")) if match else None


def _label(text: str) -> float | None:
    """Seconds for a number of hours or a time of day; a range gives its start."""
    text = re.sub(r"^([\d:]+) ?- ?[\d:]+$", r"\1", hour_name(text))
    if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):
        return read_clock(text)
    number = _number(text)
    return None if number is None else round(number * HOUR_S)
