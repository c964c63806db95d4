"""A grid on its way in: checked tables with pandapower's column names, and notes on what was done to them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import WARNING, InputError
from evlab.readers.grids.columns import BUS_COLUMNS, COLUMNS, NEEDED, POSITIVE, RANGES

MAX_BUSES = 20_000
MAX_ROWS = 200_000  # in any other table
TINY = 1e-12  # an impedance this small is taken for 0
UNLIMITED = 1e6  # MVA, MW or Mvar: stands for "no limit" where a number is needed
UNRATED = "Branches with no rating have no loading limit"

_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass
class Draft:
    """Every table of `COLUMNS`, holding the rows that are in service. Each step changes it in place."""

    base_mva: float
    f_hz: float
    separate_units: bool = False  # whether each unit keeps its own row and its cost
    wind_buses: Collection[str] = ()  # the units there will be replaced, so no note names them
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    profiles: dict[str, pd.DataFrame] = field(default_factory=dict)  # those that loads and static generators follow
    notes: list[str] = field(default_factory=list)
    next_index: dict[str, int] = field(default_factory=dict)  # so that a new row never takes a removed row's index

    def __getitem__(self, kind: str) -> pd.DataFrame:
        if kind not in self.tables:
            self.tables[kind] = tidy(kind, pd.DataFrame())
        return self.tables[kind]

    def __setitem__(self, kind: str, table: pd.DataFrame) -> None:
        self.tables[kind] = table

    def present(self) -> list[str]:
        """The tables that have rows."""
        return [kind for kind, table in self.tables.items() if len(table)]

    def add(self, kind: str, /, **columns: Any) -> pd.Index:
        """Append rows, with defaults for the other columns, and return their index."""
        old = self[kind]
        new = pd.DataFrame({key: np.asarray(value) if np.ndim(value) else value for key, value in columns.items()})
        new.index += self.next_index.get(kind, 0)
        self.next_index[kind] = self.next_index.get(kind, 0) + len(new)
        if len(new):
            self[kind] = pd.concat([old, tidy(kind, new)]) if len(old) else tidy(kind, new)
        return new.index

    def kv(self, buses: Any) -> np.ndarray:
        """The nominal voltage of each of these buses."""
        return self["bus"].vn_kv.loc[np.asarray(buses)].to_numpy()

    def bus_names(self, buses: Any) -> list[str]:
        return self["bus"].name.loc[np.asarray(buses)].tolist()

    def unit_names(self, units: pd.DataFrame) -> pd.Series:
        """The names that these rows of `gen` will have in a study, without any that a wind farm replaces."""
        buses = self["bus"].name[self["gen"].bus].set_axis(self["gen"].index)
        names = numbered(buses) if self.separate_units else buses
        return names[names.index.isin(units.index) & ~buses.isin(self.wind_buses)].drop_duplicates()

    def note(self, what: str, items: Iterable[object], warn: bool = False, most: int = 6) -> None:
        """Record what was done to these items, if there are any. Warn if it changes the answer."""
        if items := list(items):
            self.notes.append(f"{WARNING if warn else ''}{what}: {listing(items, most)}.")

    def note_units(self, what: str, units: pd.DataFrame, warn: bool = False) -> None:
        """The same for rows of `gen`."""
        self.note(what, "unit " + self.unit_names(units), warn)


def numbered(buses: pd.Series) -> pd.Series:
    """Units' names from those of their buses: "31", and "31#2" for the second there."""
    places = zip(buses, buses.groupby(buses).cumcount() + 1, strict=True)
    return pd.Series([f"{bus}#{count}" if count > 1 else str(bus) for bus, count in places], buses.index, object)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items and a count of the rest."""
    items = list(items)
    shown = ", ".join(str(item)[:80] for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def labels(kind: str, rows: pd.DataFrame) -> list[str]:
    """Rows as a message names them: 'line 3', or 'line 3 "North"'."""
    names = rows["name"] if "name" in rows else [None] * len(rows)
    return [
        f"{kind} {index}" + (f' "{text}"' if (text := as_text(name)) else "")
        for index, name in zip(rows.index, names, strict=True)
    ]


def refuse(kind: str, rows: pd.DataFrame, why: str) -> None:
    """Raise an error that names these rows, if there are any."""
    if len(rows):
        raise InputError(f"{listing(labels(kind, rows))}: {why}")


def check_size(kind: str, rows: int) -> None:
    most = MAX_BUSES if kind == "bus" else MAX_ROWS
    if rows > most:
        raise InputError(f"the {kind} table has more than the limit of {most:,} rows. Use a reduced grid.")


def as_text(value: object) -> str | None:
    """A cell as text: 7.0 is "7". A blank, or anything that is not text or a number, is None."""
    if isinstance(value, float | np.floating):
        return f"{value:.15g}" if np.isfinite(value) else None
    return (str(value).strip() or None) if isinstance(value, str | int | np.integer) else None


def flags(kind: str, table: pd.DataFrame, column: str, default: bool) -> np.ndarray:
    """A column of true or false, however it is spelt."""
    if column not in table:
        return np.full(len(table), default)
    cells = table[column]
    if cells.dtype == bool:
        return cells.to_numpy()
    values = [_TRUTH.get(str(cell).strip().lower()) for cell in cells]
    refuse(kind, table[pd.isna(values) & cells.notna()], f"{column} is neither true nor false. Correct it.")
    return np.array([default if value is None else value for value in values], bool)


def tidy(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that the model uses, each of one plain type, with defaults filled in. Others are left behind."""
    columns: dict[str, Any] = {}
    for column, default in COLUMNS[kind].items():
        if isinstance(default, bool):
            columns[column] = flags(kind, table, column, default)
        elif default is None:
            cells = [as_text(cell) for cell in table[column]] if column in table else [None] * len(table)
            columns[column] = np.array(cells, object)
        else:
            columns[column] = _numbers(kind, table, column, default)
    return pd.DataFrame(columns, table.index.astype(np.int64))


