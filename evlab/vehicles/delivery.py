"""How much of its drivers' need a schedule can deliver, and in which hours it goes wrong."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.fleet import Fleet
from evlab.quantities import Floats
from evlab.study import Study
from evlab.vehicles.flows import tolerance_mwh
from evlab.vehicles.nearest import nearest_mw


def fleets(study: Study) -> list[Fleet]:
    """Each aggregator's fleet, or an error if one has none."""
    missing = [f'"{aggregator.name}"' for aggregator in study.aggregators if aggregator.fleet is None]
    if missing:
        who = f"aggregator {missing[0]} is" if len(missing) == 1 else f"aggregators {', '.join(missing)} are"
        raise InputError(
            f"{study.name}: {who} given only as a table, but this mode needs vehicles. "
            'Replace `table` with `vehicles = 280000` to sample a fleet, or with `log = "FILE"`.'
        )
    return [aggregator.fleet for aggregator in study.aggregators if aggregator.fleet is not None]


def hourly_delivery(study: Study, schedule_mw: ArrayLike) -> pd.DataFrame:
    """A row per aggregator and hour for a schedule of shape (hours, aggregators).

    `delivered_mw` is what the vehicles can take of `scheduled_mw`, and `surplus_mw` is the rest. `short_mw` is
    what they would need on top. Where these could fall in several hours, they are spread as evenly as can be.
    """
    tables = []
    for fleet, power_mw in zip(fleets(study), columns_mw(study, schedule_mw), strict=True):
        gap_mw = nearest_mw(fleet, power_mw) - power_mw
        short_mw, surplus_mw = (
            _beyond(tolerance_mwh(fleet) / study.horizon.step_h, side) for side in (gap_mw, -gap_mw)
        )
        table = {
            "scheduled_mw": power_mw,
            "delivered_mw": power_mw - surplus_mw,
            "surplus_mw": surplus_mw,
            "short_mw": short_mw,
        }
        tables.append(pd.DataFrame(table, study.horizon.hour))
    return pd.concat(tables, keys=study.names, names=["aggregator", "hour"])


def deliverability(study: Study, schedule_mw: ArrayLike) -> pd.DataFrame:
    """A row per aggregator: how much of its need a schedule of shape (hours, aggregators) can deliver.

    `short_hours` give the vehicles too little, and `surplus_hours` more than they can take. The need is what the
    stays allow: `needs_cut` vehicles leave too soon for all they want, and go without `unmet_mwh` under any schedule.
    """
    hourly = hourly_delivery(study, schedule_mw)
    rows, horizon = [], study.horizon
    for position, fleet in enumerate(fleets(study)):
        day = hourly.iloc[position * horizon.steps : (position + 1) * horizon.steps]
        delivered_mwh = fleet.need_mwh - horizon.energy(day.short_mw)
        rows.append(
            {
                "deliverable": not (day.short_mw.any() or day.surplus_mw.any()),
                "need_mwh": fleet.need_mwh,
                "scheduled_mwh": horizon.energy(day.scheduled_mw),
                "delivered_mwh": delivered_mwh,
                "delivered_percent": 100 * delivered_mwh / fleet.need_mwh if fleet.need_mwh else 100.0,
                "short_hours": horizon.spans(day.short_mw.to_numpy() > 0),
                "surplus_hours": horizon.spans(day.surplus_mw.to_numpy() > 0),
                "vehicles": fleet.count.sum(),
                "stays_cut": fleet.stays_cut,
                "needs_cut": fleet.needs_cut,
                "unmet_mwh": fleet.unmet_kwh / 1000,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(study.names, name="aggregator"))


def columns_mw(study: Study, schedule_mw: ArrayLike) -> Floats:
    """A study's schedule turned to shape (aggregators, hours), or an error that names the bad value."""
    power_mw = np.asarray(schedule_mw, dtype=float)
    shape = (study.horizon.steps, len(study.aggregators))
    if power_mw.shape != shape:
        raise InputError(f"{study.name}: a schedule has shape {shape}, steps by aggregators, not {power_mw.shape}.")
    bad = np.argwhere(~np.isfinite(power_mw) | (power_mw < -1e-6))
    if len(bad):
        (step, column), hour = bad[0], study.horizon.hour[bad[0, 0]]
        raise InputError(
            f'{study.name}: the schedule gives "{study.names[column]}" {power_mw[step, column]:g} MW in hour '
            f"{hour:g}, but this is for vehicles that only charge: give a finite power, 0 or more."
        )
    return np.maximum(power_mw.T, 0)


def _beyond(tolerance: float, gap_mw: Floats) -> Floats:
    """The positive part of a gap, less the rounding in it."""
    gap_mw = np.maximum(gap_mw, 0)
    return np.where((gap_mw.sum() > 2 * tolerance) & (gap_mw > tolerance / len(gap_mw)), gap_mw, 0.0)
