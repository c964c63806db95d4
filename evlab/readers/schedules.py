"""Forecast tables and schedules: a value for each step and aggregator."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from evlab.fleet import Forecast
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import Bools, Floats, Ints
from evlab.readers.profiles import Axis, ProfileOptions, read_axis, table_rows
from evlab.readers.tables import (
    Table,
    distinct,
    is_numeric,
    listing,
    quote,
    read_in,
    read_table,
    require_numbers,
    tidy,
    unit_columns,
    without_unit,
    words,
)

__all__ = ["read_forecast_table", "read_schedule"]

_AGGREGATOR = r"(aggregator|agg)s?( name| id)?|name|fleet"
_FORECAST = {"forecast_mw": "forecast", "min_mw": "(p )?min(imum)?|lower", "max_mw": "(p )?max(imum)?|upper"}
_SCHEDULED = ("scheduled?", "(charging )?(p|power|value|charging|load|)")


class NoSettings(ProfileOptions):
    """These tables are the user's own and have no settings, so the remedy is always in the file."""

    def remedy(self, key: str, *values: str | float | bool) -> str:
        return {
            "decimal": "write the numbers with no thousands separator and a fourth decimal",
            "encoding": "save the file as UTF-8",
            "sheet": "save that table in a file of its own",
            "time": 'keep one column of times, named "hour"',
            "day": "keep one day, or set start under [time]",
            "timezone": "set timezone under [time]",
            "where": 'add a column "aggregator"',
        }.get(key, 'keep one day, with its hours as 0 to 23 in a column "hour"')


def read_forecast_table(
    path: str | Path,
    aggregator: str,
    notes: list[str] | None = None,
    others: Collection[str] = (),
    horizon: Horizon = ONE_DAY,
) -> Forecast:
    """One aggregator's forecast and bounds. A table with no column of aggregators serves any.

    What was not read is added to `notes`. `others` are the study's aggregators, whose rows need no note.
    """
    table = read_table(path, NoSettings(), lambda names: any("forecast" in words(name) for name in names))
    table.refuse_overfull()
    columns = []
    for name, pattern in _FORECAST.items():
        columns.append(_column(table, pattern))
        if columns[-1] is None:
            raise table.error(f'there is no column "{name}". {table.describe()} Add it.')
    found = [column for column in columns if column is not None]
    wanted, whose = np.ones(len(table), dtype=bool), ""
    if (names := _column(table, _AGGREGATOR)) is not None:
        wanted, whose = _rows_of(table, names, [aggregator])[0], f" of {quote(aggregator)}"
        known = {tidy(name).casefold() for name in (aggregator, *others)}
        if strangers := [text for text in distinct(table.text(names))[0] if tidy(text).casefold() not in known]:
            table.notes.append(f"Rows for aggregators that the study lacks, which were left out: {listing(strangers)}.")
    axis = read_axis(table, NoSettings(), found, horizon)
    rows = table_rows(table, axis, horizon, wanted, whose)
    forecast_mw, min_mw, max_mw = (_power_mw(table, column, rows) for column in found)
    if (crossed := min_mw > max_mw).any():
        row = int(rows[crossed][0])
        raise table.error(f"{table.show(row, found[1])} is above {table.show(row, found[2])}. Correct one.", row)
    report_reading(table, axis, [*found, names], notes)
    return Forecast(*map(horizon.fit, (forecast_mw, min_mw, max_mw)))


def read_schedule(
    path: str | Path,
    names: Sequence[str],
    notes: list[str] | None = None,
    horizon: Horizon = ONE_DAY,
    discharges: bool = False,
) -> Floats:
    """MW of shape (hours, aggregators), from a row per hour and aggregator or from a column per aggregator.

    What was not read is added to `notes`. A negative power is refused, unless the study `discharges`.
    """
    least_mw = -np.inf if discharges else 0.0
    table = read_table(path, NoSettings(), lambda header: _looks_like_schedule(header, names))
    table.refuse_overfull()
    who = _column(table, _AGGREGATOR)
    if who is None or table.names[who] in names:
        return _read_wide(table, names, notes, horizon, least_mw)
    column = next((found for pattern in _SCHEDULED if (found := _column(table, pattern)) is not None), None)
    axis = read_axis(table, NoSettings(), [who] if column is None else [who, column], horizon)
    if column is None:
        numeric = _numeric(table, [who, *axis.columns])
        if len(numeric) != 1:
            raise table.error(f'there is no column "scheduled_mw". {table.describe()} Give the schedule that name.')
        column = numeric[0]
    wanted = _rows_of(table, who, names, no_others=True)
    hours = [table_rows(table, axis, horizon, wanted[n], f" of {quote(name)}") for n, name in enumerate(names)]
    schedule_mw = np.column_stack([horizon.fit(_power_mw(table, column, rows, "", least_mw)) for rows in hours])
    report_reading(table, axis, [who, column], notes)
    return schedule_mw


