"""One day in closed loop. Each hour is decided from the forecasts and the errors of earlier hours, and nothing else."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evlab.dispatch import running, unit_setpoints_mw, unit_setpoints_pu
from evlab.errors import InputError
from evlab.objectives import objectives, scales, with_scales
from evlab.operation.day_ahead import check_operable, plan_ahead
from evlab.operation.look_ahead import Planner
from evlab.operation.results import Operated, Record
from evlab.quantities import TOLERANCE_MW, Floats
from evlab.readers.actuals import read_actual
from evlab.result import Result
from evlab.security import screen
from evlab.study import Study, UnitPlan
from evlab.uncertainty.days import Day, day_with, draw_day
from evlab.uncertainty.error_model import ErrorModel, operating_risk
from evlab.vehicles import violated_sets

CONTROLS = ("charging", "outputs", "setpoints")
_STEPS = 6  # of the planner, from the day-ahead margins to the narrower ones, and at most to correct an hour
_LAST_H = 2  # until they come, the last hours keep some charging in hand, to make up what drivers miss


class Planned(NamedTuple):
    """What a `ControlRoom` needs of a day-ahead result."""

    study: Study
    schedule_mw: Floats


@dataclass(frozen=True, eq=False)
class Decision:
    """What was fixed for one hour, before it happened."""

    hour: int
    charging_mw: Floats  # (aggregators,) what each is told to draw
    p_mw: Floats  # (units,) the set outputs; a wind farm's is what it is expected to give
    vm_pu: Floats  # (units,) the set-points
    expected: Floats  # (sources,) the errors that the earlier hours suggested
    margin_kept: float  # the least share of its margin that any limit keeps; negative if the hour cannot be made secure
    plan_mw: Floats  # (hours, aggregators) the day's charging as it now stands: what was told, then what is planned
    _planner: Planner = field(repr=False)  # as this decision left it


class ControlRoom:
    """Operates days from one day-ahead plan. Making it takes a few seconds, which all its days share.

    `levers` names the control variables that may leave the plan, if the study frees them: any of "charging",
    "outputs" and "setpoints".
    """

    def __init__(self, plan: Result | Planned, levers: Sequence[str] = CONTROLS) -> None:
        if not set(levers) <= set(CONTROLS):
            raise InputError(f"levers is {levers!r}; give a list of any of {', '.join(CONTROLS)}.")
        check_operable(plan.study)
        self.study, self.schedule_mw = with_scales(plan.study), plan.schedule_mw
        errors = ErrorModel.of(self.study, operating_risk(self.study))
        calm = Planner.starting(_restricted(self.study, levers), plan.schedule_mw, errors)
        self._planned = _unit_settings(calm, calm.hours)
        if "charging" not in levers:
            calm.bound_charging(calm.schedule_mw, calm.schedule_mw)
        if errors.unseen.any():  # an hour ahead, the margins are narrower
            calm.optimise(_STEPS)
            calm.linearise(calm.hours, same_slopes=True)
        calm.hold_outputs_near()
        calm.network = {hour: replace(model, slopes=None) for hour, model in calm.network.items()}  # they are large
        self._calm = calm  # the plan for a day with no errors, and the network that every day starts from

    def decide(self, seen: Floats, earlier: Decision | None = None) -> Decision:
        """Plan the rest of the day, and fix its next hour.

        `seen` holds the errors of the hours so far, as in `Day.errors`, and `earlier` is the last one's decision.
        """
        calm, hour, count = self._calm, earlier.hour + 1 if earlier else 0, len(self.study.aggregators)
        seen = np.asarray(seen, float)
        if hour not in calm.hours or seen.shape != (hour, calm.expected.shape[1]) or not np.isfinite(seen).all():
            raise InputError(
                f"deciding hour {hour} of 0 to {calm.hours[-1]} takes the errors of the hours before it, as finite "
                f"numbers of shape {(hour, calm.expected.shape[1])}; these have shape {seen.shape}."
            )
        now = replace(calm, expected=calm.errors.expect(seen), first=hour, delivered=np.ones_like(calm.delivered))
        if earlier:
            now.x = earlier._planner.x
            now.model = replace(earlier._planner.model, low=calm.model.low, high=calm.model.high)
            now.delivered[:hour] = _delivered(earlier, seen[-1, -count:])
        if self.study.energy != "vehicle":  # vehicles must be able to follow what they are told, whatever they draw
            now.delivered[hour:] += now.expected[hour:, -count:]

        if not np.allclose(now.expected, calm.expected, rtol=0, atol=1e-9):
            _plan_again(now)
        now.linearise([hour])
        now.correct([hour], _STEPS)
        (p_mw,), (vm_pu,) = _unit_settings(now, [hour])
        plan_mw = now.schedule_mw
        return Decision(hour, plan_mw[hour], p_mw, vm_pu, now.expected[hour], now.margin_kept(hour), plan_mw, now)

    def record(self, day: Day) -> Record:
        """The day's decisions, without the AC check of what then happened."""
        study, errors, decisions = self.study, day.errors(self.study), list[Decision]()
        for hour in self._calm.hours:
            decisions.append(self.decide(errors[:hour], decisions[-1] if decisions else None))
        told_mw, p_mw, vm_pu, kept = (
            np.array([getattr(each, name) for each in decisions])
            for name in ("charging_mw", "p_mw", "vm_pu", "margin_kept")
        )
        plan = study.plan and replace(study.plan, vm_pu=vm_pu)
        if _outputs_are_decided(study):
            plan = replace(plan or UnitPlan(running(study)), p_mw=p_mw, vm_pu=vm_pu)
        planned = self.schedule_mw, *self._planned
        return Record(replace(study, plan=plan), told_mw, p_mw, vm_pu, kept, *planned, errors, day.name)

    def run(self, day: Day) -> Operated:
        """Operate a day, and check what happened in full, against the true limits."""
        record = self.record(day)
        study, drawn_mw = day.under(record.study), record.told_mw * day.charging_factor
        screening, sizes = screen(study, drawn_mw), tuple(scales(study).tolist())
        found = study, screening.status, "operate", drawn_mw, objectives(study, drawn_mw), sizes, screening
        return Operated(*found, record=record)

    def on_copy(self, lean: Study) -> "ControlRoom":
        """The same room with a lighter copy of its study's grid and aggregators, to send to a worker."""
        room, parts = copy(self), {name: getattr(lean, name) for name in ("net", "grid", "aggregators")}
        room.study = replace(self.study, **parts)
        room._calm = replace(self._calm, study=replace(self._calm.study, **parts))
        return room


