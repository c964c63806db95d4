"""What the rounds learn of the constraints that tie the steps together: the vehicles' limits, and the stores'."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evlab.fleet import forecast
from evlab.model.formulation import require_coupling
from evlab.model.problem import Problem
from evlab.model.storage import Stores, batteries, one_way_mw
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
    plan_mw = np.zeros((len(day.schedule_mw), len(cohorts)))
    for column, cohort in enumerate(cohorts):
        plan_mw[cohort.step, column] = cohort.need_mwh * cohort.power_mw / day.study.horizon.energy(cohort.power_mw)
    return day.deciding(v2g_mw=plan_mw) if cohorts else day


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
        name = "charging only" if "charging only" in solution.form.span else "charging_mw"
        before, self.energy = self.energy, add_vehicle_rows(self._others, self.energy, solution[name])
        return self.energy is before

    def bar(self, both_ways: dict[str, Bools], solution: Solution) -> None:
        """Keep each of these rows of the stores to the direction of its net power."""
        for name, rows in both_ways.items():
            charges = solution[f"{name} charge"][:, 0] >= solution[f"{name} discharge"][:, 0]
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
        for position, cohort, power_mw in planned(study):
            fleet, own_price = study.aggregators[position].fleet, price[:, position]
            assert fleet is not None
            if power_mw is None:
                gains.append(0.0)
            else:
                charging_mw = greedy_mw(fleet.only(cohort.rows), np.argsort(own_price))
                gains.append(float(own_price @ (charging_mw - power_mw)))
        gain = np.array(gains)
        if -gain[gain < 0].sum() <= _LOST_SHARE * gain[gain > 0].sum() + _FLAT * usual_total(study):
            return None

        assert study.plan is not None and study.plan.v2g_mw is not None
        day = day.deciding(v2g_mw=np.where(gain < 0, np.nan, study.plan.v2g_mw))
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
        charge, discharge, energy = (solution[f"{name} {part}"][:, 0] for part in ("charge", "discharge", "energy"))
        drawn_mw = one_way_mw(stores, energy, study.horizon.step_h)
        wasted_mw = stores.size_mw * (charge - discharge) - drawn_mw
        most_mw = min(_WASTED_SHARE * np.bincount(stores.step, stores.power_mw).max(), TOLERANCE_MW / 10)
        if np.bincount(stores.step, wasted_mw).max() > most_mw > 0:
            both_ways[name] = wasted_mw > most_mw / np.bincount(stores.step).max()
        day = _drawing(day, name, stores, drawn_mw, solution)
    return day, both_ways


def _drawing(day: Day, name: str, stores: Stores, drawn_mw: Floats, solution: Solution) -> Day:
    """The day on which these stores draw this power."""
    plan = day.study.plan
    assert plan is not None
    if name == "battery":
        given_mw = np.array(plan.resource_mw)
        given_mw[stores.step, stores.owner] = -drawn_mw
        return day.deciding(resource_mw=given_mw)
    plan_mw, schedule_mw = 0 * np.array(plan.v2g_mw), solution["charging only"]
    plan_mw[stores.step, stores.owner] += drawn_mw
    np.add.at(schedule_mw.T, [position for position, *_ in planned(day.study)], np.nan_to_num(plan_mw).T)
    return Day(day.study, schedule_mw).deciding(v2g_mw=plan_mw)


def _without_cohorts(study: Study) -> Study:
    """The study of the vehicles that only charge."""
    if not study.discharges:
        return study
    fleets = [replace(charging_only(study, at)[0], may_discharge=None) for at in range(len(study.aggregators))]
    pairs = zip(study.aggregators, fleets, strict=True)
    return replace(study, aggregators=tuple(replace(a, fleet=own, forecast=forecast(own, np.inf)) for a, own in pairs))
