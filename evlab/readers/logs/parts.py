"""Times that a log spreads over neighbouring columns: hours beside minutes, or a time beside AM or PM."""

import re
from dataclasses import replace

import numpy as np

from evlab.quantities import Floats
from evlab.readers.tables import Stamps, Table, is_blank, is_numeric, map_distinct, matches, read_numbers, read_stamps
from evlab.readers.zones import DAY_S, HOUR_S

_HOURS = r"\b(hours?|hrs?|h|heures?|stunden?|horas?|time)\b|시간|시$"
_MINUTES = r"\b(minutes?|mins?|m|minuten?|minutos?)\b|분"


def read_time_column(table: Table, column: int) -> Stamps:
    """Stamps, or times of day as numbers (hours, 1830, or a spreadsheet's fractions of a day), with their parts."""
    stamps, last = read_stamps(table, column), column
    if stamps.kind == "other" and is_numeric(table.sample(), column):
        hours = read_numbers(table, column).values
        minutes = minutes_beside(table, column, hours)
        seconds = _seconds(table, column, hours) if minutes is None else hours * HOUR_S + minutes * 60
        valid = (seconds >= 0) & (seconds <= 2 * DAY_S)
        stamps = replace(stamps, clock_s=np.where(valid, np.round(seconds), np.nan), unreadable=~valid & ~stamps.blank)
        last += minutes is not None
    if stamps.kind == "date" or not _holds_half_days(table, last + 1):
        return stamps
    half_day = map_distinct(table.text(last + 1), lambda text: {"a": 0, "p": 1}.get(text[:1].lower()))
    twelve_hour = stamps.clock_s % (DAY_S / 2) + half_day * DAY_S / 2
    clock_s = np.where(stamps.clock_s < 13 * HOUR_S, twelve_hour, stamps.clock_s)
    return replace(stamps, clock_s=clock_s, unreadable=stamps.unreadable | (np.isnan(clock_s) & ~stamps.blank))


def minutes_beside(table: Table, column: int, hours: Floats) -> Floats | None:
    """The next column's minutes, if the two have one name but for the unit and this one has whole hours."""
    if column + 1 >= len(table.names) or (hours % 1 > 0).any():
        return None
    own, other = table.labels[column : column + 2]
    if not re.search(_MINUTES, other) or re.search(_MINUTES, own):
        return None
    names = [re.sub(f"{_HOURS}|{_MINUTES}", "", label).split() for label in (own, other)]
    if names[1] not in (names[0], []) or not is_numeric(table.sample(), column + 1):
        return None
    minutes = read_numbers(table, column + 1).values
    return None if (minutes >= 60).mean() > 0.01 else minutes


def _seconds(table: Table, column: int, values: Floats) -> Floats:
    half = np.isfinite(values).sum() / 2
    if (values <= 48).sum() > half:
        return values * (DAY_S if np.nanmax(values) <= 1 else HOUR_S)
    hours, minutes = np.divmod(values, 100)
    on_clock = (values <= 2400) & (minutes < 60) & (minutes % 1 == 0)
    # Minutes since midnight can look the same, but never start with a 0 or pass 1440.
    padded = matches(table.text(column), r"^0\d{3}$").any()
    if on_clock[np.isfinite(values)].mean() > 0.98 and (padded or (values > 1440).any()):
        return np.where(on_clock, hours * HOUR_S + minutes * 60, np.nan)
    row = int(np.isfinite(values).argmax())
    raise table.error(f"{table.show(row, column)} is not a time. Write times as 2020-07-15 18:30.", row)


def _holds_half_days(table: Table, column: int) -> bool:
    if column >= len(table.names):
        return False
    cells = table.sample().text(column)
    return bool(matches(cells, r"(?i)^[ap]\.?m\.?$").sum() > (~is_blank(cells)).sum() / 2)
