"""What the rounds learn of the constraints that tie the steps together: the vehicles' limits, and the stores'."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evlab.fleet import forecast
from evlab.model.formulation import require_coupling
from evlab.model.problem import Problem
from evlab.model.storage import Stores, batteries, battery_columns, one_way_mw
from evlab.model.total import usual_total
from evlab.model.v2g import cohort_stores
from evlab.opf.day import Day
from evlab.opf.ipopt import Solution
from evlab.quantities import TOLERANCE_MW, Bools, Floats
from evlab.solvers.energy import add_vehicle_rows, energy_rows
from evlab.study import Study
from evlab.vehicles.capacity import capacity_mwh, greedy_mw
from evlab.vehicles.cohorts import charging_only, planned

_STORES: dict[str, Callable[[Study], Stores]] = {"battery": batteries, "vehicle": cohort_stores}
_WASTED_SHARE = 1e-4  # of the stores' power, and at most a tenth of a tolerance: less is IPOPT's rounding
_LOST_SHARE = 0.1  # of what some cohorts gain by discharge, the others may lose by their caution
_FLAT = 1e-6  # of the total


def with_even_charging(day: Day) -> Day:
    """The day with a first plan for each cohort, in which it spreads its need over its stay."""
    cohorts = [cohort for _, cohort, _ in planned(day.study)]
    plan_mw = np.zeros((len(day.schedule_mw), len(cohorts), 2))
    for number, cohort in enumerate(cohorts):
        spread = cohort.plugged / day.study.horizon.energy(cohort.plugged)
        plan_mw[cohort.step, number] = np.outer(spread, cohort.size_mw * cohort.charging_h)
    return day.deciding(v2g_mw=plan_mw.reshape(len(plan_mw), -1)) if cohorts else day


class Coupling:
    """The energy rows so far, and the steps in which a store is barred from charging or from discharging."""

    def __init__(self, day: Day) -> None:
        self._others = _without_cohorts(day.study)
        self.energy = energy_rows(self._others)
        self._barred: dict[str, Bools] = {}  # by block of variables

    def require(self, problem: Problem) -> None:
        """Declare them."""
        require_coupling(problem, self.energy)
        for name, barred in self._barred.items():
            block = problem.variables[name]
            block.high[barred] = block.start[barred] = 0.0

    def can_follow(self, solution: Solution) -> bool:
        """Whether the vehicles can follow a solution. If not, the rows that it breaks are added."""
        names = ("charging only", "cohorts") if "cohorts" in solution.multiplier else ("charging_mw", "price")
        schedule_mw = solution[names[0]]
        price = solution.multiplier[names[1]].reshape(schedule_mw.shape, order="F")
        before, self.energy = self.energy, add_vehicle_rows(self._others, self.energy, schedule_mw, price)
        return self.energy is before

    def bar(self, both_ways: dict[str, Bools], solution: Solution) -> None:
        """Keep each of these rows of the stores to the direction of its net power.

        If one store of a cohort charges, so must the other: it can always do without discharge, but not the reverse.
        """
        for name, rows in both_ways.items():
            stores = _STORES[name](solution.form.problem.study)
            net = (solution[f"{name} charge"] - solution[f"{name} discharge"])[:, 0]
            charges = np.greater_equal(*_both_mw(stores, name, solution))
            charges |= np.isin(stores.side, stores.side[net > _WASTED_SHARE])
            for block, barred in ((f"{name} discharge", charges), (f"{name} charge", ~charges)):
                self._barred[block] = self._barred.get(block, False) | (rows & barred)

    def release(self, day: Day, solution: Solution) -> Day | None:
        """The day without the cohorts whose vehicles would pay less if they only charged. None if they lose little.

        A cohort is cautious, while the vehicles that only charge are modelled exactly. Once the cohorts together pay no
        more than they would by charging alone, weak duality says that discharge has not raised the total.
        """
        if "cohorts" not in solution.multiplier:
            return None
        study, price = day.study, solution.multiplier["cohorts"].reshape(day.schedule_mw.shape, order="F")
        gains = []
        for position, cohort, plan_mw in planned(study):
            fleet, own_price = study.aggregators[position].fleet, price[:, position]
            assert fleet is not None
            if plan_mw is None:
                gains.append(0.0)
            else:
                charging_mw = greedy_mw(fleet.only(cohort.rows), np.argsort(own_price))
                gains.append(float(own_price @ (charging_mw - cohort.drawn_mw(plan_mw))))
        gain = np.array(gains)
        if -gain[gain < 0].sum() <= _LOST_SHARE * gain[gain > 0].sum() + _FLAT * usual_total(study):
            return None

        assert study.plan is not None and study.plan.v2g_mw is not None
        day = day.deciding(v2g_mw=np.where(np.repeat(gain < 0, 2), np.nan, study.plan.v2g_mw))
        self._others, limits = _without_cohorts(day.study), self.energy.member[~self.energy.equal]
        fleets = [each.fleet for each in self._others.aggregators if each.fleet]
        most_mwh = sum(capacity_mwh(fleet, limits[..., at] > 0) for at, fleet in enumerate(fleets))
        self.energy = energy_rows(self._others).and_limits(limits, np.asarray(most_mwh))
        return day


def one_way(day: Day, solution: Solution) -> tuple[Day, dict[str, Bools]]:
    """A day that the stores can follow: each reaches the solution's levels by only charging or only discharging.

    Also the rows in which the solution does both, so wasting power, for each kind of store where that matters.
    """
    both_ways, study = {}, day.study
    for name, stores_of in _STORES.items():
        if f"{name} energy" not in solution.form.span:
            continue
        stores = stores_of(study)
        wasted_mw = np.minimum(*_both_mw(stores, name, solution)) * (1 - stores.efficiency**2)
        wasted, power, rows = (
            _planned(stores, each, study).sum(axis=1).max() for each in (wasted_mw, stores.power_mw, 1 + 0 * wasted_mw)
        )
        if wasted > (most_mw := min(_WASTED_SHARE * power, TOLERANCE_MW / 10)) > 0:
            both_ways[name] = wasted_mw > most_mw / rows
        drawn_mw = _planned(stores, one_way_mw(stores, solution[f"{name} energy"][:, 0]), study)
        day = _with_batteries(day, drawn_mw) if name == "battery" else _with_cohorts(day, drawn_mw, solution)
    return day, both_ways


def _planned(stores: Stores, values: Floats, study: Study) -> Floats:
    """From the rows of some stores to the steps and columns of their plan."""
    return (stores.in_plan @ values).reshape(study.horizon.steps, -1, order="F")


def _both_mw(stores: Stores, name: str, solution: Solution) -> tuple[Floats, Floats]:
    """For each row, the charge and the discharge of all that have to go the same way as it."""
    charge, discharge = (stores.size_mw * solution[f"{name} {way}"][:, 0] for way in ("charge", "discharge"))
    return np.bincount(stores.side, charge)[stores.side], np.bincount(stores.side, discharge)[stores.side]  # type: ignore[return-value]


def _with_batteries(day: Day, drawn_mw: Floats) -> Day:
    assert day.study.plan is not None
    given_mw = np.array(day.study.plan.resource_mw)
    given_mw[:, battery_columns(day.study)] = -drawn_mw
    return day.deciding(resource_mw=given_mw)


def _with_cohorts(day: Day, drawn_mw: Floats, solution: Solution) -> Day:
    assert day.study.plan is not None
    released = np.isnan(np.array(day.study.plan.v2g_mw))
    study, schedule_mw = day.deciding(v2g_mw=np.where(released, np.nan, drawn_mw)).study, solution["charging only"]
    for position, cohort, own_mw in planned(study):
        schedule_mw[:, position] += 0 if own_mw is None else cohort.drawn_mw(own_mw)
    return Day(study, schedule_mw)


def _without_cohorts(study: Study) -> Study:
    """The study of the vehicles that only charge."""
    if not study.discharges:
        return study
    fleets = [replace(charging_only(study, at)[0], may_discharge=None) for at in range(len(study.aggregators))]
    pairs = zip(study.aggregators, fleets, strict=True)
    return replace(study, aggregators=tuple(replace(a, fleet=own, forecast=forecast(own, np.inf)) for a, own in pairs))
