"""Every solve that the paper's figures, table and claims rest on."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from time import perf_counter

import numpy as np

from evlab.api import check, solve
from evlab.dispatch import running
from evlab.errors import InputError
from evlab.generation.adequacy import given_commitment
from evlab.generators import Commitment
from evlab.powerflow import power_flow
from evlab.quantities import DAY_H, Bools
from evlab.result import Result
from evlab.solvers.benders import Iteration
from evlab.study import Study

SINGLE_OBJECTIVES = {"f1": (1, 0, 0), "f2": (0, 1, 0), "f3": (0, 0, 1)}
ROW_NAMES = {"f1": "voltage alone", "f2": "losses alone", "f3": "deviation alone", "portfolio": "the weighted sum"}
_JOINT_LIMIT_S = 120


@dataclass(frozen=True)
class Timings:
    """Wall-clock seconds, each the best of `repeats` runs."""

    repeats: int
    relaxed_s: float  # the no-security master, with Lagrangian relaxation
    joint_s: float  # the same, with (5) kept as a constraint
    benders_s: float  # a whole secure solve
    direct_s: float
    slave_s: tuple[float, ...]  # the longest subproblem of each Benders iteration; 0 where none was needed


@dataclass(frozen=True, eq=False)
class Runs:
    """One study, solved in each of the ways that the paper compares."""

    study: Study
    forecast: Result  # the paper's predicted charging
    no_security: Result
    secure: Result  # the paper's proposed method, and the row of Table 1 for the weighted sum
    f1: Result  # secure, for voltage alone
    f2: Result  # losses alone
    f3: Result  # deviation alone
    joint: Result  # `no_security` without relaxation
    direct: Result  # `secure` without decomposition
    timings: Timings
    together: Result | None = None  # the commitment chosen with the charging, if the study chooses one

    @property
    def rows(self) -> dict[str, Result]:
        """The four schedules of Table 1 and Figure 9."""
        return {"f1": self.f1, "f2": self.f2, "f3": self.f3, "portfolio": self.secure}

    @property
    def distance_mw(self) -> dict[str, float]:
        """How far aggregator 1's curve under f1, f2 and f3 is from the weighted sum's, as a root mean square."""
        apart = {name: (self.rows[name].schedule_mw - self.secure.schedule_mw)[:, 0] for name in SINGLE_OBJECTIVES}
        return {name: float(np.sqrt(np.mean(mw**2))) for name, mw in apart.items()}

    @property
    def by_ipopt(self) -> bool:
        """Whether generators take part. IPOPT then makes every solve, and the paper's method is not put to the test."""
        return self.study.generation is not None

    @property
    def cuts(self) -> list[int]:
        """The cuts of each Benders iteration."""
        return [len(iteration.cuts) for iteration in _masters(self.secure)]


class NoComparisonError(InputError):
    """The study lacks one of the schedules that the paper compares."""

    def __init__(self, study: Study, reason: str, remedy: str) -> None:
        super().__init__(f"{study.name}: {reason}, so there is nothing to compare with the paper. {remedy}")
        self.reason = reason


def run_case_study(study: Study, repeats: int = 3, progress: Callable[[str], None] | None = None) -> Runs:
    """Solve and time a study under the paper's energy rule (5). One with no secure schedule is refused."""
    if repeats < 1:
        raise InputError(f"repeats is {repeats}; give 1 or more.")
    say = progress or (lambda line: None)
    say("solving in each of the ways that the paper compares")
    runs = run_once(study)
    if not runs.by_ipopt:
        say(f"timing each method, best of {repeats}")
        tries = [astuple(_race(runs.study)[1])[1:] for _ in range(repeats)]
        *seconds, slave_s = (np.min(each, axis=0).tolist() for each in zip(*tries, strict=True))
        relaxed_s, joint_s, benders_s, direct_s = seconds
        return replace(runs, timings=Timings(repeats, relaxed_s, joint_s, benders_s, direct_s, tuple(slave_s)))
    if not _chooses_commitment(study):
        return runs
    say("choosing the commitment together with the charging")
    return replace(runs, together=solve(_committed(runs.study, "joint"), time_limit_s=_JOINT_LIMIT_S))


def run_once(study: Study) -> Runs:
    """Make each solve once. The timings are those of these solves, with no warm-up.

    As in the paper, a commitment is chosen in advance, and every solve holds it. A cost stays in every solve too:
    without it, nothing would say what the units do when only the deviation counts.
    """
    beyond = {
        f"it has {study.horizon}": study.horizon.steps != DAY_H,
        "it has a battery or curtailment": study.resources,
        "its vehicles discharge": study.discharges,
        "it has a bill_weight": study.bill_weight,
    }
    for reason in (reason for reason, applies in beyond.items() if applies):
        raise NoComparisonError(study, reason, "Leave that out, or use `evlab solve`.")
    if not study.outages:
        raise NoComparisonError(study, "no outage is studied", "It needs a branch whose loss leaves the grid whole.")
    if not (solved := power_flow(study, study.forecast_mw).solved).all():
        reason = f"the base case has no power flow solution under the forecast in hour {solved.argmin()}"
        raise NoComparisonError(study, reason, "Use fewer vehicles or less load.")
    study = replace(study, energy="total")
    if _chooses_commitment(study):
        chosen = _usable(solve(_committed(study, "in_advance")), "the choice of a commitment")
        study = _committed(study, running(chosen.study))
    forecast = check(study)
    study = replace(study, fixed_scales=forecast.study.fixed_scales)  # ranges are found once, and are not timed
    results, timings = _race(study)
    for name, weights in SINGLE_OBJECTIVES.items():
        results[name] = _usable(solve(study, weights=weights), f"the solve for {ROW_NAMES[name]}")
    return Runs(study, forecast, **results, timings=timings)


def ending(result: Result) -> str:
    """A status in words: "not converged"."""
    return result.status.replace("_", " ")


def _chooses_commitment(study: Study) -> bool:
    return study.generation is not None and given_commitment(study) is None


def _committed(study: Study, commitment: Commitment | Bools) -> Study:
    return replace(study, generation=replace(study.generators, commitment=commitment))


def _race(study: Study) -> tuple[dict[str, Result], Timings]:
    """Each method and its rival. They take turns, so that a busy spell on the machine falls on them all.

    IPOPT has no rival, so each of its two results stands for both.
    """
    rivals = study.generation is None
    began = perf_counter()
    secure = _usable(solve(study), "the secure solve")
    between = perf_counter()
    direct = solve(study, method="direct") if rivals else secure
    benders_s, direct_s = between - began, perf_counter() - between
    relaxed = _usable(solve(study, security=False), "the solve without security")
    joint = solve(study, security=False, relaxation=False) if rivals else relaxed
    slave_s = tuple(iteration.longest_slave_s for iteration in _masters(secure))
    timings = Timings(1, relaxed.history[0].master_s, joint.history[0].master_s, benders_s, direct_s, slave_s)
    return {"secure": secure, "direct": direct, "no_security": relaxed, "joint": joint}, timings


def _usable(result: Result, what: str) -> Result:
    if result.status in ("infeasible", "not_converged"):
        remedy = f"{result.message} Get `evlab solve` to succeed on this study first."
        raise NoComparisonError(result.study, f"{what} ended as {ending(result)}", remedy)
    return result


def _masters(result: Result) -> list[Iteration]:
    """A direct solve follows the Benders iterations when their cuts leave no schedule."""
    return [iteration for iteration in result.history if iteration.solver == "master"]
