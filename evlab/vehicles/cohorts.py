"""Vehicles that may discharge, gathered into cohorts whose plans they can all follow: an inner approximation.

A cohort is two stores, which stand for its lightest need and its heaviest. Each vehicle does a blend of their plans, in
the proportion that gives its own need. All keep to the time in which every one of them is plugged in, and that is most
of what is given away. In a large fleet they also hold their power for an hour at a time, which leaves room for more
cohorts. In a small fleet, each vehicle is a cohort of its own, and nothing is given away.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from weakref import WeakKeyDictionary

import numpy as np

from evlab.fleet import Fleet
from evlab.quantities import Floats, Ints
from evlab.resource import drawn_for, gain_of
from evlab.study import Study

_MOST_ROWS = 2500  # for each day of a fleet: its stores times their periods. The problem has three variables for each
_BLENDED = 0.1  # a difference in charging time costs a blend about this share of what a difference in arrival does


@dataclass(frozen=True, eq=False)
class Cohort:
    """Arrays of shape (2,) are for its two stores. Their energies count from what they held on arrival."""

    rows: Ints  # of the fleet
    power_mw: Floats  # (rows,) of their chargers
    blend: Floats  # (rows, 2) each row sums to 1
    step: Ints  # in which all are plugged in, in order
    plugged: Floats  # the share of each of those
    period: Ints  # and its number among the periods of constant power
    charging_h: Floats  # (2,) the need, over the power
    least_h: Floats  # (2,) the lowest energy, likewise
    most_h: Floats
    efficiency: float

    @property
    def size_mw(self) -> Floats:
        """The power of each store. The second has none if all the needs are alike."""
        return self.power_mw @ self.blend

    def use(self, plan_mw: Floats, rows: slice = slice(None)) -> Floats:
        """The share of its charger's power that each vehicle draws, as (rows, steps), under a plan (steps, 2)."""
        gain = gain_of(plan_mw / np.maximum(self.size_mw, 1e-300), self.efficiency)
        return drawn_for(self.blend[rows] @ gain.T, self.efficiency)

    def drawn_mw(self, plan_mw: Floats) -> Floats:
        """What all of them draw. That is the sum of the stores' powers, unless those go opposite ways."""
        total_mw, opposed = plan_mw.sum(axis=1), plan_mw.prod(axis=1) < 0
        if opposed.any():
            total_mw[opposed] = self.power_mw @ self.use(plan_mw[opposed])
        return total_mw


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
        horizon, (groups, hourly_rows) = fleet.horizon, _groups(fleet)
        steps_each = 1 if hourly_rows * horizon.per_hour <= _MOST_ROWS * horizon.days else horizon.per_hour
        found = (_cohort(fleet, rows, steps_each) for rows in groups)
        _COHORTS[fleet] = [own for own in found if horizon.energy(own.plugged) > own.charging_h[1]]
    return _COHORTS[fleet]


def planned(study: Study) -> Iterator[tuple[int, Cohort, Floats | None]]:
    """Every cohort of a study, between its aggregator's position and its plan in MW, as (steps, 2), if it has one."""
    plan_mw, columns = study.plan.v2g_mw if study.plan else None, count(0, 2)
    for position, aggregator in enumerate(study.aggregators if study.discharges else ()):
        for cohort, first in zip(cohorts_of(aggregator.fleet), columns, strict=False):
            own_mw = None if plan_mw is None else plan_mw[:, first : first + 2]
            yield position, cohort, None if own_mw is None or np.isnan(own_mw[0, 0]) else own_mw


def charging_only(study: Study, position: int) -> tuple[Fleet, Floats]:
    """An aggregator's vehicles that have no plan in a cohort, and the MW that all its others draw."""
    fleet, others_mw = study.aggregators[position].fleet, np.zeros(study.horizon.steps)
    assert fleet is not None
    left = np.ones(len(fleet.count), bool)
    for own, cohort, plan_mw in planned(study):
        if own == position and plan_mw is not None:
            left[cohort.rows], others_mw = False, others_mw + cohort.drawn_mw(plan_mw)
    return fleet if left.all() else fleet.only(left), others_mw


