"""Find the contingencies that no dispatch can secure, before they distort the problem.

The least sum of excesses would break many sound states a little to ease one such contingency. So each suspect is first
solved with the intact grid alone, free of costs, ramps and the day's energy.
"""

from collections.abc import Sequence
from dataclasses import replace
from time import monotonic

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.model.formulation import declare_resources
from evlab.model.network import declare_network
from evlab.model.problem import Problem
from evlab.model.total import declare_centring
from evlab.opf.contingencies import whole_states
from evlab.opf.day import Day
from evlab.opf.ipopt import minimise
from evlab.opf.violations import State
from evlab.quantities import Bools, Ints
from evlab.security import unwaived
from evlab.solvers.optimise import Options

_PRICE, _CENTRING, _STRICTNESS = 1e-4, 0.01, 100.0


def infeasible_contingencies(day: Day, suspects: Sequence[State], options: Options) -> list[State]:
    """Those of the suspects that stay broken. One that is kept under another's dispatch needs no solve of its own."""
    left, infeasible = list(suspects), list[State]()
    while left and monotonic() < options.deadline:
        outage = left[0][1]
        options.progress(f"can any dispatch survive the loss of {day.study.grid.outage_name(outage)}?")
        hours = np.sort([hour for hour, each in left if each == outage])
        safest = _safest(day, hours, outage, options)
        kept = _kept(safest, day, *np.array(left).T)
        infeasible += [state for state, sound in zip(left, kept, strict=True) if state[1] == outage and not sound]
        left = [state for state, sound in zip(left, kept, strict=True) if state[1] != outage and not sound]
    return infeasible


def _safest(day: Day, hours: Ints, outage: int, options: Options) -> Day:
    """The decisions that break the least in these hours, in the intact grid and after one outage."""
    states = whole_states(day, hours, np.tile(hours, 2), np.repeat([INTACT, outage], len(hours)))
    problem = Problem(day.study, hours)
    declare_resources(problem, day.schedule_mw, states.flow.first(len(hours)))
    declare_network(problem, replace(states, strictness=_STRICTNESS * states.strictness))
    declare_centring(problem, _CENTRING)
    return day.moved_to(minimise(problem, 1.0, _PRICE, options.deadline, options.progress))


def _kept(safest: Day, day: Day, hour: Ints, outage: Ints) -> Bools:
    """Whether each state and its intact grid keep every limit that the intact grid kept before."""
    before, intact, after = (
        unwaived(each.study, each.flow(hour, out))[1] > KEPT
        for each, out in ((day, INTACT), (safest, INTACT), (safest, outage))
    )
    return ~((intact | after) & ~before).any(axis=1)
