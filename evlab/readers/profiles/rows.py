"""Pick one whole day from a time axis, or say exactly what is missing from it."""

import datetime

import numpy as np

from evlab.errors import InputError
from evlab.quantities import HOURS, Bools, Ints
from evlab.readers.profiles.axis import Axis
from evlab.readers.profiles.labels import step_of
from evlab.readers.tables import Table, is_word, spell_day
from evlab.readers.zones import DAY_S, HOUR_S


class BrokenDay(InputError):
    """A day that lacks a step or has one too many. A history leaves it out, and gives the reason."""

    def __init__(self, error: InputError | str, reason: str = "") -> None:
        super().__init__(str(error))
        self.reason = reason


def day_rows(table: Table, axis: Axis, wanted: Bools | None = None, whose: str = "") -> Ints:
    """The rows of the table's one day, or those of them that are wanted, of shape (hours, steps in an hour)."""
    values, date = pick_day(table, axis, None, np.ones(len(table), dtype=bool) if wanted is None else wanted)
    return order_day(table, axis, values, np.zeros(len(table), dtype=bool), date, whose)


def pick_day(table: Table, axis: Axis, date: datetime.date | None, wanted: Bools) -> tuple[Ints, str | None]:
    """The wanted values that belong to this date, or to the only day; and its date."""
    if axis.day is None:
        if date:
            raise table.error(
                f"day = {date} is set, but no dates were found. {table.describe()} If it holds just that day, "
                f"remove the setting. To name its columns of dates and times, {table.options.remedy('time')}."
            )
        return np.flatnonzero(wanted), None
    days = np.unique(axis.day[wanted & np.isfinite(axis.day)])
    if not len(days):
        raise table.error("none of the dates can be read. Write them as 2020-07-15.", 0)
    span = f"the table runs from {spell_day(days[0])} to {spell_day(days[-1])}"
    if date is None and len(days) > 1:
        raise table.error(f"{span}. To choose a day, {table.options.remedy('day')}.")
    day = days[0] if date is None else (date - datetime.date(1970, 1, 1)).days
    if day not in days:
        raise table.error(f"there are no rows for {date}; {span}. Choose a day that it has.")
    return np.flatnonzero(wanted & (axis.day == day)), spell_day(day)


def without_extras(axis: Axis, values: Ints, blank: Bools, notes: list[str]) -> Ints:
    """Leave out what an export in steps of less than an hour has besides one whole, even day of values."""
    start_s, filled = axis.start_s[values], ~blank[values]
    if step_of(start_s) >= HOUR_S or not np.isfinite(start_s).all():
        return values
    step_s = min(step_of(start_s[filled]), HOUR_S)
    kept = filled & (start_s % step_s == 0)
    if axis.day is None and start_s[0] == start_s[-1] == 0 and start_s[-2] == DAY_S - step_s:
        kept[-1] = False  # the next day's midnight
    whole = np.array_equal(np.sort(start_s[kept]), np.arange(0, DAY_S, step_s))
    if kept.all() or not whole or (filled & ~kept).sum() > kept.sum() / 4:
        return values
    notes.append(
        f"The day is whole in steps of {step_s / 60:g} minutes. Other rows, which were left out: {sum(~kept)}."
    )
    return values[kept]


def order_day(table: Table, axis: Axis, values: Ints, blank: Bools, date: str | None, whose: str = "") -> Ints:
    """These values in order of time, of shape (hours, steps in an hour). Every step must be there once."""
    per_row = len(blank) // len(table)

    def broken(reason: str, message: str, value: int | np.integer | None = None) -> BrokenDay:
        return BrokenDay(table.error(message, None if value is None else value // per_row), reason)

    if date and _clocks_change(axis, values, values[~blank[values]], date):
        message = (
            f"the clocks change on {date}, so that day has 23 or 25 hours, and a study has 24. Choose another day."
        )
        raise broken("a clock change", message)
    if per_row > 1:
        values = values[~(blank[values] & (axis.start_s[values] >= DAY_S))]  # a column kept for the 25th hour
    start_s = axis.start_s[values]
    if (bad := ~((start_s >= 0) & (start_s < DAY_S))).any():
        value = int(values[bad.argmax()])
        cells = " or ".join(table.show(value // per_row, column) for column in axis.columns) or "this"
        message = f"{cells} is not a time within the day. Hours run from 0 to 23, or from 1 to 24."
        raise broken("an unreadable time", message, value)
    step_s = min(step_of(start_s), HOUR_S)
    slots = start_s / step_s
    if (uneven := (slots % 1 > 0) | (HOUR_S % step_s > 0)).any():
        message = "the times are not in even steps from the full hour. Give hourly values, or steps such as 15 minutes."
        raise broken("uneven steps", message, values[uneven.argmax()])

    def spell(slot: int) -> str:
        hour, second = divmod(int((slot + axis.first_hour) * step_s), HOUR_S)
        label = f"hour {hour}" if step_s == HOUR_S else f"{hour:02}:{second // 60:02}"
        return label + whose + (f" on {date}" if date else "")

    order = np.argsort(slots, kind="stable")
    values, slots = values[order], slots[order].astype(np.int64)
    if len(twice := np.flatnonzero(np.diff(slots) == 0)):
        first, second = values[twice[0] : twice[0] + 2]
        several = len(twice) >= HOURS and not whose
        remedy = _where(table, values[slots == slots[twice[0]]] // per_row) if several else "Correct or remove one"
        message = f"{spell(slots[twice[0]])} is already on {table.place(first // per_row)}. {remedy}."
        raise broken("a repeated time", message, second)
    if len(missing := np.setdiff1d(np.arange(DAY_S // step_s), slots)):
        message = (
            f"there is no value for {spell(missing[0])}, which belongs next to this {table.cells.row_word}. The day "
            f"has {len(slots)} of its {int(DAY_S // step_s)} values: add the rest."
        )
        raise broken("a missing time", message, values[max(int(np.searchsorted(slots, missing[0])) - 1, 0)])
    return values.reshape(HOURS, -1)


def _where(table: Table, rows: Ints) -> str:
    """The settings that tell these rows of one time apart."""
    columns = zip(*(table.cells.row(int(row)) for row in table.rows[rows[:100]]), strict=False)
    found = [
        f"{name}={cell}"
        for name, cells in zip(table.names, columns, strict=False)
        if len(set(cells)) == len(cells) and all(map(is_word, cells))
        for cell in cells
    ]
    return f"If the table holds several series, {table.options.remedy('where', *found)}"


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
