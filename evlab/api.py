"""`check` and `solve`: from a study to a result. The status always comes from a full AC check of the schedule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.generation import scheduling
from evlab.generation.record import Search
from evlab.grid import Grid, is_stale
from evlab.objectives import objectives, scales
from evlab.result import Result
from evlab.security import screen
from evlab.solvers.optimise import Method, Options, Outcome, optimise
from evlab.solvers.ranges import with_ranges
from evlab.study import Energy, Scaling, Study
from evlab.vehicles import violated_sets


def check(study: Study, schedule: ArrayLike | None = None) -> Result:
    """Check the forecast, or a schedule in MW of shape (hours, aggregators), against every studied outage.

    With a `[generation]` table, the units first do for that schedule whatever the table lets them.
    """
    schedule_mw = study.forecast_mw if schedule is None else np.array(schedule, float)
    if schedule_mw.shape != study.forecast_mw.shape or not np.isfinite(schedule_mw).all():
        raise InputError(
            f"{study.name}: a schedule needs finite MW of shape {study.forecast_mw.shape}, a row per hour and a column "
            f"per aggregator; this one has shape {schedule_mw.shape} and {(~np.isfinite(schedule_mw)).sum()} gaps."
        )
    study = _current(study)
    if study.scaling == "range" and study.fixed_scales is None:
        study = with_ranges(_overridden(study, "benders", None, None, None, None))
    if study.generation is not None:
        return _result(scheduling.check(study, schedule_mw), "check")
    screening = screen(study, schedule_mw)
    return _result(Outcome(study, schedule_mw, screening.status, screening), "check")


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
    time_limit_s: float | None = None,
) -> Result:
    """Find the best schedule. `energy`, `weights` and `scaling` override the study's own.

    Without `security`, only the intact grid's limits hold. Without `relaxation`, the Benders master keeps (5) as a
    constraint. `max_iterations` limits Benders iterations, or else the convex models solved. `progress` is given
    a line of text as work is done. After `time_limit_s` seconds, the best answer so far is returned.
    """
    study = _overridden(_current(study), method, energy, weights, scaling, max_iterations)
    if study.scaling == "range" and study.fixed_scales is None:
        study = with_ranges(study, progress or Options.progress)
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"the time limit is {time_limit_s} s; give more than 0.")
    deadline = monotonic() + (time_limit_s or math.inf)
    options = Options(method, security, relaxation, max_iterations, progress or Options.progress, deadline)
    outcome, search = scheduling.solve(study, options) if study.generation else (optimise(study, options), None)
    return _result(outcome, method if security else "no-security", search)


def _result(outcome: Outcome, method: str, search: Search | None = None) -> Result:
    study, schedule_mw, sizes = outcome.study, outcome.schedule_mw, tuple(scales(outcome.study).tolist())
    values = objectives(replace(study, fixed_scales=sizes), schedule_mw)
    return Result(study, outcome.status, method, schedule_mw, values, sizes, outcome.screening, outcome.history, search)


def _current(study: Study) -> Study:
    """Take in any change that was made to the study's net in place."""
    return replace(study, grid=Grid.from_net(study.net)) if is_stale(study.grid) else study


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
    more = [*(term.weight for term in study.terms), study.generation and study.generation.cost_weight]
    if len(numbers) != 3 or not all(0 <= weight < math.inf for weight in numbers) or not any([*numbers, *more]):
        raise InputError(
            f"weights are {numbers}; give three numbers, for voltage, losses and deviation, "
            "none negative and not all zero."
        )
    if max_iterations is not None and max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}; give 1 or more.")
    if scaling != study.scaling:
        study = replace(study, fixed_scales=None)
    fleets = tuple(replace(each, overfull=violated_sets) for each in study.aggregators)
    return replace(
        study, aggregators=fleets, energy=energy, scaling=scaling, weights=(numbers[0], numbers[1], numbers[2])
    )
