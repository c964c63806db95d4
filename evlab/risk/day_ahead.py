"""The day-ahead plan: the optimum, moved until each limit has room for the errors at the study's risk level."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evlab.api import solve
from evlab.dispatch import running
from evlab.generation.adequacy import given_commitment, held_over, net_load_mw
from evlab.generation.cost import with_cost
from evlab.generation.estimates import Estimates
from evlab.generation.integer import Goal, propose
from evlab.generation.learning import first_losses
from evlab.generation.levers import with_plan
from evlab.generators import fuel_usd
from evlab.objectives import objectives
from evlab.quantities import HOURS, TOLERANCE_MW, Bools, Floats
from evlab.result import Result
from evlab.risk.error_model import ErrorModel, check_sizes
from evlab.risk.replanning import KEPT_SHARE, Planner
from evlab.risk.results import DayAhead
from evlab.security import PASSED, screen
from evlab.study import Study

_STEPS = 10
_ROUNDS = 3  # of starting more units
_CANDIDATES = 4  # units tried in each round
_PER_HOUR_OFF = 0.05  # of the day's cost: far more than stopping a unit saves


def plan_ahead(study: Study, optimum: Result | None = None, *, progress: Callable[[str], None] | None = None) -> Result:
    """The best plan found that, held fixed, should be insecure on no more than the study's `day_ahead_risk` of days.

    It starts from `optimum`, by default `evlab.solve(study)`, and is that optimum if the study states no risk. Where
    the study chooses its commitment, more units run in the hours that need them. The status is that of the AC check at
    the forecast, and the message names any hour whose margins could not be kept.
    """
    check_sizes(study)
    say = progress or (lambda line: None)
    optimum = optimum or solve(study, progress=progress)
    solved, risk = replace(optimum.study, uncertainty=study.uncertainty), study.uncertainty.day_ahead_risk
    errors = ErrorModel.of(solved, risk)
    if not errors.unseen.any():
        return replace(optimum, study=solved)

    say("giving each limit its margin")
    solved = replace(solved, fixed_scales=optimum.scales)
    best = _planned(solved, optimum.schedule_mw, errors, _STEPS)
    for _ in range(_ROUNDS if solved.generation and given_commitment(solved.generation) is None else 0):
        if (on := _with_more_units(best, say)) is None:
            break
        trial = _recommitted(best, on, _STEPS)
        if _lacks(trial).sum() > 0.8 * _lacks(best).sum():
            break
        best = trial

    done, schedule_mw = _unpacked(best)
    screening = screen(done, schedule_mw)
    status = screening.status if screening.status in PASSED and best.keeps_its_ties() else "infeasible"
    if status == "infeasible" and optimum.status in PASSED:  # margins must never cost the limits themselves
        best = _planned(solved, optimum.schedule_mw, errors, 0)
        done, schedule_mw, screening, status = solved, optimum.schedule_mw, optimum.screening, optimum.status
    found = done, status, "day-ahead", schedule_mw, objectives(done, schedule_mw), optimum.scales, screening
    kept = np.array([best.kept(hour) for hour in range(HOURS)]).clip(0, 1)
    return DayAhead(*found, optimum.history, margin_kept=kept, optimum=optimum.objectives)


def _planned(study: Study, schedule_mw: Floats, errors: ErrorModel, steps: int) -> Planner:
    planner = Planner.starting(study, schedule_mw, errors, day_ahead=True)
    if (generation := study.generation) is not None:
        spare_mw = (running(study) & generation.units.scheduled) @ study.grid.max_p_mw
        most_mw = (spare_mw - net_load_mw(study, generation.reserve) + TOLERANCE_MW / 4) / (1 + generation.reserve)
        member = np.zeros((HOURS, *planner.decisions.shape))
        member[:, :, : len(study.aggregators)] = np.eye(HOURS)[..., None]
        tight = most_mw < study.max_mw.sum(axis=1)
        planner.ties = planner.ties.and_limits(member[tight], most_mw[tight])  # the reserve
    if steps:
        planner.optimise(steps)
    return planner


def _unpacked(planner: Planner) -> tuple[Study, Floats]:
    study = with_plan(planner.study, planner.decisions) if planner.study.levers else planner.study
    return study, planner.decisions[:, : len(study.aggregators)]


def _recommitted(planner: Planner, on: Bools, steps: int) -> Planner:
    study, schedule_mw = _unpacked(planner)
    return _planned(with_cost(study, on), schedule_mw, planner.errors, steps)


def _lacks(planner: Planner) -> Floats:
    return planner.lacks(range(HOURS))


def _with_more_units(planner: Planner, say: Callable[[str], None]) -> Bools | None:
    """A commitment with the one unit more that helps most in each hour short of margin. None if none helps."""
    study, on, generation = planner.study, running(planner.study), planner.study.generation
    short = np.array([planner.kept(hour) < KEPT_SHARE for hour in range(HOURS)])
    idle = ~on & short[:, None] & ~held_over(generation.units)[1]
    full_usd = fuel_usd(generation.units, np.array(True), study.grid.max_p_mw)
    merit = np.argsort(full_usd / np.maximum(study.grid.max_p_mw, 1e-9), kind="stable")
    least, chosen = 0.5 * _lacks(planner), np.full(HOURS, -1)
    for unit in merit[idle.any(axis=0)[merit]][:_CANDIDATES]:
        say(f"trying unit {generation.units.names[unit]} in the hours that are short of margin")
        lacks = _lacks(_recommitted(planner, on | (idle & (np.arange(on.shape[1]) == unit)), 2))
        better = idle[:, unit] & (lacks < least)
        least[better], chosen[better] = lacks[better], unit
    if (chosen < 0).all():
        return None
    wanted, (study, schedule_mw) = on | (chosen[:, None] == np.arange(on.shape[1])), _unpacked(planner)
    goal = Goal(1 / max(HOURS * full_usd.sum(), 1.0), schedule_mw, per_hour_off=_PER_HOUR_OFF * wanted, gap=1e-3)
    proposal = propose(study, goal, Estimates(first_losses(study)))  # it keeps the minimum times
    return None if proposal is None or (proposal.on == on).all() else proposal.on
