"""A hard hour, solved alone with whole states and no cuts.

Where many units change between holding a voltage and holding a Q limit, cuts mislead, and one such hour can stall IPOPT
on the whole day. Alone it takes moments, and its answer is a start from which the day is easy.
"""

from time import monotonic

import numpy as np

from evlab.grid import INTACT
from evlab.model.formulation import declare_resources, declare_security
from evlab.model.problem import Problem
from evlab.opf.day import Day
from evlab.opf.ipopt import FIRST_PENALTY, minimise
from evlab.opf.states import WHOLE_AT_A_TIME, WholeStates
from evlab.opf.violations import Infeasible, find_violations
from evlab.solvers.optimise import Options

_MOST_ROUNDS = 8
_NEAR = 10  # tolerances: a state that ends further from its limits is left to cuts again


def solve_hour(day: Day, hour: int, infeasible: Infeasible, options: Options) -> tuple[Day, WholeStates]:
    """The day with this hour's own optimum, free of ramps and the day's energy, and the states that it rests on."""
    options.progress(f"solving hour {day.study.horizon.hour[hour]:g} alone")
    whole = WholeStates([hour])
    for _ in range(_MOST_ROUNDS):
        if monotonic() >= options.deadline:
            return day, whole
        problem, states = Problem(day.study, np.array([hour])), whole.at(day, infeasible)
        declare_resources(problem, day.schedule_mw, states.flow.first(1))
        declare_security(problem, states)
        solution = minimise(problem, FIRST_PENALTY, options)
        day = day.moved_to(solution)
        found = find_violations(day, day.study.outages, infeasible, hour)
        corrected = whole.correct(day, solution, infeasible)
        entering = [state for state in found.worst_states() if state not in whole][:WHOLE_AT_A_TIME]
        whole.add(entering)
        if not (corrected or entering):
            break
    near = found.broken(-_NEAR)
    whole.remove([state for state in whole if state not in near and state[1] != INTACT])
    return day, whole
