"""The paper's method: a Lagrangian master (13), contingency screening, slaves (14) and cuts (15)."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from time import monotonic, perf_counter
from typing import Literal

import numpy as np

from evlab.limits import SOLVED
from evlab.quantities import HOURS, Floats
from evlab.security import Screening, screen
from evlab.solvers.descent import MAX_STEPS, Descent, descend
from evlab.solvers.direct import worst_states
from evlab.solvers.history import Iteration, record
from evlab.solvers.model import INTACT_DAY
from evlab.solvers.slave import Cut, cut_rows, cuts_of, solve_slave
from evlab.solvers.tangents import NO_LIMIT, join, linearise
from evlab.study import Study

MAX_ITERATIONS = 50
_SLAVES_PER_HOUR = 40  # in one iteration, worst first; on a large grid their cuts usually cure the rest
_RENEWALS = 20  # with levers, the iterations after which the direct solve takes over

Ending = Literal["converged", "blocked", "stopped"]


def solve_master(
    study: Study, cuts: Sequence[Cut] = (), *, start: Descent | None = None, relaxation: bool = True
) -> Descent:
    """(13): the best schedule for the intact grid that keeps the cuts. With none, the no-security optimum.

    `start` is an earlier answer for the same study. Without `relaxation`, (5) stays a constraint of one joint model.
    """
    return descend(study, relaxation=relaxation, fixed=cut_rows(study, list(cuts)), start=start)


def benders(
    study: Study,
    *,
    relaxation: bool = True,
    max_iterations: int = MAX_ITERATIONS,
    report: Callable[[Iteration], None] = lambda iteration: None,
) -> tuple[Ending, Floats, Screening]:
    """Alternate master and slaves until screening finds nothing. Returns the least-violating trial and its screening.

    "blocked" means that a slave or the master has no answer. Cuts from an AC model can be wrong, so that is no proof.
    """
    ending, master, screening = decompose(study, relaxation, max_iterations, report)
    return ending, master.schedule_mw, screening


def decompose(
    study: Study, relaxation: bool, max_iterations: int, report: Callable[[Iteration], None], deadline: float = math.inf
) -> tuple[Ending, Descent, Screening]:
    """`benders`, with the whole of the master that gave the trial."""
    slaves = LimitSlaves(study) if study.has_levers else StateSlaves(study)
    master, best = None, None
    for iteration in count(1):
        began, last = perf_counter(), master
        master = descend(
            study,
            relaxation=relaxation,
            fixed=slaves.rows,
            start=last,
            max_steps=slaves.master_steps,
            deadline=deadline,
        )
        master_s, screening = perf_counter() - began, screen(study, master.schedule_mw)
        violated = screening.violated(by=SOLVED)
        ending = slaves.ending(master, last, bool(violated), iteration)
        new, longest_s, stuck = ([], 0.0, False) if ending else slaves.solve(master.schedule_mw, screening)
        report(record(study, master, screening, master_s, cuts=tuple(new), longest_slave_s=longest_s))
        depth = screening.unwaived.max(axis=1).clip(0, 1e9).sum()
        if best is None or depth <= best[0] or not violated:
            best = depth, master, screening
        if ending or stuck or iteration >= max_iterations or monotonic() > deadline:
            break
    assert best is not None
    return ending or ("blocked" if stuck else "stopped"), best[1], best[2]


class StateSlaves:
    """The paper's: a slave (14) for each violated state, whose cut (15) is kept for good."""

    master_steps = MAX_STEPS

    def __init__(self, study: Study) -> None:
        self.study, self.rows = study, cut_rows(study, [])

    def ending(self, master: Descent, last: Descent | None, violated: bool, iteration: int) -> Ending | None:
        if violated and not master.feasible:
            return "blocked"
        return "stopped" if not master.converged else None if violated else "converged"

    def solve(self, schedule_mw: Floats, screening: Screening) -> tuple[list[Cut], float, bool]:
        """The new cuts, the longest slave's time, and whether a slave had no answer."""
        new: list[Cut] = []
        longest_s, taken = 0.0, Counter[int]()
        for hour, outage in screening.violated(by=SOLVED):
            taken[hour] += 1
            if taken[hour] <= _SLAVES_PER_HOUR:
                began = perf_counter()
                cut = solve_slave(self.study, schedule_mw, hour, outage)
                longest_s = max(longest_s, perf_counter() - began)
                if cut is None:
                    return new, longest_s, True
                new.append(cut)
        self.rows = join(self.rows, cut_rows(self.study, new))
        return new, longest_s, False


class LimitSlaves:
    """With levers, one cut for a state says too little: the master moves the violation to that state's next limit.

    So each limit has its own slave, whose cut is that limit's tangent. The trials move far, so cuts are made afresh at
    each one, and an old cut stays only if it was broken and still does not overshoot.
    """

    master_steps = 6  # the cuts will change anyway

    def __init__(self, study: Study) -> None:
        self.study, self.states, self.rows = study, list(INTACT_DAY), cut_rows(study, [])
        self.broken = self.rows

    def ending(self, master: Descent, last: Descent | None, violated: bool, iteration: int) -> Ending | None:
        if master.converged and not violated and (master.steps <= 2 or not len(self.rows.hour)):
            return "converged"  # fresh cuts no longer move the master
        return "blocked" if iteration > _RENEWALS or (master.stuck and last and last.stuck) else None

    def solve(self, schedule_mw: Floats, screening: Screening) -> tuple[list[Cut], float, bool]:
        began = perf_counter()
        self.states += worst_states(self.study, screening, self.states)
        hour, outage = np.array(self.states).T
        tangents = linearise(self.study, schedule_mw[hour], hour, outage)
        fresh = tangents.rows.only(tangents.rows.state >= HOURS)
        kept = self.broken.only(~tangents.overshooting(self.broken))
        new = fresh.only(fresh.excess(schedule_mw[fresh.hour]) > SOLVED)
        self.broken, rows = join(kept, new), join(kept, fresh)
        self.rows = rows._replace(state=rows.hour, limit=np.full_like(rows.hour, NO_LIMIT))
        return cuts_of(new, outage[new.state], schedule_mw), perf_counter() - began, bool(tangents.unsolved.any())
