"""A study's `[uncertainty]` table, with any history of forecasts and outcomes that it names."""

from functools import reduce
from pathlib import Path

import numpy as np

from evlab.errors import InputError, errors_at
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.history import MIN_HISTORY_DAYS, History, read_history
from evlab.readers.studies.keys import HistoryKeys, StudyKeys
from evlab.readers.studies.parsing import file_beside
from evlab.readers.tables import listing
from evlab.study import ErrorHistory, Uncertainty


def build_uncertainty(keys: StudyKeys, folder: Path, notes: list[str]) -> Uncertainty:
    """The assumed sizes, the risk levels, and the measured errors that take the place of some assumed ones."""
    given = {key: value for key, value in keys.uncertainty if key != "history" and value is not None}
    if not (entries := keys.uncertainty.history):
        return Uncertainty(**given)
    known = ["load", *(f"wind_{farm.bus}" for farm in keys.wind), *(each.name for each in keys.aggregator)]
    capacities_mw = {f"wind_{farm.bus}": farm.capacity_mw for farm in keys.wind}
    names, read = tuple(each.of for each in entries), []
    for each in entries:
        with errors_at(f'the history of "{each.of}"'):
            if each.of not in known or names.count(each.of) > 1:
                raise InputError(f'"of" must name one of {listing(known)}, and no two histories the same one.')
            read.append(_read(each, folder, capacities_mw.get(each.of), keys.time.step_minutes))
        notes += read[-1].notes
    dates = reduce(np.intersect1d, (each.dates for each in read))
    if len(dates) < MIN_HISTORY_DAYS:
        raise InputError(
            f"the histories of {listing(names)} do not line up: they have {len(dates)} days in common, and need at "
            f"least {MIN_HISTORY_DAYS}. Export one period for all of them."
        )
    errors = [
        (each.actual - each.forecast if name in capacities_mw else each.actual / each.forecast - 1)[
            np.isin(each.dates, dates)
        ]
        for name, each in zip(names, read, strict=True)
    ]
    sources = np.array([known.index(name) for name in names])
    return Uncertainty(**given, history=ErrorHistory(names, sources, dates, np.stack(errors, axis=-1)))


def _read(keys: HistoryKeys, folder: Path, capacity_mw: float | None, step_minutes: int) -> History:
    options = ProfileOptions(**keys.options(ProfileOptions))
    actual = options.model_copy(update={"column": keys.actual_column or keys.column})
    paths = file_beside(folder, keys.forecast), file_beside(folder, keys.actual)
    return read_history(*paths, options, capacity_mw, actual, step_minutes)
