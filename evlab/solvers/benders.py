"""The paper's method: a Lagrangian master (13), contingency screening, slaves (14) and cuts (15)."""

from collections import Counter
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Literal

from evlab.limits import SOLVED
from evlab.quantities import Floats
from evlab.security import Screening, screen
from evlab.solvers.descent import Descent, descend
from evlab.solvers.history import Iteration, record
from evlab.solvers.slave import Cut, cut_rows, solve_slave
from evlab.study import Study

MAX_ITERATIONS = 50
_SLAVES_PER_HOUR = 40  # in one iteration, worst first; on a large grid their cuts usually cure the rest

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
    cuts: list[Cut] = []
    ending: Ending | None = None
    master, best, iterations = None, None, 0
    while ending is None:
        iterations += 1
        began = perf_counter()
        master = solve_master(study, cuts, start=master, relaxation=relaxation)
        master_s = perf_counter() - began
        screening = screen(study, master.schedule_mw)
        violated = screening.violated(by=SOLVED)
        new, longest_s = [], 0.0
        if violated and not master.feasible:
            ending = "blocked"
        elif not master.converged:
            ending = "stopped"
        elif not violated:
            ending = "converged"
        else:
            taken: Counter[int] = Counter()
            for hour, outage in violated:
                taken[hour] += 1
                if taken[hour] > _SLAVES_PER_HOUR:
                    continue
                began = perf_counter()
                cut = solve_slave(study, master.schedule_mw, hour, outage)
                longest_s = max(longest_s, perf_counter() - began)
                if cut is None:
                    ending = "blocked"
                    break
                new.append(cut)
        if ending is None and iterations >= max_iterations:
            ending = "stopped"
        cuts += new
        report(record(study, master, screening, master_s, cuts=tuple(new), longest_slave_s=longest_s))
        depth = screening.unwaived.max(axis=1).clip(0, 1e9).sum()
        if best is None or depth <= best[0] or not violated:
            best = depth, master.schedule_mw, screening
    assert best is not None
    return ending, best[1], best[2]
