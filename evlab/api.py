"""`check` and `solve`: from a study to a result. The status always comes from a full AC check of the schedule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.limits import KEPT
from evlab.objectives import objectives, scales
from evlab.quantities import Floats
from evlab.result import Result
from evlab.security import Screening, screen
from evlab.solvers.benders import MAX_ITERATIONS, benders
from evlab.solvers.descent import MAX_STEPS, descend
from evlab.solvers.direct import direct
from evlab.solvers.history import Iteration, record
from evlab.study import Energy, Scaling, Study

Method = Literal["benders", "direct"]


def check(study: Study, schedule: ArrayLike | None = None) -> Result:
    """Check the forecast, or a schedule in MW of shape (hours, aggregators), against every studied outage."""
    schedule_mw = study.forecast_mw if schedule is None else np.array(schedule, float)
    if schedule_mw.shape != study.forecast_mw.shape or not np.isfinite(schedule_mw).all():
        raise InputError(
            f"{study.name}: a schedule needs finite MW of shape {study.forecast_mw.shape}, a row per hour and a column "
            f"per aggregator; this one has shape {schedule_mw.shape} and {(~np.isfinite(schedule_mw)).sum()} gaps."
        )
    screening = screen(study, schedule_mw)
    return _result(study, screening.status, "check", schedule_mw, screening)


def solve(
    study: Study,
    *,
    method: Method = "benders",
    security: bool = True,
    energy: Energy | None = None,
    weights: Sequence[float] | None = None,
    scaling: Scaling | None = None,
    relaxation: bool = True,
    max_iterations: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the best schedule. `energy`, `weights` and `scaling` override the study's own.

    Without `security`, only the intact grid's limits hold. Without `relaxation`, the Benders master keeps (5) as a
    constraint. `max_iterations` limits Benders iterations, or else the convex models solved. `progress` is given
    a line of text as work is done.
    """
    study = _overridden(study, method, energy, weights, scaling, max_iterations)
    say = progress or (lambda line: None)
    history: list[Iteration] = []

    if not security:
        began = perf_counter()
        descent = descend(study, relaxation=relaxation and method == "benders", max_steps=max_iterations or MAX_STEPS)
        seconds, screening = perf_counter() - began, screen(study, descent.schedule_mw)
        intact_holds = (screening.unwaived[:, 0] <= KEPT).all()
        status = "not_converged" if not descent.converged else screening.status if intact_holds else "infeasible"
        history.append(record(study, descent, screening, seconds))
        return _result(study, status, "no-security", descent.schedule_mw, screening, history)

    if method == "benders":

        def report(iteration: Iteration) -> None:
            history.append(iteration)
            say(f"iteration {len(history)}: {iteration.violated} states violated, {len(iteration.cuts)} cuts")

        limit = max_iterations or MAX_ITERATIONS
        ending, schedule_mw, screening = benders(study, relaxation=relaxation, max_iterations=limit, report=report)
        if ending != "blocked":
            status = screening.status if ending == "converged" else "not_converged"
            return _result(study, status, method, schedule_mw, screening, history)
        say("the cuts leave no schedule; the direct solve checks that")

    began = perf_counter()
    descent = direct(
        study,
        max_steps=max_iterations if max_iterations and method == "direct" else MAX_STEPS,
        report=lambda screening: say(f"direct step: {len(screening.violated())} states violated"),
    )
    seconds, screening = perf_counter() - began, screen(study, descent.schedule_mw)
    history.append(record(study, descent, screening, seconds, solver="direct"))
    status = "infeasible" if screening.status == "insecure" else screening.status
    return _result(
        study, status if descent.converged else "not_converged", method, descent.schedule_mw, screening, history
    )


def _result(
    study: Study, status: str, method: str, schedule_mw: Floats, screening: Screening, history: Sequence[Iteration] = ()
) -> Result:
    values = objectives(study, schedule_mw)
    return Result(study, status, method, schedule_mw, values, tuple(scales(study).tolist()), screening, tuple(history))


def _overridden(
    study: Study,
    method: Method,
    energy: Energy | None,
    weights: Sequence[float] | None,
    scaling: Scaling | None,
    max_iterations: int | None,
) -> Study:
    energy, scaling = energy or study.energy, scaling or study.scaling
    for name, value, choices in (("method", method, Method), ("energy", energy, Energy), ("scaling", scaling, Scaling)):
        if value not in get_args(choices):
            raise InputError(f"{name} is {value!r}; choose one of {', '.join(get_args(choices))}.")
    numbers = [float(weight) for weight in (study.weights if weights is None else weights)]
    if len(numbers) != 3 or not all(0 <= weight < math.inf for weight in numbers) or not any(numbers):
        raise InputError(
            f"weights are {numbers}; give three numbers, for voltage, losses and deviation, "
            "none negative and not all zero."
        )
    if max_iterations is not None and max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}; give 1 or more.")
    return replace(study, energy=energy, scaling=scaling, weights=(numbers[0], numbers[1], numbers[2]))
