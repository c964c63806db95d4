"""A table of what really happened on a day: the load, the wind, and what the aggregators drew."""

from pathlib import Path

import numpy as np

from evlab.quantities import HOURS, TOLERANCE_MW, Floats
from evlab.readers.profiles import day_rows, read_axis
from evlab.readers.schedules import NoSettings
from evlab.readers.tables import listing, quote, read_numbers, read_table, require_numbers
from evlab.study import Study

_MOST_MULTIPLE = 5.0  # more than this is surely in MW or percent


def source_names(study: Study) -> list[str]:
    """What can be wrong in a forecast, in the order of a day's errors."""
    grid = study.grid
    buses = [grid.circuit.unit_bus[grid.unit_index.get_loc(farm.gen)] for farm in study.wind]
    return ["load", *(f"wind_{grid.bus_names[bus]}" for bus in buses), *study.names]


def read_actual(path: str | Path, study: Study) -> Floats:
    """The day's errors, of shape (hours, sources). What the table leaves out happened as forecast."""
    table, names = read_table(path, NoSettings()), source_names(study)
    table.refuse_overfull()
    found = {}
    for source, name in enumerate(names):
        exact = [column for column, own in enumerate(table.names) if own == name]
        if matches := exact or [each for each in table.matches(name) if table.names[each] not in names]:
            if len(matches) > 1 or matches[0] in found:
                raise table.error(f"{quote(name)} needs one column of its own. {table.describe()} Keep one.")
            found[matches[0]] = source
    if not any(label.startswith("hour") for label in table.labels):
        raise table.error(f'there is no column "hour". {table.describe()} Add one, with the hours 0 to 23.')
    axis = read_axis(table, NoSettings(), list(found))
    for column, name in enumerate(table.names):
        if column not in found and column not in axis.columns and not table.labels[column].startswith("column "):
            raise table.error(f"column {quote(name)} is none of {listing(names)}. Rename or remove it.")

    rows, errors = day_rows(table, axis), np.zeros((HOURS, len(names)))
    for column, source in found.items():
        values = require_numbers(table, column, read_numbers(table, column), rows)
        usual, size, wrong = np.ones(HOURS), 1.0, values > _MOST_MULTIPLE
        wanted = f"a multiple of {'what it was told to draw' if source else 'the forecast'}, as 1.02 for 2% more"
        if 0 < source <= len(study.wind):
            usual, size = study.wind[source - 1].output_mw, study.wind[source - 1].capacity_mw
            wrong, wanted = values > size + TOLERANCE_MW, f"MW, from 0 to the farm's capacity of {size:g}"
        if (wrong := wrong | ((values == 0) & (source == 0))).any():
            row = int(rows[wrong][0])
            raise table.error(f"{table.show(row, column)} is out of range. Give {wanted}.", row)
        errors[:, source] = (values.mean(axis=1) - usual) / size
    return errors
