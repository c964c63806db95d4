"""A series of prices, in dollars per MWh. They may be negative."""

import re
from pathlib import Path

import numpy as np

from evlab.horizon import Horizon
from evlab.quantities import Floats
from evlab.readers.options import MOST_USD_PER_MWH, ProfileOptions
from evlab.readers.profiles.series import find_series, open_table, study_rows
from evlab.readers.tables import Table, quote, read_in, require_numbers, units_in_name, words


def read_prices(path: str | Path, options: ProfileOptions, horizon: Horizon) -> tuple[Floats, list[str]]:
    """A price for each step, and notes on how the file was read."""
    table, axis, columns = find_series(open_table(path, options), options, horizon)
    for column in columns:
        _check_name(table, column)
    numbers, notes = [read_in(table, column, "usd_per_mwh") for column in columns], axis.account(table)
    blank = np.column_stack([each.blank for each in numbers]).ravel()
    rows, places = np.divmod(study_rows(table, axis, options, horizon, blank, notes), len(columns))
    prices = np.empty(rows.shape)
    for place in np.unique(places):
        prices[places == place] = require_numbers(table, columns[place], numbers[place], rows[places == place], -np.inf)
    for row, place in zip(*(each[np.abs(prices) > MOST_USD_PER_MWH] for each in (rows, places)), strict=True):
        raise table.error(f"{table.show(row, columns[place])} is past ${MOST_USD_PER_MWH:,.0f}/MWh. Correct it.", row)
    notes.append(f"Prices from {prices.min():,.2f} to {prices.max():,.2f} dollars per MWh.")
    return horizon.fit(prices), table.report(notes, f", {quote(table.names[columns[0]])}" * (len(columns) == 1))


def _check_name(table: Table, column: int) -> None:
    """A name may hold a foreign currency, or say per what and not of what. Neither can be converted."""
    name = table.names[column]
    units = units_in_name(name)
    foreign = any(unit.kind == "other" for unit in units)
    per_other = re.search(r"\b[kg]?wh\b", words(name)) and not any(unit.kind == "money" for unit in units)
    if foreign or per_other:
        raise table.error(
            f"column {quote(name)} is in a unit that cannot be converted to dollars per MWh. Give dollars, and name "
            'the unit as "$/MWh" or "$/kWh".'
        )
