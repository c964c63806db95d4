"""Put one whole day of a time axis in order, or say exactly what is missing from it."""

import datetime

import numpy as np

from evlab.errors import InputError
from evlab.quantities import DAY_H, Bools, Ints
from evlab.readers.profiles.axis import Axis
from evlab.readers.profiles.labels import step_of
from evlab.readers.tables import Table, is_word
from evlab.readers.zones import DAY_S, HOUR_S


class BrokenDay(InputError):
    """A day that lacks a step or has one too many. A history leaves it out, and gives the reason."""

    def __init__(self, error: InputError | str, reason: str = "") -> None:
        super().__init__(str(error))
        self.reason = reason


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


def order_day(
    table: Table, axis: Axis, values: Ints, blank: Bools, date: str | None, whose: str = "", hours: int = DAY_H
) -> Ints:
    """These values in order of time, of shape (hours, steps in an hour). Every step must be there once."""
    per_row, end_s, whole = len(blank) // len(table), hours * HOUR_S, "day" if hours <= DAY_H + 1 else "horizon"

    def broken(reason: str, message: str, value: int | np.integer | None = None) -> BrokenDay:
        return BrokenDay(table.error(message, None if value is None else value // per_row), reason)

    if date and _clocks_change(axis, values, values[~blank[values]], date):
        message = (
            f"the clocks change on {date}, or seem to, but its rows are not the 23 or 25 hours of such a day. Complete "
            f"it or, if its hours are just numbered, {table.options.remedy('timezone')}."
        )
        raise broken("a clock change", message)
    if per_row > 1:
        values = values[~(blank[values] & (axis.start_s[values] >= end_s))]  # a column kept for the 25th hour
    start_s = axis.start_s[values]
    if (bad := ~((start_s >= 0) & (start_s < end_s))).any():
        value = int(values[bad.argmax()])
        cells = " or ".join(table.show(value // per_row, column) for column in axis.columns) or "this"
        message = f"{cells} is not a time within the {whole}. Hours run from 0 to {hours - 1}, or from 1 to {hours}."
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
        several = len(twice) >= DAY_H and not whose
        remedy = _where(table, values[slots == slots[twice[0]]] // per_row) if several else "Correct or remove one"
        message = f"{spell(slots[twice[0]])} is already on {table.place(first // per_row)}. {remedy}."
        raise broken("a repeated time", message, second)
    if len(missing := np.setdiff1d(np.arange(end_s // step_s), slots)):
        message = (
            f"there is no value for {spell(missing[0])}, which belongs next to this {table.cells.row_word}. The "
            f"{whole} has {len(slots)} of its {int(end_s // step_s)} values: add the rest."
        )
        raise broken("a missing time", message, values[max(int(np.searchsorted(slots, missing[0])) - 1, 0)])
    return values.reshape(hours, -1)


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
    per_hour = np.bincount((start_s[(start_s >= 0) & (start_s < DAY_S)] // HOUR_S).astype(np.int64), minlength=DAY_H)
    return hours in (23, 25) and bool((per_hour[4:23] == HOUR_S / step_s).all())
