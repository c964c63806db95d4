"""Find the contingencies that no dispatch can secure, before they distort the problem.

The least sum of excesses would break many sound states a little to ease one such contingency. So each suspect is first
solved with the intact grid alone, free of costs, ramps and the day's energy.
"""

from collections.abc import Sequence
from time import monotonic

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.model.formulation import declare_resources
from evlab.model.network import declare_network
from evlab.model.problem import Problem
from evlab.model.total import declare_centring
from evlab.opf.states import WholeStates
from evlab.opf.day import Day
from evlab.opf.ipopt import minimise
from evlab.opf.violations import State
from evlab.quantities import Bools, Ints
from evlab.security import unwaived
from evlab.solvers.optimise import Options

_PRICE = 1e-6  # for a tolerance. Nothing competes with the limits here, so it need not be high
_STRICTNESS = 30, 3000  # of the voltage regulators: the second for the hours in which IPOPT bent their rule


def infeasible_contingencies(day: Day, suspects: Sequence[State], options: Options) -> list[State]:
    """Those of the suspects that stay broken. One that is kept under another's dispatch needs no solve of its own."""
    left, infeasible = list(suspects), list[State]()
    while left and monotonic() < options.deadline:
        outage = left[0][1]
        options.progress(f"can any dispatch survive the loss of {day.study.grid.outage_name(outage)}?")
        hours = sorted(hour for hour, each in left if each == outage)
        safest = _safest(day, hours, outage, options)
        kept = _kept(safest, day, *np.array(left).T)
        infeasible += [state for state, sound in zip(left, kept, strict=True) if state[1] == outage and not sound]
        left = [state for state, sound in zip(left, kept, strict=True) if state[1] != outage and not sound]
    return infeasible


def _safest(day: Day, hours: list[int], outage: int, options: Options) -> Day:
    """The decisions that break the least in these hours, in the intact grid and after one outage."""
    safest, whole = day, WholeStates(hours)
    whole.add((hour, outage) for hour in hours)
    for strictness in _STRICTNESS:
        whole.update(dict.fromkeys(whole, strictness))
        hours = [hour for hour, each in whole if each == INTACT]
        states, problem = whole.at(safest, every_limit=True), Problem(day.study, np.array(hours))
        declare_resources(problem, safest.schedule_mw, states.flow.first(len(hours)))
        declare_network(problem, states)
        declare_centring(problem)
        solution = minimise(problem, _PRICE, options, size=1.0)
        safest = safest.moved_to(solution)
        whole.correct(safest, solution)
        bent = {hour for (hour, _), price in whole.items() if price > strictness}
        doubtful = bent & set(problem.hours[~_kept(safest, day, problem.hours, outage)].tolist())
        whole.remove([state for state in whole if state[0] not in doubtful])
        if not whole:
            break
    return safest


def _kept(safest: Day, day: Day, hour: Ints, outage: Ints | int) -> Bools:
    """Whether each state and its intact grid keep every limit that the intact grid kept before."""
    before, intact, after = (
        unwaived(each.study, each.flow(hour, out))[1] > KEPT
        for each, out in ((day, INTACT), (safest, INTACT), (safest, outage))
    )
    return ~((intact | after) & ~before).any(axis=1)
