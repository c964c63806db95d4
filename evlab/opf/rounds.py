"""What each round of the method achieved, when to stop, and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.model.formulation import declare_resources, require_coupling
from evlab.model.problem import Problem, flat
from evlab.model.total import TIE_BREAK, usual_total
from evlab.objectives import objectives
from evlab.opf.day import Day
from evlab.opf.ipopt import FIRST_PENALTY, Solution
from evlab.opf.violations import AIM, Infeasible, Violations
from evlab.quantities import TOLERANCE_MW, Floats
from evlab.security import screen, worst_state
from evlab.solvers.benders import Iteration
from evlab.solvers.energy import energy_rows
from evlab.solvers.optimise import Options, Outcome, with_solver_notes

LAST_PENALTY = 1.0
_FLAT = 1e-5  # of the total: a round that lowers it by less has gained nothing
_PATIENCE = 3  # rounds
_NO_SOLUTION = 1e5  # tolerances, for ranking rounds
_BARELY = "No schedule was found that keeps every limit exactly. This one is within their tolerances."


@dataclass(frozen=True, eq=False)
class Round:
    """One solve, and what the AC check made of it."""

    day: Day
    iteration: Iteration
    violation: float  # in tolerances, summed over the states and `unkept`; 0 if the day is secure
    unkept: dict[str, float]  # the constraints beside the grid's limits that it passes, and by how much
    penalty: float  # for passing a limit
    promised: float  # the total in IPOPT's problem
    extra: float | None  # the part of it from the user's own terms
    marginal: Floats  # (hours, aggregators) what one more MW adds to the total
    failure: str  # IPOPT's word for how it ended, if it did not converge

    @property
    def total(self) -> float:
        """By the power flow, or by IPOPT if an hour of the intact grid has no solution."""
        return self.promised if np.isnan(self.iteration.total) else self.iteration.total

    @classmethod
    def of(
        cls, day: Day, solution: Solution, found: Violations, penalty: float, cuts: int, unmet: list[str]
    ) -> "Round":
        """From a solution, the day that it decides, the check of that day, and constraints that its problem lacked."""
        broken, unkept, extra = found.broken(), _unkept(day, solution), solution.terms.get("extra")
        unkept |= dict.fromkeys(unmet, 2 * KEPT)
        total = objectives(day.study, day.schedule_mw).total + (extra or 0.0)
        figures = total, len(broken), found.lowest_vm_pu, solution.seconds, solution.steps
        return cls(
            day=day,
            iteration=Iteration(day.schedule_mw, *figures, solver="ipopt", limit_cuts=cuts),
            violation=sum(min(past, _NO_SOLUTION) for past in (*broken.values(), *unkept.values())),
            unkept=unkept,
            penalty=penalty,
            promised=sum(value for name, value in solution.terms.items() if name != TIE_BREAK),
            extra=extra,
            marginal=_marginal(solution),
            failure="" if solution.converged else solution.ending,
        )


def has_settled(rounds: Sequence[Round], contingencies_bind: bool) -> bool:
    """Whether another round would gain nothing: the last is secure and no better, or IPOPT keeps failing."""
    *earlier, last = rounds
    total, least = last.total, _FLAT * usual_total(last.day.study)
    if last.failure and earlier and earlier[-1].failure:
        return True
    if last.violation > 0:
        return False
    if not (contingencies_bind or last.failure) and abs(total - last.promised) < least:
        return True  # nothing in its problem was an estimate
    if any(each.violation == 0 and total > each.total - least for each in earlier):
        return True
    return is_level(rounds)


def is_level(rounds: Sequence[Round]) -> bool:
    """Whether the last two rounds have the same total."""
    return len(rounds) > 1 and abs(rounds[-1].total - rounds[-2].total) < _FLAT * usual_total(rounds[-1].day.study)


def has_stalled(rounds: Sequence[Round], penalty: float) -> bool:
    """Whether the last few rounds have failed to halve the violation that remains, at this penalty."""
    violations = [each.violation for each in rounds if each.penalty == penalty]
    return len(violations) > _PATIENCE and min(violations[-_PATIENCE:]) > 0.5 * min(violations[:-_PATIENCE])


def higher_penalty(last: Round, given_up: bool) -> float | None:
    """The next penalty for passing a limit. None once no saving could be worth the violation.

    It goes 1e-4, 1e-2, 1. The last is for a fleet so small that all its charging moves a limit by a few tolerances.
    """
    still_cheap = last.penalty < LAST_PENALTY and last.penalty * last.violation < 1
    if last.penalty == FIRST_PENALTY or (still_cheap and not given_up):
        return 100 * last.penalty
    return None


def outcome(day: Day, rounds: Sequence[Round], infeasible: Infeasible, options: Options, *, finished: bool) -> Outcome:
    """The best round, or else `day`, with the status that a full AC check gives it."""
    best = min(rounds, key=lambda each: (each.violation, each.total), default=None)
    if finished and rounds[-1].violation == 0:
        best = rounds[-1]
    day = best.day if best else day
    screening = screen(day.study, day.schedule_mw)
    unkept = [name for name, past in best.unkept.items() if past > KEPT] if best else []
    worst = worst_state(day.study, day.schedule_mw, screening, options.security)
    holds = not unkept and worst.excess <= KEPT

    failure, blocking = best.failure if best and finished else "", None
    if holds and failure == "Maximum_Iterations_Exceeded":  # the day is secure, and its total has stopped falling
        failure = ""
    if failure or not finished:
        status, notes = "not_converged", [_why_stopped(len(rounds), failure, options)]
    elif holds:
        status, notes = screening.status, [_BARELY] if best and best.violation > 0 else []
        blocking = worst if notes and worst.excess > AIM else None
    else:
        status, notes = "infeasible", [f'No schedule was found that keeps the constraint "{name}".' for name in unkept]
        # The solve stops early on such a day, so its worst state may well be one that could be secured.
        blocking = (infeasible.blocking(screening) or worst) if worst.excess > KEPT else None
    return Outcome(
        study=with_solver_notes(day.study, *notes),
        schedule_mw=day.schedule_mw,
        status=status,
        screening=screening,
        history=tuple(each.iteration for each in rounds),
        marginal=best.marginal if best else np.full(day.schedule_mw.shape, np.nan),
        extra=best.extra if best else None,
        blocking=blocking,
    )


def _why_stopped(rounds: int, failure: str, options: Options) -> str:
    if failure:
        return (
            f"IPOPT ended with {failure}, so a secure schedule may still exist. Try a lighter load or a "
            "smaller fleet, and check any constraint of your own."
        )
    if monotonic() >= options.deadline:
        return "The time limit stopped the solve. Allow more time, or list fewer outages."
    return f"The solve had not settled after {rounds} of its rounds. Raise max_iterations, or list fewer outages."


def _unkept(day: Day, solution: Solution) -> dict[str, float]:
    """Ramps and the reserve are judged at the power flow's outputs, as a dispatch rule is only an estimate to IPOPT."""
    problem = Problem(day.study)
    declare_resources(problem, day.schedule_mw, day.flow(problem.hours, INTACT))
    require_coupling(problem, None if day.study.discharges else energy_rows(day.study))
    rows = problem.constraints
    past = {}
    for name, excess in zip(rows, problem.at_start(*(row.excess for row in rows.values())), strict=True):
        past[name] = flat(np.abs(excess) if rows[name].equal else excess) / rows[name].tolerance.clip(TOLERANCE_MW)
    soft = [*solution.form.problem.extras, *solution.passed.keys() & {"cohorts"}]
    past |= {name: solution.passed[name] for name in soft}
    return {name: float(each.max()) for name, each in past.items() if not each.max() <= AIM}


def _marginal(solution: Solution) -> Floats:
    """NaN where one more MW could only be shed, as the multiplier then tells of that penalty and not of a cost."""
    problem = solution.form.problem
    marginal = solution.multiplier["price"].reshape(problem.charging_mw.shape, order="F")
    shedding = solution.penalty / problem.constraints["demand"].tolerance[: len(problem.hours), None]
    return np.where(np.abs(marginal) < shedding / 4, marginal, np.nan)
