"""Wind farms, and the curtailment of any farm. What a farm gives costs nothing."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from evlab.horizon import Horizon
from evlab.model.problem import Expression, Problem, incidence
from evlab.model.resources import withheld_mw
from evlab.objectives import farm_columns
from evlab.quantities import Floats
from evlab.resource import Resource


@dataclass(frozen=True)
class Curtailable(Resource):
    """A wind farm, solar farm or static generator that may give anything from nothing to what is available."""

    def bounds_mw(self, idle_mw: Floats) -> tuple[Floats, Floats]:
        return np.minimum(idle_mw, 0), idle_mw

    def columns(self, idle_mw: Floats, given_mw: Floats, horizon: Horizon) -> dict[str, Floats]:
        return {"available_mw": idle_mw, "p_mw": given_mw}


def declare_wind(problem: Problem) -> None:
    """A farm is a row of `net.gen`, so it holds its voltage as a unit does."""
    rows = problem.study.grid.unit_index
    for farm in problem.study.wind:
        problem.output_mw += ca.DM(farm.output_mw[problem.hours]) @ incidence([rows.get_loc(farm.gen)], len(rows))


def curtailed_mwh(problem: Problem) -> Expression:
    """In each step, over all the farms."""
    return problem.study.horizon.step_h * withheld_mw(problem) @ ca.DM(farm_columns(problem.study))
