"""Vehicle-to-grid. An aggregator's charging is that of its cohorts, each a store, and that of its other vehicles."""

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.problem import Problem, constant
from evlab.model.storage import Stores, declare_stores, gain_mw
from evlab.study import Study
from evlab.vehicles.cohorts import planned

_TOLERANCE_SHARE = 1e-6  # of the most charging


def cohort_stores(study: Study) -> Stores:
    """A row for each cohort and step. It leaves with its need. One that has no plan has no power and no need."""
    parts, first = [Stores._make([np.zeros(0, np.int64)] * len(Stores._fields))], 0
    for owner, (_, cohort, power_mw) in enumerate(planned(study)):
        row, ones = np.arange(len(cohort.step)), np.ones(len(cohort.step))
        active, gain_mwh = power_mw is not None, cohort.efficiency * cohort.need_mwh
        least_mwh, most_mwh = (np.where(row < row[-1], end, gain_mwh) for end in (cohort.least_mwh, cohort.most_mwh))
        places = cohort.step, np.full_like(row, owner), np.where(row > 0, first + row - 1, -1)
        limits = active * cohort.power_mw, active * least_mwh, active * most_mwh
        parts.append(Stores(*places, *limits, cohort.efficiency * ones, cohort.power_mw.max() * ones))
        first += len(row)
    return Stores._make(np.concatenate(field) for field in zip(*parts, strict=True))


def declare_v2g(problem: Problem) -> ca.MX:
    """Returns the MW of the vehicles that only charge, which is what the energy rows then limit."""
    study, stores = problem.study, cohort_stores(problem.study)
    if not len(stores.step):
        return problem.charging_mw
    assert study.plan is not None
    start_mw = np.nan_to_num(np.asarray(study.plan.v2g_mw)[stores.step, stores.owner])
    gained_mwh = np.cumsum(np.append(0, study.horizon.step_h * gain_mw(start_mw, stores.efficiency)))
    start_mwh = gained_mwh[1:] - gained_mwh[np.searchsorted(stores.owner, stores.owner)]
    drawn_mw = declare_stores(problem, "vehicle", stores, start_mw, start_mwh)

    charging, rows = problem.charging_mw, np.arange(len(stores.step))
    aggregator = np.array([position for position, *_ in planned(study)])[stores.owner]
    entries = np.ones(len(rows)), (stores.step + charging.shape[0] * aggregator, rows)
    left = charging - ca.reshape(
        constant(sparse.coo_array(entries, (charging.numel(), len(rows)))) @ drawn_mw, charging.shape
    )
    size_mw = problem.variables["charging_mw"].scale
    others = problem.variable("charging only", 0, np.inf, *problem.at_start(left), scale=size_mw)
    # The multiplier is what a cohort pays for its power. The row is soft, as cohorts may be too cautious for (6).
    problem.require(others == left, "cohorts", tolerance=_TOLERANCE_SHARE * study.max_mw.max())
    return others
