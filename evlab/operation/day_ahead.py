"""The day-ahead plan: the optimum, moved until each limit has room for the errors at the study's risk level."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import monotonic

import numpy as np

from evlab.api import solve
from evlab.dispatch import running
from evlab.errors import InputError
from evlab.generation.adequacy import given_commitment, held_over
from evlab.generation.commitment import cheapest_including
from evlab.generators import fuel_usd
from evlab.objectives import objectives, with_scales
from evlab.operation.look_ahead import KEPT_SHARE, Planner, keep_deadline
from evlab.operation.results import DayAhead
from evlab.quantities import Bools, Floats
from evlab.readers.studies.arguments import check_options
from evlab.result import Result
from evlab.security import PASSED, screen
from evlab.study import Study, UnitPlan
from evlab.uncertainty.error_model import ErrorModel, check_sizes

_STEPS = 10  # of the planner, for a plan that may be kept
_TRIAL_STEPS = 2  # and for one that only shows whether a unit helps
_ROUNDS = 3  # each starts at most one more unit in an hour
_CANDIDATES = 4  # the cheapest idle units, which are tried in each round


def check_operable(study: Study) -> None:
    """Refuse a study for which margins and the closed loop have no model."""
    check_sizes(study)
    if study.discharges:
        raise InputError(
            f"{study.name}: has a v2g_share, but margins for errors and operation are for vehicles that only charge. "
            "Set it to 0, or judge the fixed schedule with `evlab risk` and no day_ahead_risk."
        )


def plan_ahead(
    study: Study,
    optimum: Result | None = None,
    *,
    progress: Callable[[str], None] | None = None,
    time_limit_s: float | None = None,
) -> Result:
    """The best plan found that, held fixed, should be insecure on no more than the study's `day_ahead_risk` of days.

    It starts from `optimum`, by default `evlab.solve(study)`, and is that optimum if the study states no risk. Where
    the study chooses its commitment, more units run in the hours that need them. The status is that of the AC check at
    the forecast, and the message names any hour whose margins could not be kept.

    After `time_limit_s` seconds the last finished plan is returned, or with none the optimum, as `not_converged`.
    """
    check_operable(study)
    check_options("benders", None, time_limit_s)
    say, deadline = progress or (lambda line: None), monotonic() + (time_limit_s or math.inf)
    optimum = optimum or solve(study, progress=progress, time_limit_s=time_limit_s)
    study = replace(optimum.study, uncertainty=study.uncertainty)
    errors = ErrorModel.of(study, study.uncertainty.day_ahead_risk)
    if not errors.unseen.any():
        return replace(optimum, study=study)

    study = with_scales(replace(study, fixed_scales=optimum.scales))
    found = "day-ahead", optimum.schedule_mw, optimum.objectives, optimum.scales, optimum.screening, optimum.history
    unknown = np.full(study.horizon.steps, np.nan)
    result = DayAhead(study, "not_converged", *found, margin_kept=unknown, optimum=optimum.objectives)
    try:
        say("giving each limit its margin")
        first = Planner.starting(study, optimum.schedule_mw, errors, day_ahead=True, deadline=deadline)
        result = replace(result, margin_kept=_margins_kept(first))
        for planner in _better_plans(first, say):
            result = _checked(planner, result) or result
    except TimeoutError:
        return replace(result, cut_short=True)
    # Margins must never cost the limits themselves, so the optimum stands if no plan passed the check.
    return result if result.status in PASSED else replace(result, status=optimum.status, blocking=optimum.blocking)


def _better_plans(planner: Planner, say: Callable[[str], None]) -> Iterator[Planner]:
    """The plan under the optimum's commitment, and then under any larger ones that keep much more of the margins."""
    planner.optimise(_STEPS)
    yield planner
    for _ in range(_ROUNDS if given_commitment(planner.study) is None else 0):
        if (on := _with_more_units(planner, say)) is None:
            return
        trial = _recommitted(planner, on, _STEPS)
        if trial.penalties(planner.hours).sum() > 0.8 * planner.penalties(planner.hours).sum():
            return
        yield (planner := trial)


def _checked(planner: Planner, earlier: DayAhead) -> DayAhead | None:
    """The plan as a result, if it keeps the declared constraints and passes the full AC check."""
    study, schedule_mw = planner.planned, planner.schedule_mw
    if planner.broken() or (screening := screen(study, schedule_mw)).status not in PASSED:
        return None
    return replace(
        earlier,
        study=study,
        status=screening.status,
        schedule_mw=schedule_mw,
        objectives=objectives(study, schedule_mw),
        screening=screening,
        margin_kept=_margins_kept(planner),
    )


def _margins_kept(planner: Planner) -> Floats:
    return np.clip([planner.margin_kept(hour) for hour in planner.hours], 0, 1)


def _recommitted(planner: Planner, on: Bools, steps: int) -> Planner:
    study = planner.planned
    study = replace(study, plan=replace(study.plan or UnitPlan(on), on=on))
    trial = Planner.starting(study, planner.schedule_mw, planner.errors, day_ahead=True, deadline=planner.deadline)
    trial.optimise(steps)
    return trial


def _with_more_units(planner: Planner, say: Callable[[str], None]) -> Bools | None:
    """A commitment with the one unit more that helps most in each hour short of margin. None if none helps."""
    study, on, units = planner.study, running(planner.study), planner.study.generators.units
    idle = ~on & (_margins_kept(planner) < KEPT_SHARE)[:, None] & ~held_over(study)[1]
    full_mw = study.grid.max_p_mw
    merit_order = np.argsort(fuel_usd(units, np.array(True), full_mw) / np.maximum(full_mw, 1e-9), kind="stable")

    least, wanted = planner.penalties(planner.hours) / 2, on.copy()  # a unit must halve an hour's penalty
    for unit in merit_order[idle[:, merit_order].any(axis=0)][:_CANDIDATES]:
        say(f"trying unit {units.names[unit]} in the hours that are short of margin")
        more = on.copy()
        more[:, unit] |= idle[:, unit]
        penalties = _recommitted(planner, more, _TRIAL_STEPS).penalties(planner.hours)
        better = idle[:, unit] & (penalties < least)
        least[better], wanted[better] = penalties[better], more[better]
    if (wanted == on).all():
        return None
    found = cheapest_including(planner.planned, wanted, planner.schedule_mw, planner.deadline)
    keep_deadline(planner.deadline)
    return None if found is None or (found == on).all() else found
