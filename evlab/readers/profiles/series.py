"""A series of load or wind, from a short table or a long export, and a study's days of it as shares."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evlab.errors import InputError
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import DAY_H, Bools, Floats, Ints
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.axis import Axis, day_columns, is_time_name, read_axis, read_tall_axis, read_wide_axis
from evlab.readers.profiles.days import horizon_rows
from evlab.readers.profiles.labels import counts_hours, hour_columns
from evlab.readers.profiles.rows import BrokenDay
from evlab.readers.tables import (
    Numbers,
    Quantity,
    Table,
    Unit,
    distinct,
    is_numeric,
    is_word,
    listing,
    quote,
    read_quantity,
    read_table,
    require_numbers,
    split_heading,
    unit_columns,
    unit_named,
    units_in_name,
    words,
)

_MW, _MVA, _SHARE = map(unit_named, ("MW", "MVA", "share"))
_KINDS = ("power", "energy", "share")
_MAX_LOAD_SHARE = 2.0
_ROUNDING = 1e-6
_STANDBY_SHARE = 0.03  # of its rating, the most that an idle turbine draws


@dataclass(frozen=True, eq=False)
class Series:
    """Every value of one quantity in a table. Values count along each row, through `columns`."""

    table: Table
    axis: Axis
    columns: list[int]
    numbers: list[Numbers]  # for each column, in `unit`
    blank: Bools  # (values,)
    unit: Unit
    options: ProfileOptions
    capacity_mw: float | None  # None for load

    @property
    def name(self) -> str:
        return quote(self.table.names[self.columns[0]]) if len(self.columns) == 1 else "the columns of values"

    @property
    def is_power(self) -> bool:
        return self.unit.kind != "share"

    @property
    def base(self) -> float | None:
        """What counts as a share of 1, in the units of `values`. None for a load in MW with no rating."""
        return (self.options.rating_mw or self.capacity_mw) if self.is_power else 1 / self.unit.size

    def factor(self, steps: int) -> float:
        """From a value as written to MW, with this many steps in an hour; 1 if the values are not power."""
        return self.unit.factor(_MVA if self.unit.kind == _MVA.kind else _MW, 1 / steps) if self.is_power else 1.0

    def values(self, values: Ints) -> tuple[Floats, int]:
        """Those of whole days, of shape (hours, steps), in MW if they are power; and how many were a standby draw."""
        table, columns = self.table, np.array(self.columns)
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


def find_series(table: Table, options: ProfileOptions, horizon: Horizon) -> tuple[Table, Axis, list[int]]:
    """The rows, axis and columns of the series that the settings name, or of the only one.

    It may have a column for each hour, or for each day.
    """
    table.refuse_overfull()
    if options.where:
        table = _keep_rows(table, options.where)
    named = table.matches(options.column) if options.column else []
    days = [column for column in day_columns(table) if column in named or not options.column]
    if not named and (columns := hour_columns(table)):
        table = _keep_labelled(table, options.column, columns) if options.column else table
        axis = read_wide_axis(table, options, columns)
        labels = [distinct(table.text(c))[0] for c in range(len(table.names)) if c not in columns]
        table = _titled(table, [texts[0] for texts in labels if len(texts) == 1])
    elif days and read_axis(table, options, days).day is None:
        columns, axis = days, read_tall_axis(table, options, days)
    else:
        columns = [table.find(options.column, "column")] if options.column else []
        axis = read_axis(table, options, columns, horizon)
        columns = columns or [_only_column(table, axis)]
    if not options.column:
        axis.notes.extend(table.unread([*columns, *axis.columns, *unit_columns(table)]))
    return _titled(table, [options.where or ""]), axis, columns


def study_rows(
    table: Table, axis: Axis, options: ProfileOptions, horizon: Horizon, blank: Bools, notes: list[str]
) -> Ints:
    """The values for a horizon, from the profile's own `day` or else the horizon's start."""
    if options.day and axis.day is None:
        raise table.error(
            f"day = {options.day} is set, but no dates were found. {table.describe()} If it holds just that day, "
            f"remove the setting. To name its columns of dates and times, {options.remedy('time')}."
        )
    rows = horizon_rows(table, axis, horizon, options.day or horizon.start, np.ones_like(blank), blank, notes)
    if len(rows) == DAY_H and horizon.days > 1:
        notes.append("It has one day, which is repeated.")
    if len(rows) != horizon.hours and horizon.clock_change and axis.day is not None:
        notes.append("Its days have no clock change, so it follows the study's clock: an hour is skipped or repeated.")
    return rows


def read_series(table: Table, options: ProfileOptions, capacity_mw: float | None, horizon: Horizon = ONE_DAY) -> Series:
    """A series of power or of shares."""
    table, axis, columns = find_series(table, options, horizon)
    quantities = [read_quantity(table, c, _KINDS, _without_names(table.names[c]), options.unit) for c in columns]
    unit = _unit(quantities, options, wind=capacity_mw is not None)
    numbers = [each.to(unit) for each in quantities]
    blank = np.column_stack([each.blank for each in numbers]).ravel()
    series = Series(table, axis, columns, numbers, blank, unit, options, capacity_mw)
    if options.rating_mw and not series.is_power:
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
    path: str | Path,
    options: ProfileOptions | None = None,
    capacity_mw: float | None = None,
    horizon: Horizon = ONE_DAY,
) -> tuple[Floats, list[str]]:
    """A share for each step, and notes on how the file was read. Give `capacity_mw` for a wind or solar farm.

    Power becomes a share of `rating_mw` if that is set; otherwise of the capacity for a farm, and of the horizon's
    peak for load.
    """
    options = options or ProfileOptions()
    series = read_series(open_table(path, options), options, capacity_mw, horizon)
    table, notes = series.table, series.axis.account(series.table)
    values, standby = series.values(study_rows(table, series.axis, options, horizon, series.blank, notes))
    power, steps = horizon.fit(values), values.shape[1]
    if capacity_mw is None and not power.any():
        raise table.error(f"the load in {series.name} is 0 all day. Choose another column or day.")
    base = series.base or power.max()
    notes += standby_note(standby) + [f"Each hour is made of {steps} values."] * (steps > 1)
    notes += ["Read as percentages."] * (not series.is_power and base != 1)
    if series.is_power:
        peak = "its peak" if horizon.days > 1 else "the day's peak"
        what = "rating_mw" if options.rating_mw else "the farm's capacity" if capacity_mw else peak
        notes.append(
            f"Read in {series.unit}: a peak of {power.max():,.2f} MW in hour {horizon.hour[power.argmax()]:g} and "
            f"{horizon.energy(power):,.2f} MWh. A share of 1 is {what}, {base:,.2f} MW."
        )
        most_mw = max(np.nanmax(each.values, initial=0) for each in series.numbers) * series.factor(steps)
        if capacity_mw and not options.rating_mw and not 0.5 * base < most_mw <= base:
            notes.append(
                f"The file's highest value is {most_mw:,.1f} MW. If it is for a farm of another size, give that "
                "farm's capacity as rating_mw in the study."
            )
    first = None if series.axis.day is None else options.day or horizon.start
    shares = (power / base).clip(max=1 if capacity_mw else np.inf)
    return shares, table.report(notes, f", {series.name}{f' on {first}' if first else ''}")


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


def _titled(table: Table, labels: list[str]) -> Table:
    """The label of the rows that were kept, such as "Demand (kW)", gives a unit as a title does."""
    return replace(table, remarks="\n".join([table.remarks, *(label for label in labels if split_heading(label)[1])]))


def _without_names(heading: str) -> str:
    """A heading less what only looks like a unit: the W of a western zone, and a farm's size, as in "Hill 50 MW"."""
    if not split_heading(heading)[1]:
        return re.sub(r"(?i)(?<![^\W_])(\d+ ?[kmg]w|(?<!in )(?<![kmg] )t?w|va)(?![^\W_])", "", heading)
    return re.sub(r"(?i)(?<=[^\w\s.,^*'\u00d7])(?!1[ ,]?000\b)[1-9][\d.,]* ?(?=[kmg]w\b)", "", heading)


