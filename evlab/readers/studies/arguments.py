"""What a caller gives `check` and `solve` beside a study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.objectives import further_terms, total_weight
from evlab.quantities import Energy, Floats, Scaling
from evlab.solvers.optimise import Method
from evlab.study import Study, check_lengths


def given_schedule(study: Study, schedule: ArrayLike | None) -> Floats:
    """A schedule in MW of shape (hours, aggregators); by default, the forecast."""
    check_lengths(study)
    schedule_mw = study.forecast_mw if schedule is None else np.array(schedule, float)
    if schedule_mw.shape != study.forecast_mw.shape or not np.isfinite(schedule_mw).all():
        raise InputError(
            f"{study.name}: a schedule needs finite MW of shape {study.forecast_mw.shape}, a row per "
            f"{study.horizon.step_name} and a column per aggregator; "
            f"this one has shape {schedule_mw.shape} and {(~np.isfinite(schedule_mw)).sum()} gaps."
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
    others = own_terms or total_weight(replace(study, weights=(0, 0, 0)))
    if len(numbers) != 3 or not all(0 <= weight < math.inf for weight in numbers) or not any([*numbers, others]):
        raise InputError(
            f"weights are {numbers}; give three numbers, for voltage, losses and deviation, "
            "none negative and not all zero."
        )
    scales = study.fixed_scales if scaling == study.scaling else None
    voltage, losses, deviation = numbers
    return replace(study, energy=energy, scaling=scaling, weights=(voltage, losses, deviation), fixed_scales=scales)


def check_supported(study: Study) -> None:
    """Refuse a study whose parts do not go together."""
    check_lengths(study)
    for name, source in (("bill", "a [tariff]"), ("curtailment", "a farm with curtail = true")):
        if getattr(study, f"{name}_weight") and name not in further_terms(study):
            raise InputError(f"{study.name}: has a {name}_weight, which needs {source}. Add one, or remove the weight.")
    for each in study.aggregators:
        if each.fleet and each.fleet.may_discharge is not None and study.energy != "vehicle":
            raise InputError(
                f'{study.name}: aggregator "{each.name}" has a v2g_share, but energy is "{study.energy}", which knows '
                'nothing of batteries. Use energy = "vehicle".'
            )
    if study.scaling == "range" and (study.discharges or study.resources):
        other = "a v2g_share" if study.discharges else "a battery or curtailment"
        raise InputError(f'{study.name}: scaling = "range" is for charging alone. With {other}, use "forecast".')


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
