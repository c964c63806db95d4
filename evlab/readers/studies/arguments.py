"""What a caller gives `check` and `solve` beside a study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.quantities import Energy, Floats, Scaling
from evlab.solvers.optimise import Method
from evlab.study import Study


def given_schedule(study: Study, schedule: ArrayLike | None) -> Floats:
    """A schedule in MW of shape (hours, aggregators); by default, the forecast."""
    schedule_mw = study.forecast_mw if schedule is None else np.array(schedule, float)
    if schedule_mw.shape != study.forecast_mw.shape or not np.isfinite(schedule_mw).all():
        raise InputError(
            f"{study.name}: a schedule needs finite MW of shape {study.forecast_mw.shape}, a row per hour and a column "
            f"per aggregator; this one has shape {schedule_mw.shape} and {(~np.isfinite(schedule_mw)).sum()} gaps."
        )
    return schedule_mw


def overridden(
    study: Study,
    energy: Energy | None,
    weights: Sequence[float] | None,
    scaling: Scaling | None,
    own_terms: bool = False,
) -> Study:
    """The study with any of these in place of its own. With `own_terms` of the caller's, every weight may be 0."""
    energy, scaling = energy or study.energy, scaling or study.scaling
    _check_choice("energy", energy, Energy)
    _check_choice("scaling", scaling, Scaling)
    numbers = [float(weight) for weight in (study.weights if weights is None else weights)]
    others = own_terms or (study.generation and study.generation.cost_weight)
    if len(numbers) != 3 or not all(0 <= weight < math.inf for weight in numbers) or not any([*numbers, others]):
        raise InputError(
            f"weights are {numbers}; give three numbers, for voltage, losses and deviation, "
            "none negative and not all zero."
        )
    scales = study.fixed_scales if scaling == study.scaling else None
    voltage, losses, deviation = numbers
    return replace(study, energy=energy, scaling=scaling, weights=(voltage, losses, deviation), fixed_scales=scales)


def check_options(method: Method, max_iterations: int | None, time_limit_s: float | None) -> None:
    """Refuse an unknown method, or a limit that leaves no work."""
    _check_choice("method", method, Method)
    if max_iterations is not None and max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}; give 1 or more.")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"the time limit is {time_limit_s} s; give more than 0.")


def _check_choice(name: str, value: str, choices: object) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(get_args(choices))}.")
