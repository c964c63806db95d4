"""A series of load or wind, from a short table or a long export, and one day of it as 24 shares."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evlab.errors import InputError
from evlab.quantities import Bools, Floats, Ints
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.axis import Axis, day_columns, is_time_name, read_axis, read_tall_axis, read_wide_axis
from evlab.readers.profiles.labels import counts_hours, hour_columns
from evlab.readers.profiles.rows import BrokenDay, order_day, pick_day, without_extras
from evlab.readers.tables import (
    Numbers,
    Table,
    distinct,
    is_numeric,
    is_word,
    listing,
    quote,
    read_numbers,
    read_table,
    require_numbers,
    unit_in,
    words,
)

MW_IN = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3, "kwh": 1e-3, "mwh": 1.0, "gwh": 1e3}
_UNITS = {"%": "percent", "percent": "percent", "pct": "percent", "pu": "share", "share": "share"} | {
    unit: unit for unit in MW_IN
}
_MULTIPLES = {"万": 10_000, "萬": 10_000, "千": 1_000}  # as in 万kW
_MAX_LOAD_SHARE = 2.0
_ROUNDING = 1e-6
_STANDBY_SHARE = 0.03  # of its rating, the most that an idle turbine draws


@dataclass(frozen=True, eq=False)
class Series:
    """Every value of one quantity in a table. Values count along each row, through `columns`."""

    table: Table
    axis: Axis
    columns: list[int]
    numbers: list[Numbers]  # for each column
    blank: Bools  # (values,)
    unit: str  # "share", "percent" or a key of `MW_IN`
    multiple: str  # a key of `_MULTIPLES`, or ""
    options: ProfileOptions
    capacity_mw: float | None  # None for load

    @property
    def name(self) -> str:
        return quote(self.table.names[self.columns[0]]) if len(self.columns) == 1 else "the columns of values"

    @property
    def base(self) -> float | None:
        """What counts as a share of 1, in the units of `day`. None for a load in MW with no rating."""
        return {"share": 1.0, "percent": 100.0}.get(self.unit) or self.options.rating_mw or self.capacity_mw

    def factor(self, steps: int) -> float:
        """From a value as written to MW, with this many steps in an hour; 1 if the values are not power."""
        return MW_IN.get(self.unit, 1) * _MULTIPLES.get(self.multiple, 1) * (steps if self.unit.endswith("h") else 1)

    def day(self, values: Ints, date: str | None, notes: list[str]) -> tuple[Floats, int]:
        """One whole day, of shape (hours, steps), in MW if it is power; and how many values were a standby draw."""
        table, columns = self.table, np.array(self.columns)
        values = order_day(table, self.axis, without_extras(self.axis, values, self.blank, notes), self.blank, date)
        rows, places = np.divmod(values, len(columns))
        factor, day, standby = self.factor(rows.shape[1]), np.empty(rows.shape), 0
        least = -_STANDBY_SHARE * (self.base or 0) / factor if self.capacity_mw else 0
        for place in np.unique(places):
            numbers, own = self.numbers[place], rows[places == place]
            try:
                day[places == place] = require_numbers(table, columns[place], numbers, own, least) * factor
            except InputError as error:
                raise BrokenDay(error, "a value that is blank, negative or not a number") from None
            standby += int((numbers.values[own] < 0).sum()) if least else 0
        _check_range(self, day / (self.base or np.inf), rows, columns[places])
        return day, standby


def read_series(table: Table, options: ProfileOptions, capacity_mw: float | None) -> Series:
    """The series that the settings name, or the only one. It may have a column for each hour, or for each day."""
    table.refuse_overfull()
    if options.where:
        table = _keep_rows(table, options.where)
    named = table.matches(options.column) if options.column else []
    days = [column for column in day_columns(table) if column in named or not options.column]
    if not named and (columns := hour_columns(table)):
        table = _keep_labelled(table, options.column, columns) if options.column else table
        axis = read_wide_axis(table, options, columns)
    elif days and read_axis(table, options, days).day is None:
        columns, axis = days, read_tall_axis(table, options, days)
    else:
        columns = [table.find(options.column, "column")] if options.column else []
        axis = read_axis(table, options, columns)
        columns = columns or [_only_column(table, axis)]
    numbers = [read_numbers(table, column) for column in columns]
    blank = np.column_stack([each.blank for each in numbers]).ravel()
    unit = _unit(table, columns[0], numbers, options, wind=capacity_mw is not None)
    multiple = re.search(f"([{''.join(_MULTIPLES)}]) ?{unit}", table.labels[columns[0]])
    series = Series(table, axis, columns, numbers, blank, unit, multiple[1] if multiple else "", options, capacity_mw)
    if options.rating_mw and unit not in MW_IN:
        raise table.error(
            f"rating_mw is set, but {series.name} is not a power. Remove it or, if the values are power, "
            f"{options.remedy('unit', 'kw', 'mw', 'gw')}."
        )
    return series


def open_table(path: str | Path, options: ProfileOptions) -> Table:
    """The file's table, or of several the one with the column that the settings name."""
    wanted = words(options.column or "")
    return read_table(path, options, lambda names: any(wanted in words(name) for name in names))


def standby_note(count: int) -> list[str]:
    return [f"Values just below 0, which were taken for a standby draw and count as 0: {count:,}."] * bool(count)


