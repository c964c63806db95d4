"""Run the chosen method on a study, and give it the status that a full AC check of its schedule finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Literal

import numpy as np

from evlab.limits import KEPT
from evlab.objectives import scales, weights_and_scales
from evlab.quantities import HOURS, Floats
from evlab.security import Screening, screen
from evlab.solvers.benders import MAX_ITERATIONS, decompose
from evlab.solvers.descent import MAX_STEPS, Descent, descend
from evlab.solvers.direct import direct
from evlab.solvers.history import Iteration, record
from evlab.solvers.hourly import HourlyProblems
from evlab.study import Study

Method = Literal["benders", "direct"]


@dataclass(frozen=True)
class Options:
    """How to solve. `evlab.solve` describes them."""

    method: Method = "benders"
    security: bool = True
    relaxation: bool = True
    max_iterations: int | None = None
    progress: Callable[[str], None] = lambda line: None
    deadline: float = math.inf  # on the clock of `time.monotonic`


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule and its verdict."""

    study: Study
    schedule_mw: Floats  # (hours, decisions)
    status: str
    screening: Screening
    history: tuple[Iteration, ...] = ()
    marginal: Floats | None = None  # (hours, aggregators) with levers: what one more MW of load adds to the total


def optimise(study: Study, options: Options) -> Outcome:
    """The intact optimum, Benders or the direct solve. Only the direct solve may call a secure problem infeasible."""
    given, say, limit = study, options.progress, options.max_iterations
    study, history = replace(study, fixed_scales=tuple(scales(study))), []
    relaxation, start = options.relaxation and options.method == "benders", None

    if options.security and options.method == "benders":

        def report(iteration: Iteration) -> None:
            history.append(iteration)
            say(f"iteration {len(history)}: {iteration.violated} states violated, {len(iteration.cuts)} cuts")

        ending, start, screening = decompose(study, relaxation, limit or MAX_ITERATIONS, report, options.deadline)
        if ending != "blocked":
            status = screening.status if ending == "converged" else "not_converged"
            return Outcome(given, start.schedule_mw, status, screening, tuple(history), _marginal(study, start))
        say("the cuts leave no schedule; the direct solve checks that")
        limit, start = None, start if study.has_levers else None

    began, steps = perf_counter(), limit or MAX_STEPS
    if options.security:
        descent = direct(
            study,
            max_steps=steps,
            report=lambda found: say(f"direct step: {(found.unwaived > KEPT).sum()} states violated"),
            start=start,
            relaxation=relaxation and study.has_levers,
            deadline=options.deadline,
        )
    else:
        descent = descend(study, relaxation=relaxation, max_steps=steps, deadline=options.deadline)
    seconds, screening = perf_counter() - began, screen(study, descent.schedule_mw)
    history.append(record(study, descent, screening, seconds, solver="direct" if options.security else "master"))
    holds = (screening.unwaived[:, slice(None) if options.security else 0] <= KEPT).all()
    status = "not_converged" if not descent.converged else screening.status if holds else "infeasible"
    return Outcome(given, descent.schedule_mw, status, screening, tuple(history), _marginal(study, descent))


def _marginal(study: Study, descent: Descent) -> Floats | None:
    """The last model's slope along each aggregator's load, with the multipliers of its limits."""
    if study.levers is None:
        return None
    problems, count, price = HourlyProblems(descent.model), len(study.aggregators), descent.price
    try:
        problems.respond(0.0 if price is None else np.tensordot(price, descent.energy.member[: len(price)], 1))
    except ArithmeticError:
        return np.full((HOURS, count), np.nan)
    return (descent.gradient + problems.shadow())[:, :count] * weights_and_scales(study)[0].sum()
