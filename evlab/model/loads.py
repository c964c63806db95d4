"""The loads that are not vehicles, and the case's static generators. Neither is a decision."""

import casadi as ca
import numpy as np

from evlab.model.problem import Problem


def declare_loads(problem: Problem) -> None:
    """Each load is its size in the case times the hour's multiplier."""
    grid = problem.study.grid
    load_mva = np.outer(problem.study.load_factor[problem.hours], grid.case_load_mva)
    injected_mva = grid.fixed_mva - load_mva
    problem.inject(range(len(grid.bus_names)), ca.DM(injected_mva.real), ca.DM(injected_mva.imag))
    problem.load_mw += load_mva.real.sum(axis=1)
