"""The units table and a user's commitment table."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from evlab.errors import WARNING
from evlab.generators import COSTS, TIMING
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import DAY_H, Bools, Floats, Ints
from evlab.readers.profiles import read_axis, table_rows
from evlab.readers.schedules import NoSettings, report_reading
from evlab.readers.tables import (
    Table,
    is_blank,
    listing,
    matches,
    quote,
    read_in,
    read_numbers,
    read_quantity,
    read_switches,
    read_table,
    tidy,
    words,
)

CO2 = "co2_t_per_mwh"
LIMITS = ["min_mw", "max_mw"]
COLUMNS = [*LIMITS, *COSTS, *TIMING, "must_run", CO2]

_MAY_BE_NEGATIVE = ("min_mw", "usd_per_h", "usd_per_mwh", "initial_h")
_MAY_BE_INFINITE = ("ramp_mw_per_h", "cold_after_h")
_LARGEST = 1e9
_MOST_CO2 = 5.0  # lignite gives about 1.2
_OWN_UNIT = r"(usd|mw|h)(_per_.*)?$"  # how a column's name ends
_ASIDE = r"(index|column 1|unnamed 0|total|sum)\b"  # a counter, or a spreadsheet's sum


def read_units(
    path: str | Path, names: Sequence[str], wind: Collection[str] = (), notes: list[str] | None = None
) -> pd.DataFrame:
    """A row per unit that the table lists, by name: every column, NaN where it is silent, and the row's `place`.

    What was not read is added to `notes`.
    """
    table = read_table(path, NoSettings(), lambda header: "unit" in map(words, header), keys=["unit"])
    if (who := _named(table, "unit")) is None:
        raise table.error(f'there is no column "unit". {table.describe()} Add it, with each unit\'s bus.')
    table = replace(table, key=who)
    table.refuse_overfull()
    found = {name: column for name in COLUMNS if (column := _named(table, name)) is not None}
    for column in sorted(set(range(len(table.names))) - {who, *found.values()}):
        if not _is_aside(table, column):
            _check_unknown(table, column)
    units = _units(table, who, names)
    for row, unit in enumerate(units):
        if unit in wind:
            raise table.error(f"unit {unit} is a wind farm in this study. Remove its row.", row)
        if (first := units.index(unit)) < row:
            raise table.error(
                f"unit {unit} is already on {table.place(first)}. Keep one row, and call a second unit on a bus "
                f'"{unit.split("#")[0]}#2".',
                row,
            )
    given = pd.DataFrame({name: _values(table, column, name) for name, column in found.items()}, units)
    places = [f"{table.cells.source}, {table.place(row)}" for row in range(len(table))]
    report_reading(table, None, [who, *found.values()], notes)
    return given.reindex(columns=COLUMNS).assign(place=places)


def read_commitment(
    path: str | Path, names: Sequence[str], notes: list[str] | None = None, horizon: Horizon = ONE_DAY
) -> Bools:
    """Which units run, of shape (hours, units). One that the table leaves out runs all day.

    The table has `hour, unit, on`, or a row per hour and a column per unit, or a row per unit and a column per hour.
    """
    keys = {"unit", "hour"}
    table = read_table(path, NoSettings(), lambda header: bool(keys & set(map(words, header))), keys)
    table.refuse_overfull()
    on = np.ones((horizon.steps, len(names)), bool)
    for unit, day in _days(table, names, notes, horizon):
        on[:, names.index(unit)] = day
    return on


def _days(table: Table, names: Sequence[str], notes: list[str] | None, horizon: Horizon) -> Iterator[tuple[str, Bools]]:
    who, state = _named(table, "unit"), _named(table, "on")
    labels = [re.fullmatch(r"(?:h|hour)? ?(\d{1,3})(?: 00?)*", words(name)) for name in table.names]
    hours = sorted((int(label[1]), column) for column, label in enumerate(labels) if label)
    has_hours = [hour for hour, _ in hours] in [
        list(range(at, at + count)) for at in (0, 1) for count in (DAY_H, horizon.hours)
    ]
    if who is None and has_hours and not labels[0] and not all(_spelt(name, names) for name in table.names[1:]):
        who = 0  # whatever it is called
    if who is None:
        columns = {c: unit for c, name in enumerate(table.names) if (unit := _spelt(name, names))}
        axis = read_axis(table, NoSettings(), list(columns), horizon)
        for column in set(range(len(table.names))) - {*columns, *axis.columns}:
            if not _is_aside(table, column):
                raise table.error(f"column {quote(table.names[column])} {_no_unit(table.names[column], names)}")
        if not columns or len(set(columns.values())) < len(columns):
            raise table.error(f"each unit needs one column of its own. {table.describe()}")
        rows = table_rows(table, axis, horizon)
        yield from ((unit, _by_step(table, column, rows, horizon, heading="")) for column, unit in columns.items())
        report_reading(table, axis, columns, notes)
        return
    table, units = replace(table, key=who), _units(table, who, names)
    if state is not None:
        axis = read_axis(table, NoSettings(), [who, state], horizon)
        for unit in dict.fromkeys(units):
            rows = table_rows(table, axis, horizon, np.array(units) == unit, f" of unit {unit}")
            yield unit, _by_step(table, state, rows, horizon)
        report_reading(table, axis, [who, state], notes)
        return
    if not has_hours:
        raise table.error(f'there is no column "on", nor one for each of the hours 0 to 23. {table.describe()}')
    days = np.array([_switched(table, column, np.arange(len(table))) for _, column in hours])
    for row, unit in enumerate(units):
        if (first := units.index(unit)) < row:
            raise table.error(f"unit {unit} is already on {table.place(first)}. Keep one row.", row)
        yield unit, horizon.fit(days[:, row, None]) > 0
    report_reading(table, None, [who, *(column for _, column in hours)], notes)


def _by_step(table: Table, column: int, rows: Ints, horizon: Horizon, heading: str | None = None) -> Bools:
    on = horizon.fit(_switched(table, column, rows, heading))
    if (changes := on % 1 > 0).any():
        step = horizon.step_name
        message = (
            f"a unit starts or stops within {'an' if step == 'hour' else 'a'} {step}. Give one state for each {step}."
        )
        raise table.error(message, int(np.ceil(horizon.fit(rows)[changes][0])))
    return on > 0


def _switched(table: Table, column: int, rows: Ints, heading: str | None = None) -> Bools:
    on = read_switches(table, column)[rows]
    if np.isnan(on).any():
        row = rows[np.isnan(on)][0]
        raise table.error(f"{table.show(row, column)} is neither on nor off. Give 1 or 0, or yes or no.", row)
    quantity = read_quantity(replace(table, remarks=""), column, ["share"], heading)
    if quantity.unit and (quantity.unit.kind, quantity.unit.size) != ("share", 1):
        name = quote(table.names[column])
        raise table.error(f"column {name} is in {quantity.unit}, but it says on or off. Give 1 or 0, with no unit.")
    return on > 0


def _named(table: Table, name: str) -> int | None:
    found = table.matches(name)
    if len(found) > 1:
        raise table.error(f"{len(found)} columns are named {quote(name)}. Keep one.")
    return found[0] if found else None


def _is_aside(table: Table, column: int) -> bool:
    return bool(re.match(_ASIDE, table.labels[column])) or not any(table.text(column).to_pylist())


def _spelt(text: str, names: Sequence[str]) -> str | None:
    """The unit that a cell names. A spreadsheet may have turned 31 into 31.0."""
    plain = re.sub(r" ?# ?", "#", re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", tidy(text))).removesuffix("#1")
    return text if text in names else next((name for name in names if name.casefold() == plain.casefold()), None)


def _units(table: Table, who: int, names: Sequence[str]) -> list[str]:
    texts = table.text(who).to_pylist()
    known = {}
    for row, text in enumerate(texts):
        if text not in known:
            if (unit := _spelt(text, names)) is None:
                raise table.error(f"{table.show(row, who)} {_no_unit(text, names)}", row)
            known[text] = unit
    return [known[text] for text in texts]


def _no_unit(text: str, names: Sequence[str]) -> str:
    near = names if len(names) <= 20 else difflib.get_close_matches(text, names, 5, cutoff=0)
    return f'is no unit of the case. Units are named by their bus, with "#2" for a second one: {listing(near)}.'


def _check_unknown(table: Table, column: int) -> None:
    """Refuse a column that is not modelled, unless it only describes the units, as their fuels or names do."""
    name, filled = quote(table.names[column]), (~is_blank(table.text(column))).sum()
    near = difflib.get_close_matches(table.labels[column].replace(" ", "_"), COLUMNS, 1, cutoff=0.8)
    if near or np.isfinite(read_numbers(table, column).values).sum() > filled / 2:
        slip = f'If it means "{near[0]}", name it so, with any other unit in brackets. If not, it' if near else "It"
        known = listing(COLUMNS)
        raise table.error(f"unknown column {name}. {slip} is not modelled: remove it. The columns can be {known}.")
    if np.isfinite(read_switches(table, column)).sum() > filled / 2:
        table.notes.append(f"{WARNING}Column {name} is not modelled, so its yes or no changes nothing.")


def _emissions(table: Table, column: int) -> Floats:
    numbers = read_numbers(table, column)
    if numbers.units is not None or table.units[column] or words(table.names[column]) != words(CO2):
        raise table.error(f"column {quote(table.names[column])} states a unit. Give plain tonnes per MWh, as {CO2}.")
    for row in np.flatnonzero(~numbers.blank & ~((numbers.values >= 0) & (numbers.values <= _MOST_CO2))).tolist():
        raise table.error(f"{table.show(row, column)} is not from 0 to {_MOST_CO2:g}. Give tonnes per MWh.", row)
    return numbers.values


def _values(table: Table, column: int, name: str) -> Floats:
    if name == CO2:
        return _emissions(table, column)
    if not (own_unit := re.search(_OWN_UNIT, name)):  # must_run
        values, rows = np.full(len(table), np.nan), np.flatnonzero(~is_blank(table.text(column)))
        values[rows] = _switched(table, column, rows)
        return values
    numbers = read_in(table, column, own_unit[0])
    values, filled = numbers.values, ~numbers.blank
    if own_unit[0] == "h":  # 180 minutes must be whole hours
        values = values.round(9)
    endless = matches(table.text(column), r"(?i)^\+?inf(inity)?$") & (name in _MAY_BE_INFINITE)
    for bad, fault in (
        (filled & ~endless & np.isnan(values), "is not a number. Give one, or leave the cell blank."),
        (np.abs(values) > _LARGEST, f"is past the limit of {_LARGEST:,.0f}. Correct it."),
        ((values < 0) & (name == "usd_per_mw2h"), "makes the unit's cost not convex. Give 0 or more."),
        ((values < 0) & (name not in _MAY_BE_NEGATIVE), "is negative. Give 0 or more."),
        ((values == 0) & (name == "ramp_mw_per_h"), "would hold the output still. For no limit, leave it blank."),
        (
            ((values == 0) | (values % 1 > 0)) & (name == "initial_h"),
            "must be the whole hours on, or minus the hours off, before hour 0. Leave it blank for a day that wraps.",
        ),
    ):
        if bad.any():
            raise table.error(f"{table.show(int(bad.argmax()), column)} {fault}", bad.argmax())
    return values
