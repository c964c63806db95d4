"""The energy and the charger power of each session in a charging log, with their units."""

import re
from dataclasses import replace

import numpy as np

from evlab.quantities import Floats, Ints
from evlab.readers.options import LogOptions
from evlab.readers.tables import Numbers, Table, map_distinct, quote, read_numbers, unit_in

_KWH_IN = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_KW_IN = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
_SPELT = {"wh": "Wh", "kwh": "kWh", "mwh": "MWh"}
_USUAL_KWH = (1.0, 150.0)  # a median session; narrower than a factor of 1000, so at most one unit fits
_POSSIBLE_KWH = (0.1, 1000.0)
_POSSIBLE_KW = (0.5, 2000.0)


def logged_energy(table: Table, columns: tuple[int, ...]) -> Numbers:
    """Each row's energy in the log's own unit, from one column or from the meter at the start and at the end."""
    numbers = read_numbers(table, columns[-1])
    start = read_numbers(table, columns[0]).values if len(columns) == 2 else 0
    return replace(numbers, values=numbers.values - start)


def read_energy(table: Table, column: int, numbers: Numbers, session: Ints, options: LogOptions) -> tuple[Floats, str]:
    """kWh for each row (NaN if unreadable), and the unit with how it was known."""
    values, name = numbers.values, quote(table.names[column])
    if options.negative_energy == "flip":
        values = -values
    elif options.negative_energy is None and (values < 0).sum() > (values > 0).sum():
        raise table.error(
            f"most of the energy in {name} is negative. If the log counts charging as negative, "
            f"{options.remedy('negative_energy', 'flip')}; the value skip leaves those rows out."
        )
    unit, how = options.energy_unit or unit_in(table.labels[column], _KWH_IN), "from the header"
    factors = _own_factors(table, numbers)
    if (np.isfinite(factors) & (values > 0)).sum() > (values > 0).sum() / 2 and unit is None:
        usual = np.nanmedian(factors)
        unit, how = min(_KWH_IN, key=lambda unit: abs(_KWH_IN[unit] - usual)), "from the rows"
    totals = np.bincount(session, np.where((values > 0) & np.isnan(factors), values, 0))
    typical = float(np.median(totals[totals > 0])) if totals.any() else None
    fits = [unit for unit, kwh in _KWH_IN.items() if typical and _USUAL_KWH[0] <= typical * kwh <= _USUAL_KWH[1]]
    remedy = options.remedy("energy_unit", "kwh", "wh", "mwh")
    if options.energy_unit:
        how = "as set"
    elif unit is None and typical and not fits:
        raise table.error(f"{name} has no unit, and its median of {typical:g} suits none. To give it, {remedy}.")
    elif unit is None:
        unit, how = (fits or ["kwh"])[0], f"not stated; the only one in which a median of {typical or 0:g} is a charge"
    elif typical and not _POSSIBLE_KWH[0] <= typical * _KWH_IN[unit] <= _POSSIBLE_KWH[1]:
        raise table.error(
            f"{name} is in {_SPELT[unit]} by its name, but its median of {typical:g} is no vehicle's charge in that "
            f"unit. To give the true one, {remedy}."
        )
    assert unit is not None
    factors = np.where(np.isnan(factors), _KWH_IN[unit], factors)
    return np.where(factors > 0, values * factors, np.nan), f"{_SPELT[unit]} ({how})"


def read_power(table: Table, column: int | None, options: LogOptions, notes: list[str]) -> Floats:
    """kW for each row; NaN where the log gives none that a charger could have."""
    if column is None:
        return np.full(len(table), np.nan)
    numbers, name = read_numbers(table, column), quote(table.names[column])
    unit, positive = unit_in(table.labels[column], _KW_IN), numbers.values[numbers.values > 0]
    if unit is None:
        unit = "w" if len(positive) and np.median(positive) >= 1000 else "kw"
    factors = numbers.factors(_KW_IN)
    power_kw = numbers.values * np.where(np.isnan(factors), _KW_IN[unit], factors)
    possible = (power_kw >= _POSSIBLE_KW[0]) & (power_kw <= _POSSIBLE_KW[1])
    if possible.sum() < len(positive) / 2:
        raise table.error(
            f"most values in {name} are no charger's power. Put its unit, kW or W, in its name, or "
            f"{options.remedy('power', 'none')}."
        )
    notes.append(f"Charger power is from {name}, in {unit.replace('w', 'W').replace('m', 'M')}.")
    return np.where(possible, power_kw, np.nan)


def _own_factors(table: Table, numbers: Numbers) -> Floats:
    """kWh per unit for rows that state their own unit, in the cell or in a column of units."""
    factors = numbers.factors(_KWH_IN)
    for column, label in enumerate(table.labels):
        if re.fullmatch(r"(energy )?(units?|uom|einheit|unite|enhet)", label):
            stated = map_distinct(table.text(column), lambda unit: _KWH_IN.get(unit.lower()))
            factors = np.where(np.isnan(factors), stated, factors)
    return factors
