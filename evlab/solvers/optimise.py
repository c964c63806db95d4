"""Run the chosen method on a study, and give it the status that a full AC check of its schedule finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Literal

from evlab.limits import KEPT
from evlab.objectives import scales
from evlab.quantities import Floats
from evlab.security import Screening, screen
from evlab.solvers.benders import MAX_ITERATIONS, benders
from evlab.solvers.descent import MAX_STEPS, descend
from evlab.solvers.direct import direct
from evlab.solvers.history import Iteration, record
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


def optimise(study: Study, options: Options) -> Outcome:
    """The intact optimum, Benders or the direct solve. Only the direct solve may call a secure problem infeasible."""
    given, say, limit = study, options.progress, options.max_iterations
    study, history = replace(study, fixed_scales=tuple(scales(study))), []
    relaxation = options.relaxation and options.method == "benders"

    if options.security and options.method == "benders":

        def report(iteration: Iteration) -> None:
            history.append(iteration)
            say(f"iteration {len(history)}: {iteration.violated} states violated, {len(iteration.cuts)} cuts")

        ending, schedule_mw, screening = benders(
            study, relaxation=relaxation, max_iterations=limit or MAX_ITERATIONS, report=report
        )
        if ending != "blocked":
            status = screening.status if ending == "converged" else "not_converged"
            return Outcome(given, schedule_mw, status, screening, tuple(history))
        say("the cuts leave no schedule; the direct solve checks that")
        limit = None

    began = perf_counter()
    if options.security:
        descent = direct(
            study,
            max_steps=limit or MAX_STEPS,
            report=lambda s: say(f"direct step: {len(s.violated())} states violated"),
        )
    else:
        descent = descend(study, relaxation=relaxation, max_steps=limit or MAX_STEPS)
    seconds, screening = perf_counter() - began, screen(study, descent.schedule_mw)
    history.append(record(study, descent, screening, seconds, solver="direct" if options.security else "master"))
    holds = (screening.unwaived[:, slice(None) if options.security else 0] <= KEPT).all()
    status = "not_converged" if not descent.converged else screening.status if holds else "infeasible"
    return Outcome(given, descent.schedule_mw, status, screening, tuple(history))