def _restricted(study: Study, controls: Sequence[str]) -> Study:
    """The study in which only these are free. Outputs that stay as they were set have kept their ramps already."""
    if (generation := study.generation) is None:
        return study
    if "setpoints" not in controls:
        generation = replace(generation, voltage_control=False)
    if "outputs" not in controls and generation.redispatch:
        units = replace(generation.units, ramp_mw_per_h=np.full(len(generation.units.names), np.inf))
        generation = replace(generation, redispatch=False, units=units)
    return replace(study, generation=generation)


def _plan_again(planner: Planner) -> None:
    """One step for the rest of the day, on the network as it was linearised for a day with no errors."""
    study, low, high = planner.study, planner.model.low[planner.charging], planner.model.high[planner.charging]
    last = slice(max(planner.first + 1, study.horizon.steps - _LAST_H * study.horizon.per_hour), None)
    spare = np.sqrt(planner.errors.hour_ahead.diagonal()[-len(study.aggregators) :])
    high[last] = np.clip(study.forecast_mw, np.maximum(high * (1 - spare), low), high)[last]
    planner.bound_charging(low, high)
    planner.step()
    if study.energy == "vehicle" and "vehicles" in planner.broken():  # they drew ahead, and (6) now asks too much
        planner.bound_charging(0 * low, high)
        planner.step()


def _delivered(decision: Decision, error: Floats) -> Floats:
    """The energy that reached the drivers for each MW told, in each hour up to a decision's, given its `error`."""
    study, hour, delivered = decision._planner.study, decision.hour, decision._planner.delivered.copy()
    delivered[hour], delivered[hour + 1 :] = np.maximum(1 + error, 0), 0
    for column, each in enumerate(study.aggregators if study.energy == "vehicle" else ()):
        assert each.fleet is not None
        drawn_mw = decision.plan_mw[:, column] * delivered[:, column]
        sets, most_mwh = violated_sets(each.fleet, drawn_mw)
        if len(sets) and drawn_mw[hour] > TOLERANCE_MW:  # more than the vehicles can hold serves none of them
            surplus_mw = sets[0] @ drawn_mw - most_mwh[0] / study.horizon.step_h
            delivered[hour, column] *= max(1 - surplus_mw / drawn_mw[hour], 0)
    return delivered[: hour + 1]


def _unit_settings(planner: Planner, hours: Sequence[int]) -> tuple[Floats, Floats]:
    """The units' set outputs and set-points in these hours. Under a dispatch rule, the outputs that it should give."""
    study, at = planner.planned, np.array(hours)
    p_mw = unit_setpoints_mw(study)[at]
    if study.plan is None or study.plan.p_mw is None:
        found = np.array([planner.value(planner.network[hour].outputs, hour) for hour in hours])
        p_mw = np.where(found.any(axis=1, keepdims=True), found, p_mw)  # with no solution, the rule stands
    for source, farm in enumerate(study.wind, 1):
        unit = study.grid.unit_index.get_loc(farm.gen)
        p_mw[:, unit] = farm.output_mw[at] + farm.capacity_mw * planner.expected[at, source]
    return p_mw * running(study)[at], unit_setpoints_pu(study)[at]


def _outputs_are_decided(study: Study) -> bool:
    """Whether outputs are fixed before the hour: with redispatch, or if the rule shares errors as the slack does."""
    if study.generation and study.generation.redispatch:
        return True
    return study.dispatch == "proportional" and bool(study.generation or all(study.grid.min_p_mw < study.grid.max_p_mw))


def operate(
    study: Study,
    day: int | Day | str | Path,
    *,
    seed: int | None = None,
    plan: Result | None = None,
    progress: Callable[[str], None] | None = None,
) -> Operated:
    """Run one day in closed loop, and return what happened.

    `day` is the number of a day of `assess` under `seed` (by default the study's), a `Day`, or a table's file. `plan`
    is the day-ahead plan, by default `plan_ahead(study)`. For many days, make one `ControlRoom` and `run` each.
    """
    check_operable(study)
    notes: list[str] = []
    if isinstance(day, str | Path):
        day = replace(day_with(study, read_actual(day, study, notes)), name=f"the day in {Path(day).name}")
    elif not isinstance(day, Day):
        seed = study.seed if seed is None else seed
        if not all(isinstance(each, Integral) and each >= 0 for each in (day, seed)):
            raise InputError(f"day is {day!r} and seed is {seed!r}; give whole numbers from 0.")
        day = draw_day(study, seed, day)
    plan = plan or plan_ahead(study, progress=progress)
    if progress:
        progress("operating the day")
    result = ControlRoom(plan).run(day)
    return replace(result, study=replace(result.study, notes=(*result.study.notes, *notes))) if notes else result
