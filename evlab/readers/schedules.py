"""Forecast tables and schedules: a value for each hour and aggregator."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from evlab.fleet import Forecast
from evlab.quantities import Bools, Floats, Ints
from evlab.readers.profiles import MW_IN, ProfileOptions, day_rows, read_axis
from evlab.readers.tables import (
    Table,
    distinct,
    is_numeric,
    listing,
    quote,
    read_numbers,
    read_table,
    require_numbers,
    tidy,
    unit_in,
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
            "where": 'add a column "aggregator"',
        }.get(key, 'keep one day, with its hours as 0 to 23 in a column "hour"')


def read_forecast_table(path: str | Path, aggregator: str) -> Forecast:
    """One aggregator's forecast and bounds. A table with no column of aggregators serves any."""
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
    rows = day_rows(table, read_axis(table, NoSettings(), found), wanted, whose)
    forecast_mw, min_mw, max_mw = (_power_mw(table, column, rows) for column in found)
    if (crossed := min_mw > max_mw).any():
        row = int(rows[crossed][0])
        raise table.error(f"{table.show(row, found[1])} is above {table.show(row, found[2])}. Correct one.", row)
    return Forecast(forecast_mw.mean(axis=1), min_mw.mean(axis=1), max_mw.mean(axis=1))


def read_schedule(path: str | Path, names: Sequence[str]) -> Floats:
    """MW of shape (hours, aggregators), from a row per hour and aggregator or from a column per aggregator."""
    table = read_table(path, NoSettings(), lambda header: _looks_like_schedule(header, names))
    table.refuse_overfull()
    who = _column(table, _AGGREGATOR)
    if who is None or table.names[who] in names:
        return _read_wide(table, names)
    column = next((found for pattern in _SCHEDULED if (found := _column(table, pattern)) is not None), None)
    axis = read_axis(table, NoSettings(), [who] if column is None else [who, column])
    if column is None:
        numeric = _numeric(table, [who, *axis.columns])
        if len(numeric) != 1:
            raise table.error(f'there is no column "scheduled_mw". {table.describe()} Give the schedule that name.')
        column = numeric[0]
    wanted = _rows_of(table, who, names, no_others=True)
    hours = [day_rows(table, axis, wanted[n], f" of {quote(name)}") for n, name in enumerate(names)]
    return np.column_stack([_power_mw(table, column, rows).mean(axis=1) for rows in hours])


def _read_wide(table: Table, names: Sequence[str]) -> Floats:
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
    axis = read_axis(table, NoSettings(), columns)
    for other in _numeric(table, [*columns, *axis.columns]):
        if not re.match(r"total|sum|index|column \d|unnamed", table.labels[other]):
            raise table.error(
                f"column {quote(table.names[other])} is not an aggregator of the study, which has {listing(names)}. "
                "Remove it, or add it to the study."
            )
    rows = day_rows(table, axis)
    return np.column_stack([_power_mw(table, column, rows).mean(axis=1) for column in columns])


def _looks_like_schedule(header: Sequence[str], names: Sequence[str]) -> bool:
    return any(re.fullmatch(_AGGREGATOR, words(name)) or words(name).startswith(words(names[0])) for name in header)


def _column(table: Table, pattern: str) -> int | None:
    """The column whose name, less its unit, is the pattern."""
    bare = [re.sub(r" ?\b[kmg]?wh?$", "", words(name)) for name in table.names]
    found = [column for column, label in enumerate(bare) if re.fullmatch(pattern, label)]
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


def _power_mw(table: Table, column: int, rows: Ints) -> Floats:
    """MW of shape (hours, steps), from power or from the energy in each step."""
    numbers = read_numbers(table, column)
    values = require_numbers(table, column, numbers, rows)
    scale = {unit: mw * (rows.shape[1] if unit.endswith("h") else 1) for unit, mw in MW_IN.items()}
    factors = numbers.factors(scale)[rows]
    if (factors == 0).any():
        row = int(rows[factors == 0][0])
        raise table.error(f"{table.show(row, column)} is not a power. Give it in MW.", row)
    stated = unit_in(table.labels[column], [*scale, "%", "percent", "pu"]) or "mw"
    if stated not in scale:
        raise table.error(f"column {quote(table.names[column])} is not a power. Give it in MW.")
    return values * np.where(np.isnan(factors), scale[stated], factors)
