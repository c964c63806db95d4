"""Days on which the forecast is wrong.

A day here is the study's whole horizon. Its errors are an array of shape (hours, sources). The sources are the
load, as a share of its forecast, then each wind farm, as a share of its capacity, then each aggregator, as a share of
what it was told to draw.
"""

from dataclasses import dataclass, replace

import numpy as np

from evlab.errors import InputError
from evlab.limits import waived, without_charging
from evlab.quantities import Floats, Ints
from evlab.study import Margins, Study, UnitPlan

_STREAM = 7  # keeps the days apart from the fleets, which are drawn from the same seed


@dataclass(frozen=True, eq=False)
class Day:
    """One way in which the study's day may turn out."""

    study: Study  # with that day's load and wind, and the true limits: no margins
    charging_factor: Floats  # (hours, aggregators): what is drawn for each MW that is scheduled
    name: str = "a day given in Python"  # for a report

    def under(self, study: Study) -> Study:
        """A study, with whatever it plans for the units, on this day."""
        return replace(study, load_factor=self.study.load_factor, wind=self.study.wind, margins=Margins())

    def errors(self, forecast: Study) -> Floats:
        """How this day differs from the study that it was drawn from, of shape (hours, sources)."""
        farms = zip(self.study.wind, forecast.wind, strict=True)
        wind = [(real.output_mw - farm.output_mw) / farm.capacity_mw for real, farm in farms]
        usual = forecast.load_factor
        load = np.divide(self.study.load_factor, usual, np.ones(len(usual)), where=usual != 0)
        return np.column_stack([load - 1, *wind, self.charging_factor - 1])


def draw_day(study: Study, seed: int, day: int) -> Day:
    """Day number `day` of the run with this seed. It depends on no other day, so days can be drawn in any order.

    All loads share one error. Each wind farm and each aggregator has its own. Those that have a history take theirs
    from a whole day of it for each calendar day. No power falls below zero, and no farm passes its capacity.
    """
    rng, sizes = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, day))), assumed_sizes(study)
    horizon = study.horizon
    errors = sizes * _correlated(rng.standard_normal((len(sizes), horizon.steps)), step_correlation(study)).T
    if (history := study.uncertainty.history) is not None:
        days = np.vstack([rng.choice(history.errors[~history.fitting]) for _ in range(horizon.days)])
        errors[:, history.sources] = days[horizon.step_of(horizon.clock_h)]
    return replace(day_with(study, errors), name=f"day {day} of seed {seed}")


def day_with(study: Study, errors: Floats) -> Day:
    """The day that has these errors, of shape (hours, sources), as far as they are possible."""
    hours, wanted = np.arange(study.horizon.steps), possible(study).shape[1:]
    if np.shape(errors) not in (wanted, wanted[1:], (1, wanted[1]), (wanted[0], 1), ()):
        raise InputError(
            f"{study.name}: a day's errors have shape {wanted}: a row per {study.horizon.step_name}, and columns for "
            f"the load, each wind farm and each aggregator. These have shape {np.shape(errors)}."
        )
    errors = np.clip(errors, *possible(study))
    return Day(replace(cases(study, hours, errors), margins=Margins()), 1 + errors[:, 1 + len(study.wind) :])


def cases(study: Study, hours: Ints, errors: Floats) -> Study:
    """A study for `power_flow`, whose "hours" are any number of cases: an hour each, with errors (cases, sources)."""

    def picked(plan: UnitPlan | None) -> UnitPlan | None:
        return plan and UnitPlan(*(None if each is None else each[hours] for each in vars(plan).values()))  # type: ignore[arg-type]

    wind = tuple(
        replace(farm, output_mw=np.clip(farm.output_mw[hours] + farm.capacity_mw * error, 0, farm.capacity_mw))
        for farm, error in zip(study.wind, errors.T[1:], strict=False)
    )
    load_factor = study.load_factor[hours] * (1 + errors[:, 0])
    profiles = tuple(
        replace(each, share=each.share[hours], q_share=None if each.q_share is None else each.q_share[hours])
        for each in study.profiles
    )
    plan, baseline = picked(study.plan), picked(study.baseline)
    return replace(study, load_factor=load_factor, wind=wind, profiles=profiles, plan=plan, baseline=baseline)


def waived_on_the_day(forecast: Study, day: Study, hours: Ints, outages: Ints) -> Floats:
    """The excess that the waiver permits in some states of a day, of shape (states, limits).

    It covers only the limits that it covers at the forecast. The allowance is for charging, so it counts from the
    day's own level when that is the worse.
    """
    agreed, today = (waived(each, without_charging(each, hours, outages)) for each in (forecast, day))
    return np.where(agreed > 0, np.maximum(agreed, np.where(np.isinf(today), 0, today)), 0)


def assumed_sizes(study: Study) -> Floats:
    """The standard deviation that the study assumes for each source."""
    sizes = study.uncertainty
    return np.repeat([sizes.load, sizes.wind, sizes.charging], [1, len(study.wind), len(study.aggregators)]) * 1.0


def step_correlation(study: Study) -> float:
    """Between one step's error and the next. The study states it for an hour."""
    return float(study.uncertainty.correlation) ** study.horizon.step_h


def possible(study: Study) -> Floats:
    """The lowest and highest errors that can happen, of shape (2, hours, sources)."""
    ends = np.empty((2, study.horizon.steps, 1 + len(study.wind) + len(study.aggregators)))
    ends[0], ends[1] = -1.0, np.inf
    for source, farm in enumerate(study.wind, 1):
        ends[:, :, source] = [[0], [1]] - farm.output_mw / farm.capacity_mw
    return ends


def _correlated(shocks: Floats, correlation: float) -> Floats:
    """A first-order autoregression along each row of shape (hours,), with a variance of 1 in every hour."""
    errors = shocks.copy()
    for hour in range(1, shocks.shape[1]):
        errors[:, hour] = correlation * errors[:, hour - 1] + np.sqrt(1 - correlation**2) * shocks[:, hour]
    return errors
