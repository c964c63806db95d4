"""Wind farms. They give what the wind allows, and cost nothing."""

import casadi as ca

from evlab.model.problem import Problem, incidence


def declare_wind(problem: Problem) -> None:
    """A farm is a row of `net.gen`, so it holds its voltage as a unit does."""
    rows = problem.study.grid.unit_index
    for farm in problem.study.wind:
        problem.output_mw += ca.DM(farm.output_mw[problem.hours]) @ incidence([rows.get_loc(farm.gen)], len(rows))