def report_reading(table: Table, axis: Axis | None, used: Collection[int | None], notes: list[str] | None) -> None:
    """Add to `notes` how the table was read, and which of its rows and columns were not."""
    columns, assumed = (axis.columns, axis.account(table)) if axis else ((), [])
    if notes is not None:
        notes += table.report(assumed + table.unread([*used, *columns, *unit_columns(table)]))


def _read_wide(
    table: Table, names: Sequence[str], notes: list[str] | None, horizon: Horizon, least_mw: float
) -> Floats:
    found = [table.matches(name) or table.matches(f"{name} mw") or table.matches(f"{name} kw") for name in names]
    if len(names) == 1 and not found[0] and (column := _column(table, "|".join(_SCHEDULED))) is not None:
        found = [[column]]
    for name, matches in zip(names, found, strict=True):
        if len(matches) != 1 or found.count(matches) > 1:
            raise table.error(
                f"aggregator {quote(name)} needs one column of its own, and has {len(matches)}. {table.describe()} "
                'Give a column for each aggregator, or the columns "hour", "aggregator" and "scheduled_mw".'
            )
    columns = [matches[0] for matches in found]
    axis = read_axis(table, NoSettings(), columns, horizon)
    for other in _numeric(table, [*columns, *axis.columns]):
        if not re.match(r"total|sum|index|column \d|unnamed", table.labels[other]):
            raise table.error(
                f"column {quote(table.names[other])} is not an aggregator of the study, which has {listing(names)}. "
                "Remove it, or add it to the study."
            )
    rows = table_rows(table, axis, horizon)
    days = [_power_mw(table, column, rows, name, least_mw) for column, name in zip(columns, names, strict=True)]
    report_reading(table, axis, columns, notes)
    return np.column_stack([horizon.fit(day) for day in days])


def _looks_like_schedule(header: Sequence[str], names: Sequence[str]) -> bool:
    return any(re.fullmatch(_AGGREGATOR, words(name)) or words(name).startswith(words(names[0])) for name in header)


def _column(table: Table, pattern: str) -> int | None:
    """The column whose name, less its unit, is the pattern."""
    found = [column for column, name in enumerate(table.names) if re.fullmatch(pattern, without_unit(name))]
    if len(found) > 1:
        raise table.error(f"the columns {listing([table.names[c] for c in found])} mean the same. Keep one.")
    return found[0] if found else None


def _numeric(table: Table, but_not: list[int]) -> list[int]:
    return [column for column in range(len(table.names)) if column not in but_not and is_numeric(table, column)]


def _rows_of(table: Table, column: int, names: Sequence[str], no_others: bool = False) -> list[Bools]:
    """Each aggregator's rows. Letter case counts only if it tells two aggregators apart."""
    texts, which = distinct(table.text(column))
    own = [tidy(name) for name in names]
    by_case = {name.casefold(): name for name in own}
    keys = [text if text in own else by_case.get(text.casefold(), text) for text in map(tidy, texts)]
    unknown = np.array([key not in own for key in keys])[which]
    if no_others and unknown.any():
        row = int(unknown.argmax())
        fault = f"{table.show(row, column)} is not an aggregator of the study, which has {listing(names)}"
        raise table.error(f"{fault}. Correct the name.", row)
    for name, key in zip(names, own, strict=True):
        if key not in keys:
            raise table.error(f"there are no rows for aggregator {quote(name)}, only for {listing(texts)}. Add them.")
    return [np.array([key == name for key in keys])[which] for name in own]


def _power_mw(table: Table, column: int, rows: Ints, name: str = "", least_mw: float = 0.0) -> Floats:
    """MW of shape (hours, steps), from power or from the energy in each step."""
    return require_numbers(table, column, read_in(table, column, "MW", 1 / rows.shape[1], name), rows, least_mw)