def _traits_h(fleet: Fleet) -> Floats:
    """Arrival, departure and charging time; how far the battery may fall; and the room in it once it has its need.

    The last three are energies over the charger's power.
    """
    assert fleet.battery is not None
    horizon, (size_kwh, arrival_kwh, floor_kwh) = fleet.horizon, battery_levels_kwh(fleet)
    latest_h = fleet.arrival_h // horizon.step_h * horizon.step_h + horizon.hours  # short of wrapping round to itself
    spare_kwh = size_kwh - arrival_kwh - fleet.battery.efficiency * fleet.need_kwh
    energies_kwh = np.array([fleet.need_kwh, arrival_kwh - floor_kwh, spare_kwh]).clip(0)
    return np.vstack(
        [fleet.arrival_h, np.minimum(fleet.arrival_h + fleet.stay_h, latest_h), energies_kwh / fleet.max_kw]
    )


def _blend(charging_h: Floats) -> Floats:
    heavy = (charging_h - charging_h.min()) / max(np.ptp(charging_h), 1e-300)
    return np.column_stack([1 - heavy, heavy])


def _within(limit_h: Floats, blend: Floats, tight: int) -> Floats:
    """Limits for the two stores whose every blend is within that vehicle's own. Store `tight` gets the least of all."""
    ends_h, loose = np.full(2, limit_h.min()), blend[:, 1 - tight] > 1e-9
    if loose.any():
        ends_h[1 - tight] += ((limit_h - ends_h[tight])[loose] / blend[loose, 1 - tight]).min()
    return ends_h


def _groups(fleet: Fleet) -> tuple[list[Ints], float]:
    """Halve the group that gives up most, in the respect in which it does, until none does or there are enough.

    Also returns about how many rows their stores have, at one for each hour.
    """
    traits_h, power_kw = _traits_h(fleet), fleet.count * fleet.max_kw
    heap: list[tuple[float, int, int, float, Ints]] = []
    order = count()

    def add(rows: Ints) -> float:
        arrival_h, departure_h, charging_h, depth_h, _ = traits_h[:, rows]
        blend, stay_h = _blend(charging_h), (departure_h - arrival_h).mean()
        lost_h = [
            arrival_h.max() - arrival_h,
            departure_h - departure_h.min(),
            _BLENDED * (charging_h.max() - charging_h) + max(charging_h.max() - stay_h / 2, 0) * blend[:, 0] / 4,
            depth_h - blend @ _within(depth_h, blend, tight=1),
        ]
        lost_kwh = np.where(np.ptp(traits_h[:4, rows], axis=1) > 1e-9, np.array(lost_h) @ power_kw[rows], 0)
        size = (stay_h + 1) * (1 + blend[:, 1].any())
        heapq.heappush(heap, (-lost_kwh.sum() / stay_h, next(order), int(lost_kwh.argmax()), size, rows))
        return size

    assert fleet.may_discharge is not None
    rows = np.flatnonzero(fleet.may_discharge & (traits_h[2] < (1 - 1e-6) * fleet.stay_h))
    total = add(rows) if len(rows) else 0
    while heap and heap[0][0] < 0 and total < _MOST_ROWS * fleet.horizon.days:
        _, _, trait, size, rows = heapq.heappop(heap)
        values = traits_h[trait, rows]
        at_floor = trait == 3 and values.min() == 0  # no straight line passes under the kink there
        upper = values > (0 if at_floor else (values.min() + values.max()) / 2)
        total += add(rows[upper]) + add(rows[~upper]) - size
    return [rows for *_, rows in sorted(heap, key=lambda each: each[1])], total


def _cohort(fleet: Fleet, rows: Ints, steps_each: int) -> Cohort:
    own, horizon = fleet.only(rows), fleet.horizon
    arrival_h, departure_h, charging_h, depth_h, spare_h = _traits_h(own)
    ends_h = np.array([charging_h.min(), charging_h.max()])
    start, end = arrival_h.max() * horizon.per_hour, departure_h.min() * horizon.per_hour
    step, blend = np.arange(int(start), int(np.ceil(end))), _blend(charging_h)
    assert own.battery is not None
    return Cohort(
        rows=rows,
        power_mw=own.count * own.max_kw / 1000,
        blend=blend,
        step=step % horizon.steps,
        plugged=(np.minimum(end, step + 1) - np.maximum(start, step)).clip(0),
        period=step // steps_each - int(start) // steps_each,
        charging_h=ends_h,
        least_h=-_within(depth_h, blend, tight=1),
        most_h=own.battery.efficiency * ends_h + _within(spare_h, blend, tight=0),
        efficiency=own.battery.efficiency,
    )
