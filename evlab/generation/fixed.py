"""Charging, outputs and set-points for one commitment, under the full AC N-1 limits."""

from dataclasses import replace

import numpy as np

from evlab.fleet import Forecast
from evlab.generation.cost import with_cost
from evlab.generation.levers import broken_rows, with_levers, with_plan
from evlab.generation.loop import TiedLoop
from evlab.generation.review import MendingLoop, ReviewingLoop
from evlab.generation.settling import first_decisions
from evlab.generation.slaves import LimitSlaves
from evlab.limits import KEPT
from evlab.quantities import Bools, Floats
from evlab.security import PASSED
from evlab.solvers.benders import Slaves
from evlab.solvers.optimise import Options, Outcome, optimise
from evlab.study import Study, UnitPlan

_VOLTAGE_SCALE = 0.05**2  # pu squared


def solve_fixed(study: Study, on: Bools, options: Options, start: Outcome | None = None) -> Outcome:
    """The best day for a commitment (hours, units), or the least-violating. Its study's `plan` says what units do.

    `start` is an earlier answer to begin from. Waivers count from `study.baseline`, or else from this commitment's.
    """
    if study.waiver is not None and study.baseline is None:
        study = replace(study, baseline=least_violating(study, on, options).study.plan)
    known = start.study.plan if start else study.plan or study.baseline
    begun = UnitPlan(on)
    if known is not None:
        p_mw = known.p_mw if study.generation.redispatch else None
        begun = UnitPlan(on, p_mw, known.vm_pu if study.generation.voltage_control else None)
    free = with_levers(with_cost(replace(study, plan=begun), on), start.schedule_mw if start else None)
    count = len(study.aggregators)
    kinds = (ReviewingLoop, LimitSlaves) if free.bounds[0].shape[1] > count else (TiedLoop, Slaves)
    found = optimise(free, options, *kinds)
    if found.status == "infeasible" and study.baseline is not None and options.security and kinds[0] is ReviewingLoop:
        found = _from_baseline(found, options)

    solved, status = with_plan(found.study, found.schedule_mw), found.status
    if len(broken_rows(free, found.schedule_mw)[1]):
        note = "No schedule was found that keeps the ramps and the reserve under this commitment."
        solved, status = replace(solved, notes=(*solved.notes, note)), "infeasible"
    history = tuple(replace(each, schedule_mw=each.schedule_mw[:, :count]) for each in found.history)
    return replace(found, study=solved, schedule_mw=found.schedule_mw[:, :count], status=status, history=history)


def _from_baseline(found: Outcome, options: Options) -> Outcome:
    """Where few dispatches are secure a descent can lose them. The baseline is one, so mend broken hours from it."""
    free, count = found.study, len(found.study.aggregators)
    assert free.plan and free.baseline and found.marginal is not None
    options.progress("mending the broken hours from the day with no charging")
    broken, start = (found.screening.unwaived > KEPT).any(axis=1, keepdims=True), found.schedule_mw[:, :count]
    known = first_decisions(with_levers(replace(free, plan=replace(free.baseline, on=free.plan.on)), start))
    day = mend(with_plan(free, np.where(broken, known, found.schedule_mw)), start, options)
    if day.status not in PASSED:
        return found
    note = f"These hours were made secure without regard to their cost: {', '.join(map(str, np.flatnonzero(broken)))}."
    day = replace(day, history=found.history, marginal=np.where(broken, np.nan, found.marginal))
    return replace(day, study=replace(free, notes=(*free.notes, note)))


def mend(study: Study, start_mw: Floats, options: Options) -> Outcome:
    """The secure decisions nearest to a charging and the study's plan, as the columns of a study with levers."""
    free = with_levers(study, start_mw)
    descent = MendingLoop(free, watch=lambda screening: None).descend(relaxation=True, deadline=options.deadline)
    kept = descent.energy.met_by(descent.schedule_mw)
    return Outcome(free, descent.schedule_mw, descent.screening().status if kept else "infeasible", descent.screening())


def least_violating(study: Study, on: Bools, options: Options) -> Outcome:
    """The day with no charging and no waivers. What it still breaks, the generators cannot mend.

    It is the same whatever the study's fleets, objectives and method.
    """
    grid, generation = study.grid, study.generation
    # Real costs would press the units against their limits. These draw each to the middle of its range.
    middle, width = (grid.min_p_mw + grid.max_p_mw) / 2, (grid.max_p_mw - grid.min_p_mw).clip(1)
    costs = np.column_stack([middle**2 + width**2, -2 * middle, np.ones_like(middle)]) / width[:, None]
    units = replace(generation.units, costs=tuple(costs[:, None]), hot_start_usd=0 * width, cold_start_usd=0 * width)
    # The forecast's own voltage term can be so small that, scaled by it, it would outweigh a violation.
    bare = replace(study, weights=(0.1, 0, 0), fixed_scales=(_VOLTAGE_SCALE, 1, 1), terms=(), waiver=None)
    bare = replace(bare, aggregators=study.aggregators[:1], generation=replace(generation, units=units, cost_weight=1))
    options = replace(options, method="benders", relaxation=True, max_iterations=None)
    found = solve_fixed(with_charging_fixed(replace(bare, baseline=None), 0 * bare.forecast_mw), on, options)
    return Outcome(replace(study, plan=found.study.plan), 0 * study.forecast_mw, found.status, found.screening)


def with_charging_fixed(study: Study, schedule_mw: Floats) -> Study:
    """The study with no choice of charging but this one."""
    pairs = zip(study.aggregators, schedule_mw.T, strict=True)
    return replace(
        study, aggregators=tuple(replace(a, forecast=Forecast(mw, mw, mw)) for a, mw in pairs), energy="total"
    )
