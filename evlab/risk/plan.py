"""The schedules that a run holds fixed, and the margins that it tries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evlab import security
from evlab.api import check, solve
from evlab.objectives import with_scales
from evlab.operation.day_ahead import plan_ahead
from evlab.quantities import Floats
from evlab.result import Result
from evlab.study import Margins, Study, UnitPlan
from evlab.verdicts import wording

MAX_STEPS = 20
_HALVINGS = 4  # the end of the curve is found to a sixteenth of a step


@dataclass(frozen=True, eq=False)
class Held:
    """A schedule, and how it fares at the forecast."""

    name: str
    schedule_mw: Floats  # (hours, aggregators)
    status: str  # against the true limits, or the solver's infeasible or not_converged
    total: float  # the objective (1)
    margins: Margins | None = None  # set for a point on the margin curve
    units: UnitPlan | None = None  # what the units and resources do, if that is decided
    baseline: UnitPlan | None = None
    scales: tuple[float, ...] | None = None
    operated: bool = False  # it is only the plan that each day starts from

    def study(self, base: Study) -> Study:
        """The study of the result that this came from."""
        study = replace(base, plan=self.units or base.plan, baseline=self.baseline, fixed_scales=self.scales)
        return with_scales(study)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is checked on every day."""

    held: tuple[Held, ...]
    beyond: Margins | None = None  # the smallest margin tried that gave no schedule
    ending: str = ""  # why the margin curve stops; empty if there is no curve
    names_limits: bool = True  # whether risk.csv lists each day's broken limits; one begun by 0.2.0 or earlier does not

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Plan":
        """The reverse of `dataclasses.asdict`."""
        held = tuple(
            Held(
                each["name"],
                np.array(each["schedule_mw"], float),
                each["status"],
                np.nan if each["total"] is None else each["total"],
                each["margins"] and Margins(**each["margins"]),
                _unit_plan(each.get("units")),
                _unit_plan(each.get("baseline")),
                each.get("scales") and tuple(each["scales"]),
                each.get("operated", False),
            )
            for each in saved["held"]
        )
        # Versions up to 0.2.0 counted an operated day's energy wrongly. The new columns make such a run start again.
        names_limits = saved.get("names_limits", any(each.operated for each in held))
        return cls(held, saved["beyond"] and Margins(**saved["beyond"]), saved["ending"], names_limits)


def _unit_plan(saved: dict[str, Any] | None) -> UnitPlan | None:
    if saved is None:
        return None
    decided = {key: np.array(values, float) for key, values in saved.items() if key != "on" and values is not None}
    return UnitPlan(np.array(saved["on"], bool), **decided)


def make_plan(
    study: Study,
    schedules: Mapping[str, ArrayLike] | None,
    step: Margins | None,
    say: Callable[[str], None],
    operate: bool = False,
) -> Plan:
    """The given schedules, or else the forecast, the two optima and any day-ahead plan at a stated risk.

    The operated day follows, and then with a `step` the margin curve's schedules.
    """
    if schedules is None:
        say("solving with and without security")
        results = {"forecast": check(study), "no_security": solve(study, security=False), "secure": solve(study)}
    else:
        results = {name: check(study, schedule) for name, schedule in schedules.items()}
    held = [_held(name, result) for name, result in results.items()]
    at_risk = schedules is None and study.uncertainty.day_ahead_risk is not None
    if at_risk or operate:
        say("planning the day ahead")
        ahead = _held("day_ahead", plan_ahead(study, results["secure"] if schedules is None else None))
        held += [ahead] * at_risk + [replace(ahead, name="operated", total=np.nan, operated=True)] * operate
    if step is None:
        return Plan(tuple(held))
    curve = _margin_curve(study, step, say)
    none = _held("no_charging", check(study, np.zeros_like(study.forecast_mw)))
    return replace(curve, held=(*held, none, *curve.held))


def describe(margins: Margins) -> str:
    """A margin in words."""
    return f"{margins.vm_pu:.4g} pu and {margins.loading_percent:.4g} points"


def _held(name: str, result: Result, margins: Margins | None = None) -> Held:
    status = result.status
    if status not in ("infeasible", "not_converged") and result.study.margins != Margins():
        status = security.screen(replace(result.study, margins=Margins()), result.schedule_mw).status
    units = result.study.plan, result.study.baseline, result.scales
    return Held(name, np.ascontiguousarray(result.schedule_mw), status, result.objectives.total, margins, *units)


def _margin_curve(study: Study, step: Margins, say: Callable[[str], None]) -> Plan:
    """Add a step of margin until no schedule is found, then close in on the end by halving."""
    failures: list[tuple[Margins, str]] = []
    points: list[Held] = []

    def attempt(steps: float) -> Held | None:
        margins = Margins(round(steps * step.vm_pu, 12), round(steps * step.loading_percent, 12))
        say(f"solving with a margin of {describe(margins)}")
        result = solve(replace(study, margins=margins))
        if result.status in security.PASSED:
            return _held(f"margin{len(points)}", result, margins)
        reason = "the solver did not converge"
        if result.status != "not_converged":
            reason = f"no schedule was found: {wording.describe(result.violations.iloc[0])}"
        failures.append((margins, reason))
        return None

    while len(points) <= MAX_STEPS and (point := attempt(len(points))):
        points.append(point)
    if not failures:
        return Plan(tuple(points), None, f"The search stopped after {MAX_STEPS} steps. A larger step would go further.")
    if points:
        low, last = len(points) - 1.0, None
        for halving in range(1, _HALVINGS + 1):
            if point := attempt(low + 0.5**halving):
                low, last = low + 0.5**halving, point
        points += [last] if last else []
    beyond, reason = failures[-1]
    return Plan(tuple(points), beyond, f"At a margin of {describe(beyond)}, {reason}.")
