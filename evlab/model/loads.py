"""The loads that are not vehicles, and the static generators, solar farms among them. Neither is a decision."""

import casadi as ca

from evlab.dispatch import load_mva, static_mva
from evlab.model.problem import Problem


def declare_loads(problem: Problem) -> None:
    """Each is its size in the net times its share in the step."""
    study, hours = problem.study, problem.hours
    injected_mva = (static_mva(study) - load_mva(study))[hours]
    problem.inject(range(len(study.grid.bus_names)), ca.DM(injected_mva.real), ca.DM(injected_mva.imag))
    problem.load_mw += load_mva(study)[hours].real.sum(axis=1)
