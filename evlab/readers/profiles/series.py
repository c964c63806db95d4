"""One day of load or wind as 24 shares, from a short table or a long export."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from evlab.quantities import Floats, Ints
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.axis import Axis, read_axis, read_wide_axis
from evlab.readers.profiles.labels import counts_hours, hour_columns
from evlab.readers.profiles.rows import order_day, pick_day, without_extras
from evlab.readers.tables import Table, read_table
from evlab.readers.tables.cells import listing, quote, words
from evlab.readers.tables.numbers import Numbers, distinct, is_numeric, read_numbers, require_numbers, unit_in

__all__ = ["ProfileOptions", "read_profile"]

_MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3, "kwh": 1e-3, "mwh": 1.0, "gwh": 1e3}
_UNITS = {"%": "percent", "percent": "percent", "pct": "percent", "pu": "share", "share": "share"} | {
    unit: unit for unit in _MW_IN
}
_MULTIPLES = {"万": 10_000, "萬": 10_000, "千": 1_000}  # as in 万kW
_MAX_LOAD_SHARE = 2.0
_ROUNDING = 1e-6


def read_profile(
    path: str | Path, options: ProfileOptions | None = None, capacity_mw: float | None = None
) -> tuple[Floats, list[str]]:
    """Hourly shares of shape (24,), and notes on how the file was read. Give `capacity_mw` for wind.

    Power becomes a share of `rating_mw` if that is set; otherwise of the capacity for wind, and of the day's
    peak for load.
    """
    options = options or ProfileOptions()
    table = read_table(path, options, lambda names: _has_column(names, options.column))
    table.refuse_overfull()
    if options.where:
        table = _keep_rows(table, options.where)
    columns = [] if options.column and table.matches(options.column) else hour_columns(table)
    if columns:
        table = _keep_labelled(table, options.column, columns) if options.column else table
        axis = read_wide_axis(table, options, columns)
    else:
        columns = [table.find(options.column, "column")] if options.column else []
        axis = read_axis(table, options, columns)
        columns = columns or [_only_column(table, axis, options)]
    numbers = [read_numbers(table, column) for column in columns]
    blank = np.column_stack([each.blank for each in numbers]).ravel()
    chosen, date = pick_day(table, axis, options, np.ones(len(blank), dtype=bool))
    notes = table.notes + axis.notes
    chosen = without_extras(axis, chosen, blank, notes)
    rows, places = np.divmod(order_day(table, axis, chosen, blank, date), len(columns))  # each (hours, steps)
    values = np.empty(rows.shape)
    for place in np.unique(places):
        values[places == place] = require_numbers(table, columns[place], numbers[place], rows[places == place])

    name = quote(table.names[columns[0]]) if len(columns) == 1 else "the hourly columns"
    unit = _unit(table, columns[0], numbers, options, wind=capacity_mw is not None)
    if rows.shape[1] > 1:
        notes.append(f"Each hour is made of {rows.shape[1]} values.")
    if unit in _MW_IN:
        multiple = re.search(f"([{''.join(_MULTIPLES)}]) ?{unit}", table.labels[columns[0]])
        mw_each = _MW_IN[unit] * (_MULTIPLES[multiple[1]] if multiple else 1)
        spelt = (multiple[1] if multiple else "") + unit.upper().replace("K", "k").replace("H", "h")
        values = values * mw_each * (rows.shape[1] if unit.endswith("h") else 1)
        hourly_mw = values.mean(axis=1)
        base_mw = options.rating_mw or capacity_mw or hourly_mw.max()
        base = "rating_mw" if options.rating_mw else "the farm's capacity" if capacity_mw else "the day's peak"
        notes.append(
            f"Read in {spelt}: a peak of {hourly_mw.max():,.2f} MW in hour "
            f"{hourly_mw.argmax()} and {hourly_mw.sum():,.2f} MWh. A share of 1 is {base}, {base_mw:,.2f} MW."
        )
        most_mw = max(np.nanmax(each.values, initial=0) for each in numbers) * mw_each
        if capacity_mw and not options.rating_mw and not 0.5 * base_mw < most_mw <= base_mw:
            remedy = options.remedy("rating_mw", round(most_mw, 1))
            notes.append(
                f"The file's highest value is {most_mw:,.1f} MW. If it is for a farm of another size, {remedy}."
            )
    else:
        if options.rating_mw:
            raise table.error(
                f"rating_mw is set, but {name} is not in MW. Remove it, or {options.remedy('unit', 'mw')}."
            )
        base_mw = 100 if unit == "percent" else 1
        notes += ["Read as percentages."] * (unit == "percent")
    if capacity_mw is None and not values.any():
        raise table.error(f"the load in {name} is 0 all day. Choose another column or day.")
    shares = values / base_mw
    _check_range(
        table, shares, rows, np.array(columns)[places], options, capacity_mw, base_mw if unit in _MW_IN else None
    )
    heading = f"{Path(path).name}, {name}{f' on {date}' if options.day else ''}: "
    hourly = shares.mean(axis=1)
    return hourly if capacity_mw is None else hourly.clip(max=1), [heading + " ".join(notes)] if notes else []


def _has_column(names: Sequence[str], column: str | None) -> bool:
    return column is None or any(words(column) in words(name) for name in names)


def _keep_rows(table: Table, where: str) -> Table:
    name, _, value = (part.strip() for part in where.partition("="))
    texts, which = distinct(table.text(table.find(name, "where")))
    kept = np.flatnonzero(np.array([text.casefold() == value.casefold() for text in texts])[which])
    if not len(kept):
        raise table.error(f"no row has {quote(value)} in column {quote(name)}. Use one of {listing(texts)}.")
    return table.take(kept)


def _keep_labelled(table: Table, label: str, hours: list[int]) -> Table:
    """With a column for each hour, `column` names a row."""
    for column in sorted(set(range(len(table.names))) - set(hours)):
        if label.casefold() in map(str.casefold, distinct(table.text(column))[0]):
            return _keep_rows(table, f"{table.names[column]}={label}")
    raise table.error(f"the table has a column for each hour, and no row is labelled {quote(label)}. Remove `column`.")


def _only_column(table: Table, axis: Axis, options: ProfileOptions) -> int:
    sample = table.sample()
    columns = [c for c in range(len(table.names)) if c not in axis.columns and is_numeric(sample, c)]
    columns = [column for column in columns if not counts_hours(table, column)] or columns  # such as an index
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise table.error(f"found no column of numbers beside the times. {table.describe()} Add one.")
    names = [table.names[column] for column in columns]
    raise table.error(
        f"the values could be in any of {listing(names)}. To choose, {options.remedy('column', names[0])}."
    )


def _unit(table: Table, column: int, numbers: list[Numbers], options: ProfileOptions, wind: bool) -> str:
    """As set, as written, or the only one that the size of the values allows."""
    in_cells = {unit for each in numbers if each.units is not None for unit in distinct(each.units)[0] if unit}
    if len(in_cells) > 1 or in_cells - _UNITS.keys():
        raise table.error(f"the values are in {listing(sorted(in_cells))}. Write them all in MW, or all as shares.")
    label = re.sub(r"\bp u\b", "pu", table.labels[column])
    label = re.sub(r"\b\d+ ?[kmg]w\b", "", label) if "(" not in table.names[column] else label  # a farm's size
    written = next(iter(in_cells), None) or unit_in(label, _UNITS.keys() - {"w"})
    if not written and re.search(r"[\[(]W[\])]", f"{table.names[column]} ({table.units[column]})"):
        written = "w"  # a bare W may be the west
    if options.unit or written:
        return options.unit or _UNITS[written or ""]
    if options.rating_mw:
        return "mw"
    values = np.concatenate([each.values for each in numbers])
    values = values[values > 0]
    if not len(values) or np.quantile(values, 0.9 if wind else 0.5) <= 1.5:
        return "share"
    if values.max() > 100:
        return "mw"
    raise table.error(
        f"{quote(table.names[column])} has no unit, and values up to {values.max():g} may be MW or percentages. "
        f"To say which, {options.remedy('unit', 'mw', 'percent')}."
    )


def _check_range(
    table: Table,
    shares: Floats,
    rows: Ints,
    columns: Ints,
    options: ProfileOptions,
    capacity_mw: float | None,
    base_mw: float | None,
) -> None:
    """Wind cannot pass its capacity, and a load share far above 1 is a slip or another unit."""
    too_high = shares > (1 + _ROUNDING if capacity_mw else np.inf if base_mw else _MAX_LOAD_SHARE)
    if not too_high.any():
        return
    row, column = int(rows[too_high][0]), int(columns[too_high][0])
    if base_mw is None:
        limit = "more than the farm's capacity" if capacity_mw else f"more than {_MAX_LOAD_SHARE:g} times the load"
        fault = f"is {limit}, as a share. Correct it or, if the values are power, {options.remedy('unit', 'mw')}"
    elif options.rating_mw:
        fault = f"is above rating_mw, {base_mw:g} MW. Correct the value or the rating"
    else:
        fault = (
            f"is above the farm's capacity of {base_mw:g} MW. If the file is for a farm of another size, give that "
            "farm's capacity as rating_mw in the study"
        )
    raise table.error(f"{table.show(row, column)} {fault}.", row)
