"""Charging, outputs and set-points for one commitment, under the full AC N-1 limits."""

from dataclasses import replace

import numpy as np

from evlab.fleet import Forecast
from evlab.generation.cost import with_cost
from evlab.generation.levers import broken_rows, with_levers, with_plan
from evlab.generation.loop import TiedLoop
from evlab.generation.review import ReviewingLoop
from evlab.generation.slaves import LimitSlaves
from evlab.quantities import Bools, Floats
from evlab.solvers.benders import Slaves
from evlab.solvers.optimise import Options, Outcome, optimise
from evlab.study import Study, UnitPlan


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
    free = with_levers(with_cost(replace(study, plan=begun), on), start and start.schedule_mw)
    count = len(study.aggregators)
    kinds = (ReviewingLoop, LimitSlaves) if free.bounds[0].shape[1] > count else (TiedLoop, Slaves)
    found = optimise(free, options, *kinds)

    solved, status = with_plan(free, found.schedule_mw), found.status
    if len(broken_rows(free, found.schedule_mw)[1]):
        note = "No schedule was found that keeps the ramps and the reserve under this commitment."
        solved, status = replace(solved, notes=(*solved.notes, note)), "infeasible"
    history = tuple(replace(each, schedule_mw=each.schedule_mw[:, :count]) for each in found.history)
    return replace(found, study=solved, schedule_mw=found.schedule_mw[:, :count], status=status, history=history)


def least_violating(study: Study, on: Bools, options: Options) -> Outcome:
    """The day with no charging and no waivers. What it still breaks, the generators cannot mend."""
    grid, generation = study.grid, study.generation
    # Real costs would press the units against their limits. These draw each to the middle of its range.
    middle, width = (grid.min_p_mw + grid.max_p_mw) / 2, (grid.max_p_mw - grid.min_p_mw).clip(1)
    costs = np.column_stack([middle**2 + width**2, -2 * middle, np.ones_like(middle)]) / width[:, None]
    generation = replace(generation, units=replace(generation.units, costs=tuple(costs[:, None])), cost_weight=1.0)
    empty = replace(with_charging_fixed(with_cost(study, on), np.zeros_like(study.forecast_mw)), weights=(0.1, 0, 0))
    empty = replace(empty, generation=generation, terms=(), waiver=None, baseline=None)
    options = replace(options, method="benders", relaxation=True, max_iterations=None)
    found = solve_fixed(empty, on, options)
    return replace(found, study=replace(study, plan=found.study.plan))


def with_charging_fixed(study: Study, schedule_mw: Floats) -> Study:
    """The study with no choice of charging but this one."""
    pairs = zip(study.aggregators, schedule_mw.T, strict=True)
    return replace(
        study, aggregators=tuple(replace(a, forecast=Forecast(mw, mw, mw)) for a, mw in pairs), energy="total"
    )
