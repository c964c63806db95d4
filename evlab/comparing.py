"""`compare`: any schedules side by side, each judged afresh on one study."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evlab.api import check, check_as_decided
from evlab.errors import InputError, errors_at
from evlab.identity import identity
from evlab.objectives import with_scales
from evlab.quantities import Floats
from evlab.readers.studies.arguments import given_schedule
from evlab.readers.studies.record import unsolved
from evlab.result import Result
from evlab.security import PASSED
from evlab.solvers.ranges import with_ranges
from evlab.study import Study
from evlab.vehicles.service import energy_delivered, shortcomings
from evlab.writers.comparison import figures

_FREE_TO_DIFFER = ("weights", "scaling", "energy", "uncertainty", "seed", "plan", "baseline")


class Solved(NamedTuple):
    """As much of a result as is compared."""

    study: Study  # its plan says what the units, farms and batteries do
    status: str
    schedule_mw: Floats


def compare(
    schedules: Mapping[str, Result | Solved | ArrayLike], study: Study, *, progress: Callable[[str], None] | None = None
) -> pd.DataFrame:
    """A row for each result, or schedule in MW of shape (hours, aggregators), judged by this study's limits and total.

    Secure schedules are ranked by their totals, and insecure ones after them. One that misses the study's energy rule
    or its bounds has no `rank`, and `misses` says why. A result of this study keeps what its units, farms and batteries
    did. For any other schedule they do their best, as in `check`.
    """
    if not isinstance(schedules, Mapping) or not schedules:
        raise InputError('compare needs at least one schedule by name, as {"optimum": result, "mine": schedule_mw}.')
    study = unsolved(study)
    study = with_scales(with_ranges(study) if study.scaling == "range" and study.fixed_scales is None else study)
    rows = {}
    for name, given in schedules.items():
        if progress:
            progress(f"judging {name}")
        with errors_at(f'"{name}"'):
            rows[name] = _row(_judged(given, study))
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="schedule")).astype({"cost_usd": float})

    ranked = table[(table.misses == "") & table.total.notna()]
    order = pd.Series(list(zip(~ranked.status.isin(PASSED), ranked.total.round(9), strict=True)), ranked.index, object)
    table.insert(0, "rank", order.rank(method="min").reindex(table.index).astype("Int64"))
    return table


def _judged(given: Result | Solved | ArrayLike, study: Study) -> Result:
    if not isinstance(given, Result | Solved):
        return check(study, given)
    if sorted(given.study.names) != sorted(study.names) or given.study.horizon.steps != study.horizon.steps:
        raise InputError(
            f"it has {given.study.horizon} for {', '.join(given.study.names)}, but {study.name} has {study.horizon} "
            f"for {', '.join(study.names)}. Compare schedules for the same steps and aggregators."
        )
    schedule_mw = given_schedule(study, given.schedule_mw[:, [given.study.names.index(name) for name in study.names]])
    # A day that failed may have done so by a ramp or a store, which the check of its states would not show.
    if given.status not in PASSED or _grid_and_day(given.study) != _grid_and_day(study):
        return check(study, schedule_mw)
    return check_as_decided(study, schedule_mw, given.study)


def _grid_and_day(study: Study) -> dict[str, str]:
    """What two studies must share for the plan of one to be possible in the other."""
    generation = study.generation and replace(study.generation, cost_weight=0.0, time_limit_s=None)
    if generation and isinstance(generation.commitment, str) and generation.commitment != "all_on":
        generation = replace(generation, commitment="joint")  # both searches keep the same rules
    marks = identity(replace(study, generation=generation), discharges=study.discharges)
    return {
        name: mark for name, mark in marks.items() if not name.endswith((*_FREE_TO_DIFFER, "weight", "scale", "scales"))
    }


def _row(result: Result) -> dict[str, Any]:
    study, schedule_mw, screening = result.study, result.schedule_mw, result.screening
    delivery = energy_delivered(study, schedule_mw)
    day = figures(study, schedule_mw, screening, delivery.delivered_mwh.sum())
    return {
        "status": result.status,
        "broken_states": day.pop("broken_states"),
        "min_vm_pu": np.fmin.reduce(screening.min_vm_pu, axis=None),
        "max_loading_percent": np.fmax.reduce(screening.max_loading_percent, axis=None),
        "need_mwh": delivery.need_mwh.sum(),
        **day,
        "total": result.objectives.total,
        "misses": shortcomings(study, schedule_mw, delivery, study.energy),
    }
