"""Vehicles that may discharge, gathered into cohorts. Each cohort is one store, whose plan all its vehicles can follow.

A vehicle does its cohort's plan in proportion to its own need. So the plan keeps, in each respect, to the limit of
the cohort's tightest vehicle: an inner approximation. It is exact for a cohort of like vehicles, or of one.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from weakref import WeakKeyDictionary

import numpy as np

from evlab.fleet import Fleet
from evlab.quantities import Floats, Ints
from evlab.study import Study

_MOST_ROWS = 2500  # for each day of a fleet: its cohorts times their steps. The problem has three variables for each


@dataclass(frozen=True, eq=False)
class Cohort:
    """Energies are those of the batteries, and count from what they held on arrival."""

    rows: Ints  # of the fleet
    need_mwh: float  # from the grid
    step: Ints  # in which all are plugged in, in order
    power_mw: Floats  # the most in each of those, either way
    least_mwh: float
    most_mwh: float
    efficiency: float


_COHORTS: WeakKeyDictionary[Fleet, list[Cohort]] = WeakKeyDictionary()  # each lives as long as its fleet


def battery_levels_kwh(fleet: Fleet) -> tuple[Floats, Floats, Floats]:
    """Each vehicle's battery size, its charge on arrival and its floor. A battery is never too small for the need."""
    battery = fleet.battery
    assert battery is not None
    wanted_kwh = battery.efficiency * (fleet.need_kwh if fleet.wanted_kwh is None else fleet.wanted_kwh)
    size_kwh = np.maximum(battery.size_kwh, wanted_kwh)
    return size_kwh, (battery.leaving_soc * size_kwh - wanted_kwh).clip(0), battery.min_soc * size_kwh


def cohorts_of(fleet: Fleet | None) -> list[Cohort]:
    """Vehicles that are in none, because it would have no time to spare, only charge."""
    if fleet is None or fleet.may_discharge is None:
        return []
    if fleet not in _COHORTS:
        found = (_cohort(fleet, rows) for rows in _groups(fleet))
        spare = [each for each in found if fleet.horizon.energy(each.power_mw) > (1 + 1e-6) * each.need_mwh]
        _COHORTS[fleet] = [each for each in spare if len(each.step) > 1]
    return _COHORTS[fleet]


def planned(study: Study) -> Iterator[tuple[int, Cohort, Floats | None]]:
    """Every cohort of a study, between its aggregator's position and its MW under the plan, if it has any."""
    plan_mw, columns = study.plan.v2g_mw if study.plan else None, count()
    for position, aggregator in enumerate(study.aggregators if study.discharges else ()):
        for cohort in cohorts_of(aggregator.fleet):
            power_mw = None if plan_mw is None else plan_mw[:, next(columns)]
            yield position, cohort, None if power_mw is None or np.isnan(power_mw).any() else power_mw


def charging_only(study: Study, position: int) -> tuple[Fleet, Floats]:
    """An aggregator's vehicles that have no plan in a cohort, and the MW that all its others draw."""
    fleet, others_mw = study.aggregators[position].fleet, np.zeros(study.horizon.steps)
    assert fleet is not None
    left = np.ones(len(fleet.count), bool)
    for own, cohort, power_mw in planned(study):
        if own == position and power_mw is not None:
            left[cohort.rows], others_mw = False, others_mw + power_mw
    return fleet if left.all() else fleet.only(left), others_mw


def _departure_h(fleet: Fleet) -> Floats:
    """A stay that would wrap round into its own first step ends before that."""
    horizon = fleet.horizon
    return np.minimum(
        fleet.arrival_h + fleet.stay_h, fleet.arrival_h // horizon.step_h * horizon.step_h + horizon.hours
    )


def _groups(fleet: Fleet) -> list[Ints]:
    """Halve the group that gives up most, in the respect in which it does, until none does or there are enough."""
    arrival_h, charging_h = fleet.arrival_h, fleet.need_kwh / fleet.max_kw
    # In each of these a group is held to its largest value.
    traits = np.array([arrival_h, -_departure_h(fleet), np.log(charging_h), np.log(fleet.need_kwh)])
    heap: list[tuple[float, int, int, Ints]] = []
    order = count()

    def add(rows: Ints) -> float:
        own, power_kw = traits[:, rows], (fleet.count[rows] * fleet.max_kw[rows])
        stay_h = fleet.stay_h[rows].mean()
        lost_kwh = (own.max(axis=1, keepdims=True) - own) @ power_kw * [1, 1, stay_h, stay_h / 2]
        heapq.heappush(heap, (-lost_kwh.sum() / stay_h, next(order), int(lost_kwh.argmax()), rows))
        return stay_h * fleet.horizon.per_hour + 1

    assert fleet.may_discharge is not None
    rows = np.flatnonzero(fleet.may_discharge & (charging_h < (1 - 1e-6) * fleet.stay_h))
    size = add(rows) if len(rows) else 0
    while heap and heap[0][0] < 0 and size < _MOST_ROWS * fleet.horizon.days:
        *_, trait, rows = heapq.heappop(heap)
        values = traits[trait, rows]
        upper = (values > (values.min() + values.max()) / 2) | (values == values.max())
        size += add(rows[upper]) + add(rows[~upper]) - (fleet.stay_h[rows].mean() * fleet.horizon.per_hour + 1)
    return [rows for *_, rows in sorted(heap, key=lambda each: each[1])]


def _cohort(fleet: Fleet, rows: Ints) -> Cohort:
    own, horizon = fleet.only(rows), fleet.horizon
    size_kwh, arrival_kwh, floor_kwh = battery_levels_kwh(own)

    def tightest(values: Floats) -> float:
        return float((values / own.need_kwh).min()) * own.need_mwh

    start, end = own.arrival_h.max() * horizon.per_hour, _departure_h(own).min() * horizon.per_hour
    step = np.arange(int(start), int(np.ceil(end)))
    plugged = (np.minimum(end, step + 1) - np.maximum(start, step)).clip(0)
    levels_mwh = -tightest((arrival_kwh - floor_kwh).clip(0)), tightest(size_kwh - arrival_kwh)
    assert own.battery is not None
    power_mw = tightest(own.max_kw) * plugged
    return Cohort(rows, own.need_mwh, step % horizon.steps, power_mw, *levels_mwh, own.battery.efficiency)
