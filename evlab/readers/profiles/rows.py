"""Pick one whole day from a time axis, or say exactly what is missing from it."""

import datetime

import numpy as np

from evlab.quantities import HOURS, Bools, Ints
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.axis import Axis
from evlab.readers.profiles.labels import step_of
from evlab.readers.tables import Table
from evlab.readers.tables.cells import is_word
from evlab.readers.tables.dates import spell_day
from evlab.readers.tables.zones import DAY_S, HOUR_S


def pick_day(table: Table, axis: Axis, options: ProfileOptions, wanted: Bools) -> tuple[Bools, str | None]:
    """Which of the wanted values belong to the day that the settings name, or to the only day; and its date."""
    if axis.day is None:
        if options.day:
            raise table.error(f"day = {options.day} is set, but the table has no dates. Remove that setting.")
        return wanted, None
    days = np.unique(axis.day[wanted & np.isfinite(axis.day)])
    if not len(days):
        raise table.error("none of the dates can be read. Write them as 2020-07-15.", 0)
    span = f"the table runs from {spell_day(days[0])} to {spell_day(days[-1])}"
    if options.day is None and len(days) > 1:
        raise table.error(f"{span}. To choose a day, {options.remedy('day', spell_day(days[len(days) // 2]))}.")
    day = days[0] if options.day is None else (options.day - datetime.date(1970, 1, 1)).days
    if day not in days:
        raise table.error(f"there are no rows for {options.day}; {span}. Choose a day that it has.")
    return wanted & (axis.day == day), spell_day(day)


def without_extras(axis: Axis, chosen: Bools, blank: Bools, notes: list[str]) -> Bools:
    """Leave out what an export in steps of less than an hour has besides one whole, even day of values."""
    start_s = axis.start_s
    filled = chosen & ~blank
    if step_of(start_s[chosen]) >= HOUR_S or not np.isfinite(start_s[chosen]).all():
        return chosen
    step_s = min(step_of(start_s[filled]), HOUR_S)
    kept = filled & (start_s % step_s == 0)
    if axis.day is None and start_s[0] == start_s[-1] == 0 and start_s[-2] == DAY_S - step_s:
        kept[-1] = False  # the next day's midnight
    extra = (chosen & ~kept).sum()
    whole = np.array_equal(np.sort(start_s[kept]), np.arange(0, DAY_S, step_s))
    if not extra or not whole or (filled & ~kept).sum() > kept.sum() / 4:
        return chosen
    notes.append(f"The day is whole in steps of {step_s / 60:g} minutes. Other rows, which were left out: {extra}.")
    return kept


def order_day(table: Table, axis: Axis, chosen: Bools, blank: Bools, date: str | None, whose: str = "") -> Ints:
    """The chosen values in order of time, of shape (hours, steps in an hour). Every step must be there once."""
    per_row = len(chosen) // len(table)
    values = np.flatnonzero(chosen)
    if date and _clocks_change(axis, values, values[~blank[values]], date):
        raise table.error(
            f"the clocks change on {date}, so that day has 23 or 25 hours, and a study has 24. Choose another day."
        )
    if per_row > 1:
        values = values[~(blank[values] & (axis.start_s[values] >= DAY_S))]  # a column kept for the 25th hour
    start_s = axis.start_s[values]
    if (bad := ~((start_s >= 0) & (start_s < DAY_S))).any():
        row = int(values[bad.argmax()]) // per_row
        cells = " or ".join(table.show(row, column) for column in axis.columns) or "this"
        raise table.error(f"{cells} is not a time within the day. Number the hours 0 to 23, or 1 to 24.", row)
    step_s = min(step_of(start_s), HOUR_S)
    slots = start_s / step_s
    if (uneven := (slots % 1 > 0) | (HOUR_S % step_s > 0)).any():
        raise table.error(
            "the times are not in even steps from the full hour. Give hourly values, or steps such as 15 minutes.",
            values[uneven.argmax()] // per_row,
        )

    def spell(slot: int) -> str:
        hour, second = divmod(int((slot + axis.first_hour) * step_s), HOUR_S)
        label = f"hour {hour}" if step_s == HOUR_S else f"{hour:02}:{second // 60:02}"
        return label + whose + (f" on {date}" if date else "")

    order = np.argsort(slots, kind="stable")
    values, slots = values[order], slots[order].astype(np.int64)
    if len(twice := np.flatnonzero(np.diff(slots) == 0)):
        first, second = values[twice[0] : twice[0] + 2] // per_row
        several = len(twice) >= HOURS and not whose
        remedy = f"To keep one series, {_where(table, first, second)}." if several else "Keep one."
        raise table.error(f"{spell(slots[twice[0]])} is already on {table.place(first)}. {remedy}", second)
    if len(missing := np.setdiff1d(np.arange(DAY_S // step_s), slots)):
        after = values[max(int(np.searchsorted(slots, missing[0])) - 1, 0)] // per_row
        raise table.error(
            f"there is no value for {spell(missing[0])}, which belongs next to this {table.cells.row_word}. The day "
            f"has {len(slots)} of its {int(DAY_S // step_s)} values: add the rest.",
            after,
        )
    return values.reshape(HOURS, -1)


def _where(table: Table, first: int, second: int) -> str:
    """A setting that tells two rows of the same time apart."""
    rows = (table.cells.row(int(table.rows[row])) for row in (first, second))
    found = [f"{name}={a}" for name, a, b in zip(table.names, *rows, strict=False) if a != b and is_word(a)]
    return table.options.remedy("where", found[0] if found else "COLUMN=VALUE")


def _clocks_change(axis: Axis, values: Ints, filled: Ints, date: str) -> bool:
    """By the zone if it is known; else by an hour too few or too many at a weekend in spring or autumn."""
    offsets = axis.offset_s[values]
    if len(np.unique(offsets[np.isfinite(offsets)])) > 1:
        return True
    day = datetime.date.fromisoformat(date)
    if day.month not in (3, 4, 9, 10, 11) or day.weekday() != 6:
        return False
    start_s = axis.start_s[filled]
    step_s = min(step_of(start_s), HOUR_S)
    hours = len(filled) * step_s / HOUR_S
    per_hour = np.bincount((start_s[(start_s >= 0) & (start_s < DAY_S)] // HOUR_S).astype(np.int64), minlength=HOURS)
    return hours in (23, 25) and bool((per_hour[4:23] == HOUR_S / step_s).all())
