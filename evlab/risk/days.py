"""Days on which the forecast is wrong. The sizes of the errors are the study's assumptions, not measurements."""

from dataclasses import dataclass, replace

import numpy as np

from evlab.quantities import HOURS, Floats
from evlab.study import Margins, Study

_STREAM = 7  # keeps the days apart from the fleets, which are drawn from the same seed


@dataclass(frozen=True, eq=False)
class Day:
    """One way in which the study's day may turn out."""

    study: Study  # with that day's load and wind, and the true limits: no margins
    charging_factor: Floats  # (hours, aggregators): what is drawn for each MW that is scheduled


def draw_day(study: Study, seed: int, day: int) -> Day:
    """Day number `day` of the run with this seed. It depends on no other day, so days can be drawn in any order.

    All loads share one error. Each wind farm and each aggregator has its own. No power falls below zero, and no
    farm passes its capacity.
    """
    sizes, farms = study.uncertainty, len(study.wind)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, day)))
    errors = _correlated(rng.standard_normal((1 + farms + len(study.aggregators), HOURS)), sizes.correlation)
    wind = tuple(
        replace(farm, output_mw=np.clip(farm.output_mw + sizes.wind * farm.capacity_mw * error, 0, farm.capacity_mw))
        for farm, error in zip(study.wind, errors[1 : 1 + farms], strict=True)
    )
    load_factor = study.load_factor * np.maximum(1 + sizes.load * errors[0], 0)
    charging_factor = np.maximum(1 + sizes.charging * errors[1 + farms :].T, 0)
    return Day(replace(study, load_factor=load_factor, wind=wind, margins=Margins()), charging_factor)


def _correlated(shocks: Floats, correlation: float) -> Floats:
    """A first-order autoregression along each row of shape (hours,), with a variance of 1 in every hour."""
    errors = shocks.copy()
    for hour in range(1, HOURS):
        errors[:, hour] = correlation * errors[:, hour - 1] + np.sqrt(1 - correlation**2) * shocks[:, hour]
    return errors
