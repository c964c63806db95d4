"""Every solve that the paper's figures, table and claims rest on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from evlab.api import check, solve
from evlab.errors import InputError
from evlab.powerflow import power_flow
from evlab.result import Result
from evlab.solvers.history import Iteration
from evlab.study import Study

SINGLE_OBJECTIVES = {"f1": (1, 0, 0), "f2": (0, 1, 0), "f3": (0, 0, 1)}


@dataclass(frozen=True)
class Timings:
    """Wall-clock seconds, each the best of `repeats` runs that follow a warm-up."""

    repeats: int
    relaxed_s: float  # the no-security master, with Lagrangian relaxation
    joint_s: float  # the same, with (5) kept as a constraint
    benders_s: float  # a whole secure solve
    direct_s: float
    slave_s: tuple[float, ...]  # the longest slave of each Benders iteration; 0 where none was needed


@dataclass(frozen=True, eq=False)
class Runs:
    """One study, solved in each of the ways that the paper compares."""

    study: Study
    forecast: Result  # the paper's predicted charging
    no_security: Result
    secure: Result  # the paper's proposed method, and the portfolio row of Table 1
    f1: Result  # secure, for voltage alone
    f2: Result  # losses alone
    f3: Result  # deviation alone
    joint: Result  # `no_security` without relaxation
    direct: Result  # `secure` without decomposition
    timings: Timings

    @property
    def rows(self) -> dict[str, Result]:
        """The four schedules of Table 1 and Figure 9."""
        return {"f1": self.f1, "f2": self.f2, "f3": self.f3, "portfolio": self.secure}

    @property
    def cuts(self) -> list[int]:
        """The cuts of each Benders iteration."""
        return [len(iteration.cuts) for iteration in _masters(self.secure)]


def run_case_study(study: Study, repeats: int = 3, progress: Callable[[str], None] | None = None) -> Runs:
    """Solve and time a study under the paper's energy rule (5). One with no secure schedule is refused."""
    if repeats < 1:
        raise InputError(f"repeats is {repeats}; give 1 or more.")
    study, say = replace(study, energy="total"), progress or (lambda line: None)
    if not study.outages:
        raise InputError(f"{study.name}: no outage is studied, so the paper's comparison has nothing to show.")
    if not (solved := power_flow(study, study.forecast_mw).solved).all():
        raise InputError(
            f"{study.name}: the intact grid has no power flow solution under the forecast in hour {solved.argmin()}, "
            "and the figures compare every schedule with the forecast. Use fewer vehicles or less load."
        )

    say("solving with and without security")
    secure = _usable(solve(study), "the secure solve")
    no_security = _usable(solve(study, security=False), "the solve without security")
    say("solving for each objective alone")
    single = {name: _usable(solve(study, weights=w), f"the solve for {name}") for name, w in SINGLE_OBJECTIVES.items()}
    say("solving without relaxation and without decomposition")
    joint, direct = solve(study, security=False, relaxation=False), solve(study, method="direct")
    say(f"timing each method, best of {repeats}")
    return Runs(
        study, check(study), no_security, secure, **single, joint=joint, direct=direct, timings=_time(study, repeats)
    )


def _usable(result: Result, what: str) -> Result:
    if result.status in ("infeasible", "not_converged"):
        raise InputError(
            f"{result.study.name}: {what} ended as {result.status}, so there is nothing to compare with the paper. "
            f"{result.message} Get `evlab solve` to succeed on this study first."
        )
    return result


def _time(study: Study, repeats: int) -> Timings:
    """The methods take turns, so that a busy spell on the machine falls on them all."""
    seconds, slaves = [], []
    for _ in range(repeats):
        masters = [solve(study, security=False, relaxation=relax).history[0].master_s for relax in (True, False)]
        began = perf_counter()
        secure = solve(study)
        between = perf_counter()
        solve(study, method="direct")
        seconds.append([*masters, between - began, perf_counter() - between])
        slaves.append([iteration.longest_slave_s for iteration in _masters(secure)])
    relaxed, joint, benders, direct = np.min(seconds, axis=0).tolist()
    return Timings(repeats, relaxed, joint, benders, direct, tuple(np.min(slaves, axis=0).tolist()))


def _masters(result: Result) -> list[Iteration]:
    """A direct solve follows the Benders iterations when their cuts leave no schedule."""
    return [iteration for iteration in result.history if iteration.solver == "master"]
