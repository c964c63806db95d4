"""Share a schedule among the vehicles: each follows the same mix of greedy orders as its fleet."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.fleet import Fleet, hours_plugged
from evlab.quantities import HOURS, Floats
from evlab.study import Study
from evlab.vehicles.delivery import columns_mw, fleets
from evlab.vehicles.nearest import Mix, nearest_mix, one_day, tolerance_mwh

_BATCH_ROWS = 32_768


def dispatch(fleet: Fleet, schedule_mw: ArrayLike) -> Floats:
    """The mean kW that each vehicle draws in each hour, of shape (rows, hours), for a schedule of shape (hours,).

    Each gets its whole need, while plugged in and within its charger's power. A schedule that the fleet cannot
    follow is refused.
    """
    mix = _exact_mix(fleet, schedule_mw, "the fleet")
    drawn_kw = np.empty((len(fleet.count), HOURS))
    for rows, batch_kw in _batches(fleet, mix):
        drawn_kw[rows] = batch_kw.T
    return drawn_kw


def dispatch_in_batches(study: Study, schedule_mw: ArrayLike) -> Iterator[tuple[str, Fleet, slice, Floats]]:
    """`dispatch` for a whole study, in little memory: an aggregator's name, its fleet, some rows, and their kW.

    The schedule is (hours, aggregators), and the kW are (hours, rows). Any refusal comes before the first batch.
    """
    owners = zip(study.names, fleets(study), columns_mw(study, schedule_mw), strict=True)
    mixes = [(name, fleet, _exact_mix(fleet, mw, f'{study.name}: aggregator "{name}"')) for name, fleet, mw in owners]
    return ((name, fleet, rows, kw) for name, fleet, mix in mixes for rows, kw in _batches(fleet, mix))


def _exact_mix(fleet: Fleet, schedule_mw: ArrayLike, owner: str) -> Mix:
    """The mix that sums to the schedule, or an error that says how far off the nearest one is."""
    power_mw = one_day(schedule_mw)
    mix = nearest_mix(fleet, power_mw)
    gap_mw = mix.power_mw - power_mw
    short_mwh, surplus_mwh = np.maximum(gap_mw, 0).sum(), np.maximum(-gap_mw, 0).sum()
    if max(short_mwh, surplus_mwh) > 2 * tolerance_mwh(fleet):
        raise InputError(
            f"{owner} cannot follow this schedule: its vehicles would lack {short_mwh:.4g} MWh and leave "
            f'{surplus_mwh:.4g} MWh unused. Solve with energy "vehicle" for one that they can follow.'
        )
    return mix


def _batches(fleet: Fleet, mix: Mix) -> Iterator[tuple[slice, Floats]]:
    """Runs of rows, each with what its vehicles draw in kW, of shape (hours, rows)."""
    for start in range(0, len(fleet.count), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        plugged = hours_plugged(fleet.arrival_h[rows], fleet.stay_h[rows])
        limit_kw = np.ascontiguousarray(plugged.T * fleet.max_kw[rows])
        drawn_kw = np.zeros_like(limit_kw)
        for order, share in zip(mix.orders, mix.shares, strict=True):
            left_kwh = fleet.need_kwh[rows].copy()
            for hour in order:
                taken_kwh = np.minimum(left_kwh, limit_kw[hour])
                left_kwh -= taken_kwh
                drawn_kw[hour] += share * taken_kwh
        yield rows, drawn_kw
