"""Vehicle-to-grid. An aggregator's charging is that of its cohorts' stores, and that of its other vehicles."""

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.problem import Problem, incidence
from evlab.model.storage import Stores, declare_stores
from evlab.study import Study
from evlab.vehicles.cohorts import planned

_TOLERANCE_SHARE = 1e-6  # of the most charging


def cohort_stores(study: Study) -> Stores:
    """Each store leaves with its need. One that has no plan has no power and no need."""
    rows, entries, first, horizon = [], [], 0, study.horizon
    for number, (_, cohort, plan_mw) in enumerate(cohorts := list(planned(study))):
        length_h = horizon.step_h * np.bincount(cohort.period, cohort.plugged)
        row, ones, side = np.arange(len(length_h)), np.ones(len(length_h)), first
        for store in np.flatnonzero(cohort.size_mw):
            size_mw, gain_h = cohort.size_mw[store], cohort.efficiency * cohort.charging_h[store]
            levels_h = (np.where(row < row[-1], end_h[store], gain_h) for end_h in (cohort.least_h, cohort.most_h))
            limits = (each * size_mw * (plan_mw is not None) for each in (ones, *levels_h))
            previous = np.where(row, first + row - 1, -1)
            rows.append((side + row, previous, length_h, *limits, cohort.efficiency * ones, size_mw * ones))
            entries.append((cohort.plugged, cohort.step + horizon.steps * (2 * number + store), first + cohort.period))
            first += len(row)
    share, *places = map(np.concatenate, zip(*entries, strict=True))
    in_plan = sparse.csr_array((share, places), (2 * len(cohorts) * horizon.steps, first))
    return Stores._make([*map(np.concatenate, zip(*rows, strict=True)), in_plan])


def declare_v2g(problem: Problem) -> ca.MX:
    """Returns the MW of the vehicles that only charge, which is what the energy rows then limit."""
    study = problem.study
    if study.plan is None or study.plan.v2g_mw is None:
        return problem.charging_mw
    drawn_mw = declare_stores(problem, "vehicle", cohort_stores(study), np.nan_to_num(study.plan.v2g_mw))
    aggregator = np.repeat([position for position, *_ in planned(study)], 2)
    left = problem.charging_mw - drawn_mw @ incidence(aggregator, len(study.aggregators))
    size_mw = problem.variables["charging_mw"].scale
    others = problem.variable("charging only", 0, np.inf, *problem.at_start(left), scale=size_mw)
    # The multiplier is what a cohort pays for its power. The row is soft, as cohorts may be too cautious for (6).
    problem.require(others == left, "cohorts", tolerance=_TOLERANCE_SHARE * study.max_mw.max())
    return others
