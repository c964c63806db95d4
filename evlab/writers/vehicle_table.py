"""vehicles.parquet: what each vehicle draws in each step."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.fleet import Fleet
from evlab.quantities import Floats
from evlab.study import Study, check_schedule
from evlab.vehicles.cohorts import battery_levels_kwh, charging_only, planned
from evlab.vehicles.delivery import columns_mw, fleets
from evlab.vehicles.sharing import Batches, batches_of, dispatch_in_batches

_MOST_VALUES = 2_000_000_000  # rows times steps
_NUMBERS = ("arrival_h", "stay_h", "max_kw", "need_kwh", "count")
_BATTERY = ("max_discharge_kw", "efficiency", "battery_kwh", "arrival_kwh", "min_kwh")


def check_size(study: Study) -> None:
    """Refuse a table that would take too long to write."""
    rows = sum(len(each.fleet.count) for each in study.aggregators if each.fleet)
    if rows * study.horizon.steps > _MOST_VALUES:
        raise InputError(
            f"{study.name}: vehicles.parquet would have {rows:,} rows of {study.horizon.steps} steps, and its limit is "
            f'{_MOST_VALUES:,} values. Use fewer days or vehicles, longer steps, or energy "aggregator".'
        )


def write_vehicles(study: Study, schedule_mw: ArrayLike, path: str | Path) -> None:
    """Write every vehicle's dispatch as a Parquet file, a batch at a time. The schedule is (hours, aggregators).

    With discharge, give the study of the schedule's result, which has the cohorts' plans.
    """
    import pyarrow.parquet as pq  # slow to load, and most runs never need it

    check_size(study)
    batches = _batches(study, schedule_mw)
    some_do_not = any(fleet.takes_part is not None for fleet in fleets(study))
    numbers = [*_NUMBERS, *_BATTERY * study.discharges, *(f"h{step}" for step in range(study.horizon.steps))]
    columns = [("aggregator", pa.string()), *[("takes_part", pa.bool_())] * some_do_not]
    schema = pa.schema([*columns, *((column, pa.float64()) for column in numbers)])
    partial = Path(f"{path}.partial")
    try:
        with pq.ParquetWriter(partial, schema, use_dictionary=["aggregator"]) as writer:
            for name, own in zip(study.names, batches, strict=True):
                for part, drawn_kw in own:
                    takes_part = np.ones(len(drawn_kw), bool) if part.takes_part is None else part.takes_part
                    about = [pa.repeat(name, len(drawn_kw)), *[takes_part] * some_do_not]
                    about += [getattr(part, column) for column in _NUMBERS] + _battery(part) * study.discharges
                    writer.write_table(pa.table([*about, *np.ascontiguousarray(drawn_kw.T)], schema=schema))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _batches(study: Study, schedule_mw: ArrayLike) -> list[Batches]:
    """Each aggregator's. Any refusal comes before the first batch."""
    fleets(study)
    if study.discharges:
        check_schedule(study, schedule_mw)
    columns = np.transpose(schedule_mw) if study.discharges else columns_mw(study, schedule_mw)
    found: list[Batches] = []
    for position, (name, power_mw) in enumerate(zip(study.names, columns, strict=True)):
        others, cohorts_mw = charging_only(study, position)
        charging = dispatch_in_batches(others, power_mw - cohorts_mw, f'{study.name}: aggregator "{name}"')
        found.append(chain(charging, _in_cohorts(study, position)))
    return found


def _in_cohorts(study: Study, position: int) -> Iterator[tuple[Fleet, Floats]]:
    fleet = fleets(study)[position]
    for own, cohort, plan_mw in planned(study):
        if own == position and plan_mw is not None:
            for rows in batches_of(len(cohort.rows), fleet):
                part = fleet.only(cohort.rows[rows])
                yield part, part.max_kw[:, None] * cohort.use(plan_mw, rows)


def _battery(fleet: Fleet) -> list[Floats]:
    """The columns `_BATTERY`. Where nothing is assumed of the batteries, each holds just its need."""
    zero = np.zeros(len(fleet.count))
    if fleet.battery is None or fleet.may_discharge is None:
        return [zero, zero + 1, fleet.need_kwh, zero, zero]
    return [fleet.max_kw * fleet.may_discharge, zero + fleet.battery.efficiency, *battery_levels_kwh(fleet)]
