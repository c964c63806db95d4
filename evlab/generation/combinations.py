"""A bound on the fuel under the dispatch rule, from every combination of a few units.

It excludes no commitment, and only saves time. Branch and bound starts with units that are partly on, which escape the
rule and so seem about 2% cheaper than they are. Without this bound HiGHS takes seconds to close that gap.
"""

from dataclasses import replace
from itertools import product

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import ranges_mw, unit_setpoints_mw
from evlab.generators import fuel_usd
from evlab.model.problem import Problem, constant
from evlab.quantities import Bools, Floats
from evlab.study import Study, UnitPlan

MOST_UNITS = 5  # with more, the combinations take longer than they save
_POINTS = 9  # over an hour's range of demand


def bound_fuel(problem: Problem, least_mw: Floats, most_mw: Floats) -> None:
    """Each hour is a mix of combinations, each at some demand. That is likely to be from `least_mw` to `most_mw`."""
    study, hours = problem.study, len(problem.hours)
    choices = [(True, False) if unit else (True,) for unit in study.generators.units.scheduled]
    combinations = np.array(list(product(*choices)))
    demand_mw = np.linspace(least_mw, most_mw, _POINTS, axis=1)
    points = [_points(study, on, demand_mw) for on in combinations]
    total_mw, usd = (np.hstack(each) for each in zip(*points, strict=True))
    on = np.repeat(combinations, _POINTS + 2, axis=0)

    repeated = np.diff(total_mw, axis=1, prepend=np.nan) == 0
    repeated[:, :: _POINTS + 2] = False
    share = problem.variable("combination", np.zeros((hours, len(on))), ~repeated)
    problem.equate(ca.sum2(share), 1, "one combination")
    problem.equate(share @ constant(sparse.csr_array(1.0 * on)), problem.on, "combination's units")
    problem.equate(ca.sum2(share * total_mw), ca.sum2(problem.unit_mw), "combination's output")
    problem.require(ca.sum2(share * usd) <= problem.fuel_usd, "combination's fuel", tolerance=0)


def _points(study: Study, on: Bools, demand_mw: Floats) -> tuple[Floats, Floats]:
    """What these units give and cost at their least, at each demand (hours, points), and at their most."""
    (least_mw, most_mw), units = on * ranges_mw(study), study.generators.units
    set_mw = unit_setpoints_mw(replace(study, plan=UnitPlan(np.tile(on, (len(demand_mw), 1)))))
    share = study.grid.shares(on)
    total_mw = np.pad(demand_mw, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    total_mw = total_mw.clip(least_mw.sum(), most_mw.sum())

    def cost_usd(total_mw: Floats) -> Floats:
        slack_mw = []
        for own_mw, wanted_mw in zip(set_mw, total_mw, strict=True):
            corners_mw = np.sort(
                np.append((np.array([least_mw, most_mw]) - own_mw)[:, share > 0] / share[share > 0], 0)
            )
            given_mw = (own_mw + np.outer(corners_mw, share)).clip(least_mw, most_mw).sum(axis=1)
            slack_mw.append(np.interp(wanted_mw, given_mw, corners_mw))
        output_mw = (set_mw[:, None] + np.array(slack_mw)[..., None] * share).clip(least_mw, most_mw)
        return fuel_usd(units, on, output_mw).sum(axis=-1)

    # A chord lies above a convex cost by at most twice what it does at its middle, so its ends come down by that.
    usd, middle_usd = cost_usd(total_mw), cost_usd((total_mw[:, 1:-2] + total_mw[:, 2:-1]) / 2)
    above_usd = np.pad(usd[:, 1:-2] + usd[:, 2:-1] - 2 * middle_usd, ((0, 0), (2, 2))).clip(0)
    return total_mw, usd - np.maximum(above_usd[:, 1:], above_usd[:, :-1])
