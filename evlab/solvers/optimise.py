"""Run the chosen method on a study, and give it the status that a full AC check of its schedule finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import monotonic, perf_counter
from typing import Literal

from evlab.limits import KEPT
from evlab.objectives import scales
from evlab.quantities import Floats
from evlab.security import Screening
from evlab.solvers.benders import MAX_ITERATIONS, Iteration, decompose, record
from evlab.solvers.descent import MAX_STEPS, Loop
from evlab.study import Study

Method = Literal["benders", "direct", "ipopt"]


@dataclass(frozen=True)
class Options:
    """How to solve. `evlab.solve` describes them."""

    method: Method = "benders"
    security: bool = True
    relaxation: bool = True
    max_iterations: int | None = None
    progress: Callable[[str], None] = lambda line: None
    deadline: float = math.inf  # on the clock of `time.monotonic`
    extra: Callable[..., None] | None = None  # is given each `evlab.model.Problem`


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule and its verdict."""

    study: Study
    schedule_mw: Floats  # (hours, aggregators)
    status: str
    screening: Screening
    history: tuple[Iteration, ...] = ()
    marginal: Floats | None = None  # (hours, aggregators) what one more MW of load adds to the total, if known
    extra: float | None = None  # what the user's own terms add to the total


def optimise(study: Study, options: Options) -> Outcome:
    """The intact optimum, Benders or the direct solve. Only the direct solve may call a secure problem infeasible."""
    say, limit, secure, deadline = options.progress, options.max_iterations, options.security, options.deadline
    given, study, history = study, replace(study, fixed_scales=tuple(scales(study))), []
    relaxation = options.relaxation and options.method == "benders"

    if secure and options.method == "benders":

        def report(iteration: Iteration) -> None:
            history.append(iteration)
            say(f"iteration {len(history)}: {iteration.violated} states violated, {len(iteration.cuts)} cuts")

        ending, master = decompose(study, relaxation, limit or MAX_ITERATIONS, report, deadline)
        if ending != "blocked" or monotonic() > deadline:  # with no time left, the direct solve does not start
            status = master.screening().status if ending == "converged" else "not_converged"
            return Outcome(given, master.schedule_mw, status, master.screening(), tuple(history))
        say("the cuts leave no schedule; the direct solve checks that")
        limit, relaxation = None, False

    def watch(screening: Screening) -> None:
        say(f"direct step: {(screening.unwaived > KEPT).sum()} states violated")

    began = perf_counter()
    descent = Loop(study, watch=watch if secure else None).descend(relaxation, limit or MAX_STEPS, deadline)
    seconds, screening = perf_counter() - began, descent.screening()
    history.append(record(study, descent, screening, seconds, solver="direct" if secure else "master"))
    holds = (screening.unwaived[:, slice(None) if secure else 0] <= KEPT).all()
    status = "not_converged" if not descent.converged else screening.status if holds else "infeasible"
    return Outcome(given, descent.schedule_mw, status, screening, tuple(history))
