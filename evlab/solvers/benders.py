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
from evlab.solvers.descent import Descent, Loop
from evlab.solvers.lagrangian import Response
from evlab.solvers.slave import Cut, cut_rows, solve_slave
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
    solver: str = "master"  # or "direct", or "ipopt", whose `models` are its steps
    limit_cuts: int = 0  # in IPOPT's problem, which has a cut for each limit and needs no slave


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
    ending, master = decompose(study, relaxation, max_iterations, report)
    return ending, master.schedule_mw, master.screening()


def decompose(
    study: Study, relaxation: bool, most: int, report: Report, deadline: float = math.inf
) -> tuple[Ending, Descent]:
    """`benders`, with a deadline. It returns the whole master, not only its schedule."""
    cuts, master, best = list[Cut](), None, None
    for iteration in count(1):
        began = perf_counter()
        master = Loop(study, cut_rows(study, cuts), master).descend(relaxation, deadline=deadline)
        master_s, screener = perf_counter() - began, master.loop.screener
        screening = (screener.quick if master.feasible else screener.rough)(master.schedule_mw)
        if master.converged and not screening.violated(by=SOLVED):
            screening = master.screening()
        violated = screening.violated(by=SOLVED)
        ending = _ending(master, bool(violated))
        new, longest_s, stuck = ([], 0.0, False) if ending else _solve_slaves(study, master.schedule_mw, screening)
        cuts += new
        report(record(study, master, screening, master_s, cuts=tuple(new), longest_slave_s=longest_s))
        depth = screening.unwaived.max(axis=1).clip(0, 1e9).sum()
        if best is None or depth <= best[0] or not violated:
            best = depth, master
        if ending or stuck or iteration >= most or monotonic() > deadline:
            break
    assert best is not None
    return ending or ("blocked" if stuck else "stopped"), best[1]


def _ending(master: Descent, violated: bool) -> Ending | None:
    if violated and not master.feasible:
        return "blocked"
    if not master.converged:
        return "stopped"
    return None if violated else "converged"


def _solve_slaves(study: Study, schedule_mw: Floats, screening: Screening) -> tuple[list[Cut], float, bool]:
    """A slave (14) for each violated state: their cuts (15), the longest one's time, and whether one had no answer."""
    new: list[Cut] = []
    longest_s = 0.0
    for hour, outage in screening.violated(by=SOLVED, each=_SLAVES_PER_LIMIT):
        began = perf_counter()
        cut = solve_slave(study, schedule_mw, hour, outage)
        longest_s = max(longest_s, perf_counter() - began)
        if cut is None:
            return new, longest_s, True
        new.append(cut)
    return new, longest_s, False


def record(study: Study, descent: Descent, screening: Screening, seconds: float, **more: Any) -> Iteration:
    """Sum up a descent and the screening of its schedule."""
    total, violated = objectives(study, descent.schedule_mw).total, int((screening.unwaived > SOLVED).sum())
    lowest_pu = float(np.fmin.reduce(screening.min_vm_pu, axis=None))
    return Iteration(descent.schedule_mw, total, violated, lowest_pu, seconds, descent.steps, descent.responses, **more)
