"""What every resource has: a power in each step, between its bounds. Its own file adds anything more."""

import casadi as ca
import numpy as np

from evlab.dispatch import resource_bus, resource_mw, resource_ranges_mw, resource_unit
from evlab.model.problem import Expression, Problem, diagonal, incidence


def declare_resource_powers(problem: Problem) -> None:
    """The idle powers are declared with the wind and the loads, so the grid sees only the change from those."""
    study, hours, base_mva = problem.study, problem.hours, problem.base_mva
    if not study.resources:
        return
    _, least_mw, most_mw = resource_ranges_mw(study)
    size_mw = float(np.clip((most_mw - least_mw).max(), 1e-3 * base_mva, base_mva))
    problem.resource_mw = problem.variable(
        "resource_mw", least_mw[hours], most_mw[hours], resource_mw(study)[hours], scale=size_mw
    )
    unit, change_mw = resource_unit(study), -withheld_mw(problem)
    problem.output_mw += change_mw @ diagonal(unit >= 0) @ incidence(unit.clip(0), len(study.grid.unit_index))
    problem.inject(resource_bus(study), change_mw @ diagonal(unit < 0), ca.DM(*change_mw.shape))


def withheld_mw(problem: Problem) -> Expression:
    """What each farm has curtailed, and what each store takes in."""
    return ca.DM(resource_ranges_mw(problem.study)[0, problem.hours]) - problem.resource_mw