def _numbers(kind: str, table: pd.DataFrame, column: str, default: Any) -> np.ndarray:
    whole = column in (*BUS_COLUMNS, "element", "parallel")
    if column not in table:
        if default is NEEDED and len(table):
            raise InputError(f"the {kind} table has no column {column}. Add it.")
        return np.full(len(table), 0 if default is NEEDED else default, np.int64 if whole else float)
    cells = table[column]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)

    def require(good: np.ndarray, what: str) -> None:
        if not good.all():
            found = cells[~good].iloc[0]
            found = "blank" if pd.isna(found) is True else f'"{str(found)[:40]}"'
            refuse(kind, table[~good], f"{column} is {found}, but must be {what}. Correct it.")

    require(~np.isnan(values) | cells.isna().to_numpy(), "a number, with a decimal point")
    if default is not NEEDED:
        values = np.where(np.isnan(values), default, values)
    require(~np.isnan(values) | (default is not NEEDED), "a finite number")
    if column in POSITIVE and default is not np.nan:
        require(values > 0, "above 0")
    low, high = next(span for pattern, span in RANGES.items() if re.fullmatch(pattern, column))
    require((values == 0) | ~(values < low), f"at least {low:g}")
    require(~(values > high), f"at most {high:g}")
    require((values == 0) | ~(np.abs(values) < 1e-60), "0 or a number large enough to compute with")
    if whole:
        require(values == np.round(values), "a whole number")
    return values.astype(np.int64) if whole else values


def positive_setting(settings: Mapping[str, Any], key: str, default: float) -> float:
    """One of the net's own numbers, such as its base power."""
    try:
        value = float(settings.get(key, default))
    except (TypeError, ValueError, OverflowError):
        value = np.nan
    if not 1e-6 <= value <= 1e6:
        raise InputError(f"{key} is {str(settings[key])[:40]}, but must be a number from 1e-06 to 1e+06. Correct it.")
    return value
