"""The paper's method: a Lagrangian master (13), contingency screening, slaves (14) and cuts (15)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from time import monotonic, perf_counter
from typing import Any, Literal

import numpy as np

from evlab.limits import SOLVED
from evlab.objectives import objectives
from evlab.quantities import Floats
from evlab.security import Screening
from evlab.solvers.descent import MAX_STEPS, Descent, Loop
from evlab.solvers.lagrangian import Response
from evlab.solvers.slave import Cut, cut_rows, solve_slave
from evlab.solvers.tangents import join
from evlab.study import Study

MAX_ITERATIONS = 50
_SLAVES_PER_LIMIT = 3  # in one hour and iteration, worst first; their cuts usually cure the other states that break it

Ending = Literal["converged", "blocked", "stopped"]


@dataclass(frozen=True, eq=False)
class Iteration:
    """One master solve, the screening of its trial schedule, and the slaves that followed."""

    schedule_mw: Floats  # (hours, aggregators)
    total: float
    violated: int  # states
    lowest_vm_pu: float
    master_s: float
    models: int  # convex models solved
    responses: tuple[tuple[Response, ...], ...] = ()  # for each model, the prices tried
    cuts: tuple[Cut, ...] = ()
    longest_slave_s: float = 0.0
    solver: str = "master"  # or "direct"


Report = Callable[[Iteration], None]


def solve_master(
    study: Study, cuts: Sequence[Cut] = (), *, start: Descent | None = None, relaxation: bool = True
) -> Descent:
    """(13): the best schedule for the intact grid that keeps the cuts. With none, the no-security optimum.

    `start` is an earlier answer for the same study. Without `relaxation`, (5) stays a constraint of one joint model.
    """
    return Loop(study, cut_rows(study, list(cuts)), start).descend(relaxation)


def benders(
    study: Study,
    *,
    relaxation: bool = True,
    max_iterations: int = MAX_ITERATIONS,
    report: Report = lambda iteration: None,
) -> tuple[Ending, Floats, Screening]:
    """Alternate master and slaves until screening finds nothing. Returns the least-violating trial and its screening.

    "blocked" means that a slave or the master has no answer. Cuts from an AC model can be wrong, so that is no proof.
    """
    ending, master = decompose(Loop, Slaves(study), relaxation, max_iterations, report)
    return ending, master.schedule_mw, master.screening()


def decompose(
    loop: type[Loop], slaves: "Slaves", relaxation: bool, most: int, report: Report, deadline: float = math.inf
) -> tuple[Ending, Descent]:
    """`benders` with any kind of master and slaves. It returns the whole master, not only its schedule."""
    study, master, best = slaves.study, None, None
    for iteration in count(1):
        began = perf_counter()
        master = loop(study, slaves.rows, master).descend(relaxation, slaves.master_steps, deadline)
        master_s, screener = perf_counter() - began, master.loop.screener
        screening = (screener.quick if master.feasible else screener.rough)(master.schedule_mw)
        if master.converged and not screening.violated(by=SOLVED):
            screening = master.screening()
        violated = screening.violated(by=SOLVED)
        ending = slaves.ending(master, bool(violated))
        new, longest_s, stuck = ([], 0.0, False) if ending else slaves.solve(master.schedule_mw, screening)
        report(record(study, master, screening, master_s, cuts=tuple(new), longest_slave_s=longest_s))
        depth = screening.unwaived.max(axis=1).clip(0, 1e9).sum()
        if best is None or depth <= best[0] or not violated:
            best = depth, master
        if ending or stuck or iteration >= most or monotonic() > deadline:
            break
    assert best is not None
    return ending or ("blocked" if stuck else "stopped"), best[1]


class Slaves:
    """The paper's: a slave (14) for each violated state, whose cut (15) is kept for good."""

    master_steps = MAX_STEPS

    def __init__(self, study: Study) -> None:
        self.study, self.rows = study, cut_rows(study, [])

    def ending(self, master: Descent, violated: bool) -> Ending | None:
        if violated and not master.feasible:
            return "blocked"
        return "stopped" if not master.converged else None if violated else "converged"

    def solve(self, schedule_mw: Floats, screening: Screening) -> tuple[list[Cut], float, bool]:
        """The new cuts, the longest slave's time, and whether a slave had no answer."""
        new: list[Cut] = []
        longest_s = 0.0
        for hour, outage in screening.violated(by=SOLVED, each=_SLAVES_PER_LIMIT):
            began = perf_counter()
            cut = solve_slave(self.study, schedule_mw, hour, outage)
            longest_s = max(longest_s, perf_counter() - began)
            if cut is None:
                return new, longest_s, True
            new.append(cut)
        self.rows = join(self.rows, cut_rows(self.study, new))
        return new, longest_s, False


def record(study: Study, descent: Descent, screening: Screening, seconds: float, **more: Any) -> Iteration:
    """Sum up a descent and the screening of its schedule."""
    total, violated = objectives(study, descent.schedule_mw).total, int((screening.unwaived > SOLVED).sum())
    lowest_pu = float(np.fmin.reduce(screening.min_vm_pu, axis=None))
    return Iteration(descent.schedule_mw, total, violated, lowest_pu, seconds, descent.steps, descent.responses, **more)
