"""Benders with levers.

One cut for a state says too little: the master moves the violation to that state's next limit. So each limit has its
own slave, whose cut is that limit's tangent. The trials move far, so the cuts are made afresh at each one, and an old
cut stays only if it was broken, lowered where it overshoots.
"""

from functools import partial
from time import perf_counter

import numpy as np

from evlab.generation.loop import LeverLoop
from evlab.generation.triage import lowered, new_states, worth_a_row
from evlab.limits import SOLVED
from evlab.quantities import HOURS, Floats
from evlab.security import Screening
from evlab.solvers.benders import Ending, Slaves
from evlab.solvers.descent import Descent
from evlab.solvers.model import INTACT_DAY
from evlab.solvers.slave import Cut
from evlab.solvers.tangents import NO_LIMIT, join, linearise
from evlab.study import Study

_RENEWALS = 12  # the iterations after which the direct solve takes over
_FAR = 10  # tolerances. While a trial is further past a limit, the cuts will change anyway
_ROUGHLY, _FINELY = 2, 6  # so the master takes the fewer steps


class LimitSlaves(Slaves):
    """A slave (14) for each broken limit."""

    master_steps = _FINELY

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.states, self.broken, self.iterations = list(INTACT_DAY), self.rows, 0

    def ending(self, master: Descent, violated: bool) -> Ending | None:
        assert isinstance(master.loop, LeverLoop)
        self.iterations += 1
        master.loop.learnt[:] = self.states
        if master.converged and not violated and (master.steps <= 2 or not len(self.rows.hour)):
            return "converged"  # fresh cuts no longer move the master
        return "blocked" if master.loop.stuck or self.iterations > _RENEWALS else None

    def solve(self, schedule_mw: Floats, screening: Screening) -> tuple[list[Cut], float, bool]:
        began = perf_counter()
        self.states += new_states(screening, self.states)
        hour, outage = np.array(self.states).T
        choose = partial(worth_a_row, self.study, hour, outage, np.ones(len(hour)))
        tangents = linearise(self.study, schedule_mw[hour], hour, outage, choose)
        fresh = tangents.rows.only(tangents.rows.state >= HOURS)
        kept = lowered(self.broken, tangents)
        new = fresh.only(fresh.excess(schedule_mw[fresh.hour]) > SOLVED)
        self.broken, rows = join(kept, new), join(kept, fresh)
        self.master_steps = _ROUGHLY if new.excess(schedule_mw[new.hour]).max(initial=0) > _FAR else _FINELY
        self.rows = rows._replace(state=rows.hour, limit=np.full_like(rows.hour, NO_LIMIT))
        each = zip(new.hour.tolist(), outage[new.state].tolist(), new.gradient, new.bound, strict=True)
        cuts = [_cut(at, out, slope, bound, schedule_mw[at]) for at, out, slope, bound in each]
        return cuts, perf_counter() - began, bool(tangents.unsolved.any())


def _cut(hour: int, outage: int, slope: Floats, bound: float, trial: Floats) -> Cut:
    """The slave of one linear limit needs no solver: it moves the decision on which the limit depends most."""
    best, steepest = np.arange(len(slope)) == np.abs(slope).argmax(), max(np.abs(slope).max(), 1e-300)
    distance = float(slope @ trial - bound) / steepest
    return Cut(hour, outage, distance, slope / steepest, trial, trial - distance * np.sign(slope) * best)
