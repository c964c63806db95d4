"""Charging, outputs and set-points for one commitment, under the full AC N-1 limits."""

from dataclasses import replace
from itertools import count

import numpy as np

from evlab.fleet import Forecast
from evlab.model.problem import Extra, Problem
from evlab.model.total import declare_centring, declare_damping
from evlab.objectives import farm_columns, for_cost_alone, with_scales
from evlab.opf.day import Day
from evlab.opf.method import optimal_power_flow
from evlab.quantities import Bools, Floats
from evlab.security import PASSED, screen
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study, UnitPlan

_CENTRING = 2e-3  # its weight: less than easing even an infeasible contingency is worth
_FIRST_DAMPING, _MOST_DAMPING = 1e-5, 0.03  # it triples each round


def solve_fixed(study: Study, on: Bools, options: Options, start: Outcome | None = None) -> Outcome:
    """The best day for a commitment (hours, units), or the least-violating. Its study's `plan` says what units do.

    `start` is an earlier answer to begin from. Waivers count from `study.baseline`, or else from this commitment's.
    """
    generation, decides = study.generation, study.generation is not None or bool(study.resources)
    if decides and study.waiver is not None and study.baseline is None:
        options.progress("finding what the generators cannot correct with no charging")
        study = replace(study, baseline=least_violating(study, on, options).study.plan)
    known = (start.study.plan if start else study.plan or study.baseline) or UnitPlan(on)
    p_mw = known.p_mw if generation and generation.redispatch else None
    vm_pu = known.vm_pu if generation and generation.voltage_control else None
    plan = UnitPlan(on, p_mw, vm_pu, known.resource_mw) if decides else study.plan
    start_mw = (start.schedule_mw if start else study.forecast_mw).clip(study.min_mw, study.max_mw)
    return optimal_power_flow(Day(replace(with_scales(study), plan=plan), start_mw), options)


def least_violating(study: Study, on: Bools, options: Options) -> Outcome:
    """The day with no charging and no waivers. What it still breaks, the generators cannot correct.

    It is the same whatever the study's fleets and objectives. Real costs would press the units against their limits,
    so it draws them to the middle of their ranges instead.
    """
    if not has_controls(without_stores(study)):
        planned, nothing = replace(study, plan=UnitPlan(on)), 0 * study.forecast_mw
        screening = screen(replace(planned, waiver=None), nothing)
        return Outcome(planned, nothing, screening.status if screening.status in PASSED else "infeasible", screening)
    bare = for_cost_alone(without_stores(study), 0.0)
    bare = replace(bare, waiver=None, baseline=None, aggregators=study.aggregators[:1])
    bare = with_charging_fixed(bare, 0 * bare.forecast_mw)
    options = replace(options, max_iterations=None, extra=_centred_and_damped())
    return with_stores_idle(study, solve_fixed(bare, on, options))


def without_stores(study: Study) -> Study:
    """Waivers count from a day with the stores idle. Their energy could correct any few steps, and so waive fewer."""
    farms = tuple(each for each in study.resources if each.is_farm)
    return study if len(farms) == len(study.resources) else replace(study, resources=farms, plan=None)


def with_stores_idle(study: Study, found: Outcome) -> Outcome:
    """From a day with no charging that was found `without_stores`, back to the study that has them."""
    plan = found.study.plan
    if plan and plan.resource_mw is not None:
        given_mw = np.zeros((study.horizon.steps, len(study.resources)))
        given_mw[:, farm_columns(study) > 0] = plan.resource_mw
        plan = replace(plan, resource_mw=given_mw)
    return Outcome(replace(study, plan=plan), 0 * study.forecast_mw, found.status, found.screening)


def has_controls(study: Study) -> bool:
    """Whether outputs, set-points or resources are decisions."""
    generation = study.generation
    return bool(study.resources or (generation and (generation.redispatch or generation.voltage_control)))


def _centred_and_damped() -> Extra:
    """With no cost to guide them, rounds would wander far from where their cuts are true. So each moves less."""
    rounds = count()

    def terms(problem: Problem) -> None:
        declare_centring(problem, _CENTRING)
        declare_damping(problem, min(_FIRST_DAMPING * 3.0 ** next(rounds), _MOST_DAMPING))

    return terms


def with_charging_fixed(study: Study, schedule_mw: Floats) -> Study:
    """The study with no choice of charging but this one."""
    pairs = zip(study.aggregators, schedule_mw.T, strict=True)
    return replace(
        study, aggregators=tuple(replace(a, forecast=Forecast(mw, mw, mw)) for a, mw in pairs), energy="total"
    )
