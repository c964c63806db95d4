"""A table of what really happened on a day: the load, the wind, and what the aggregators drew."""

from pathlib import Path

import numpy as np

from evlab.quantities import TOLERANCE_MW, Floats
from evlab.readers.profiles import read_axis, table_rows
from evlab.readers.schedules import NoSettings, report_reading
from evlab.readers.tables import listing, quote, read_in, read_numbers, read_table, require_numbers, unit_columns
from evlab.study import Study

_MOST_MULTIPLE = 5.0  # more than this is surely in MW or percent
_LEAST_FROM_PERCENT = 0.25  # percentages that stay below this may be changes from the forecast


def source_names(study: Study) -> list[str]:
    """What can be wrong in a forecast, in the order of a day's errors."""
    grid = study.grid
    buses = [grid.circuit.unit_bus[grid.unit_index.get_loc(farm.gen)] for farm in study.wind]
    return ["load", *(f"wind_{grid.bus_names[bus]}" for bus in buses), *study.names]


def read_actual(path: str | Path, study: Study, notes: list[str] | None = None) -> Floats:
    """The day's errors, of shape (hours, sources). What the table leaves out happened as forecast.

    What was not read is added to `notes`.
    """
    table, names, horizon = read_table(path, NoSettings()), source_names(study), study.horizon
    table.refuse_overfull()
    found = {}
    for source, name in enumerate(names):
        exact = [column for column, own in enumerate(table.names) if own == name]
        if matches := exact or [each for each in table.matches(name) if table.names[each] not in names]:
            if len(matches) > 1 or matches[0] in found:
                raise table.error(f"{quote(name)} needs one column of its own. {table.describe()} Keep one.")
            found[matches[0]] = source
    if not any(label.startswith("hour") for label in table.labels):
        raise table.error(f'there is no column "hour". {table.describe()} Add one, with the hours from 0.')
    axis = read_axis(table, NoSettings(), list(found), horizon)
    for column in sorted(set(range(len(table.names))) - {*found, *axis.columns, *unit_columns(table)}):
        if not table.labels[column].startswith("column ") and np.isfinite(read_numbers(table, column).values).any():
            raise table.error(f"column {quote(table.names[column])} is none of {listing(names)}. Rename or remove it.")

    rows, errors = table_rows(table, axis, horizon), np.zeros((horizon.steps, len(names)))
    for column, source in found.items():
        is_wind = 0 < source <= len(study.wind)
        unit, step_h = ("MW", 1 / rows.shape[1]) if is_wind else ("pu", np.nan)
        values = require_numbers(table, column, read_in(table, column, unit, step_h, names[source]), rows)
        written = read_numbers(table, column).values[rows]
        if not is_wind and values.max() < min(written.max(), _LEAST_FROM_PERCENT):
            raise table.error(
                f"column {quote(table.names[column])} stays under {_LEAST_FROM_PERCENT:.0%}, so it may be a change "
                "from the forecast or a share of it. Give a plain multiple, as 1.02 for 2% more."
            )
        usual, size, wrong = np.ones(horizon.steps), 1.0, values > _MOST_MULTIPLE
        wanted = f"a multiple of {'what it was told to draw' if source else 'the forecast'}, as 1.02 for 2% more"
        if is_wind:
            usual, size = study.wind[source - 1].output_mw, study.wind[source - 1].capacity_mw
            wrong, wanted = values > size + TOLERANCE_MW, f"MW, from 0 to the farm's capacity of {size:g}"
        if source == 0:
            row_of_step = horizon.fit(np.arange(len(rows))[:, None])
            wrong |= (values == 0) & np.isin(range(len(rows)), row_of_step[study.load_factor > 0])[:, None]
        if wrong.any():
            row = int(rows[wrong][0])
            raise table.error(f"{table.show(row, column)} is out of range. Give {wanted}.", row)
        errors[:, source] = (horizon.fit(values) - usual) / size
    report_reading(table, axis, found, notes)
    return errors