def read_profile(
    path: str | Path, options: ProfileOptions | None = None, capacity_mw: float | None = None
) -> tuple[Floats, list[str]]:
    """Hourly shares of shape (24,), and notes on how the file was read. Give `capacity_mw` for wind.

    Power becomes a share of `rating_mw` if that is set; otherwise of the capacity for wind, and of the day's
    peak for load.
    """
    options = options or ProfileOptions()
    series = read_series(open_table(path, options), options, capacity_mw)
    table, notes = series.table, series.table.notes + series.axis.notes
    values, standby = series.day(*pick_day(table, series.axis, options.day, np.ones_like(series.blank)), notes)
    hourly, steps = values.mean(axis=1), values.shape[1]
    if capacity_mw is None and not hourly.any():
        raise table.error(f"the load in {series.name} is 0 all day. Choose another column or day.")
    base = series.base or hourly.max()
    notes += standby_note(standby) + [f"Each hour is made of {steps} values."] * (steps > 1)
    notes += ["Read as percentages."] * (series.unit == "percent")
    if series.unit in MW_IN:
        spelt = series.multiple + series.unit.upper().replace("K", "k").replace("H", "h")
        what = "rating_mw" if options.rating_mw else "the farm's capacity" if capacity_mw else "the day's peak"
        notes.append(
            f"Read in {spelt}: a peak of {hourly.max():,.2f} MW in hour {hourly.argmax()} and {hourly.sum():,.2f} MWh. "
            f"A share of 1 is {what}, {base:,.2f} MW."
        )
        most_mw = max(np.nanmax(each.values, initial=0) for each in series.numbers) * series.factor(steps)
        if capacity_mw and not options.rating_mw and not 0.5 * base < most_mw <= base:
            notes.append(
                f"The file's highest value is {most_mw:,.1f} MW. If it is for a farm of another size, give that "
                "farm's capacity as rating_mw in the study."
            )
    heading = f"{Path(path).name}, {series.name}{f' on {options.day}' if options.day else ''}: "
    shares = (hourly / base).clip(max=1 if capacity_mw else np.inf)
    return shares, [heading + " ".join(notes)] if notes else []


def _keep_rows(table: Table, where: str) -> Table:
    name, _, value = (part.strip() for part in where.partition("="))
    texts, which = distinct(table.text(table.find(name, "where")))
    kept = np.flatnonzero(np.array([text.casefold() == value.casefold() for text in texts])[which])
    if not len(kept):
        raise table.error(f"no row has {quote(value)} in column {quote(name)}. Use one of {listing(texts)}.")
    return table.take(kept)


def _keep_labelled(table: Table, label: str, hours: list[int]) -> Table:
    """With a column for each hour, `column` names a row."""
    labels = {c: distinct(table.text(c))[0] for c in range(len(table.names)) if c not in hours}
    for column, texts in labels.items():
        if label.casefold() in map(str.casefold, texts):
            return _keep_rows(table, f"{table.names[column]}={label}")
    known = [text for texts in labels.values() for text in texts if is_word(text)]
    remedy = f"The labels are {listing(known)}" if known else "Its rows have no labels: remove `column`"
    raise table.error(f"the table has a column for each hour, and no row is labelled {quote(label)}. {remedy}.")


def _only_column(table: Table, axis: Axis) -> int:
    sample = table.sample()
    columns = [c for c, label in enumerate(table.labels) if c not in axis.columns and not is_time_name(label)]
    columns = [column for column in columns if is_numeric(sample, column)]
    columns = [column for column in columns if not counts_hours(table, column)] or columns  # such as an index
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise table.error(
            f"found no column of numbers beside the times. {table.describe()} If one has the values, "
            f"{table.options.remedy('column')}."
        )
    raise table.undecided("the values", "column", columns)


def _unit(table: Table, column: int, numbers: list[Numbers], options: ProfileOptions, wind: bool) -> str:
    """As set, as written, or the only one that the size of the values allows."""
    in_cells = {unit for each in numbers if each.units is not None for unit in distinct(each.units)[0] if unit}
    if len(in_cells) > 1 or in_cells - _UNITS.keys():
        raise table.error(f"the values are in {listing(sorted(in_cells))}. Write them all in MW, or all as shares.")
    label = re.sub(r"\bp u\b", "pu", table.labels[column])
    label = re.sub(r"\b\d+ ?[kmg]w\b", "", label) if "(" not in table.names[column] else label  # a farm's size
    written = next(iter(in_cells), None) or unit_in(label, _UNITS.keys() - {"w"})
    if not written and re.search(
        r"[\[(]W[\])]|(?i:watts\b|\(watt\))", f"{table.names[column]} ({table.units[column]})"
    ):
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
        f"{quote(table.names[column])} has no unit, and values up to {values.max():g} may be power or percentages. "
        f"To say which, {options.remedy('unit', 'mw', 'percent', 'kw', 'gw')}."
    )


def _check_range(series: Series, shares: Floats, rows: Ints, columns: Ints) -> None:
    """Wind cannot pass its capacity, and a load share far above 1 is a slip or another unit."""
    wind, power, options = series.capacity_mw, series.unit in MW_IN, series.options
    too_high = shares > (1 + _ROUNDING if wind else np.inf if power else _MAX_LOAD_SHARE)
    if not too_high.any():
        return
    row, column = int(rows[too_high][0]), int(columns[too_high][0])
    if not power:
        limit = "the farm's capacity" if wind else f"{_MAX_LOAD_SHARE:g} times the load"
        remedy = options.remedy("unit", "kw", "mw", "gw")
        fault = f"is more than {limit}, as a share. Correct it or, if the values are power, {remedy}"
    elif options.rating_mw:
        fault = f"is above rating_mw, {series.base:g} MW. Correct the value, the rating or the unit"
    else:
        fault = (
            f"is above the farm's capacity of {series.base:g} MW. If the file is for a farm of another size, give that "
            "farm's capacity as rating_mw in the study. If its unit was misread, give that as unit"
        )
    raise series.table.error(f"{series.table.show(row, column)} {fault}.", row)