def _unit(quantities: list[Quantity], options: ProfileOptions, wind: bool) -> Unit:
    """As set, as written, or the only one that the size of the values allows."""
    if options.unit:
        return unit_named(options.unit)
    first, remedy = quantities[0], options.remedy("unit", "mw", "percent", "kw", "gw", "share")
    table, name = first.table, quote(first.table.names[first.column])
    values = np.concatenate([each.numbers.values for each in quantities])
    if unit := next((unit for each in quantities if (unit := each.unit or each.usual)), None):
        usable = [_MW, _SHARE] if wind or options.rating_mw else [_MW, _SHARE, _MVA]  # a load's shape is the same
        if np.isnan([unit.factor(target, 1.0) for target in usable]).all():
            raise table.error(
                f"{name} is in {quote(str(unit))}, which is neither a power nor a share. Convert it or, if that is "
                f"not its unit, {remedy}."
            )
        titled = (
            table.remarks.strip()
            and first.unit
            and not read_quantity(replace(table, remarks=""), first.column, _KINDS).unit
        )
        if titled and unit.kind != "share" and not options.rating_mw and not (values > 1).any():
            raise table.error(
                f"a title gives {unit}, but the values in {name} look like shares. To say which, {remedy}."
            )
        return unit
    if (values[~np.concatenate([each.plain for each in quantities])] > 0).any():
        raise table.error(f"only some values in {name} have a unit. To give that of the others, {remedy}.")
    values = values[values > 0]
    # The unit in "Zone 1 kW" may be part of a name, so it counts only where the values must be a power.
    power = next((unit for unit in units_in_name(table.names[first.column]) if unit.name in ("kW", "GW")), _MW)
    if options.rating_mw:
        return power
    if not len(values) or np.quantile(values, 0.9 if wind else 0.5) <= 1.5:
        return _SHARE
    if values.max() > 100:
        return power
    raise table.error(
        f"{name} has no unit, and values up to {values.max():g} may be power or percentages. To say which, {remedy}."
    )


def _check_range(series: Series, shares: Floats, rows: Ints, columns: Ints) -> None:
    """Wind cannot pass its capacity, and a load share far above 1 is a slip or another unit."""
    wind, power, options = series.capacity_mw, series.is_power, series.options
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
