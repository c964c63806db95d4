"""`solve` and `check` by IPOPT, with whatever the study lets its units and resources decide."""

from dataclasses import replace
from time import monotonic

from evlab.generation.adequacy import check_timing, given_commitment
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.generation.search import choose, waiver_baseline
from evlab.generation.search_log import Search
from evlab.objectives import with_scales
from evlab.quantities import Floats
from evlab.security import PASSED
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study


def solve(study: Study, options: Options) -> tuple[Outcome, Search | None]:
    """Choose the charging and whatever the study lets the units decide. There is a search if that is the commitment."""
    options = _timed(study, options)
    if given_commitment(study) is None:
        check_timing(study, options.deadline)
    return _solve(study, options)


def check(study: Study, schedule_mw: Floats) -> Outcome:
    """Hold the charging to a schedule, and let the units do their best for it."""
    options = _timed(study, Options())
    if given_commitment(study) is None:
        check_timing(study, options.deadline)
    outcome, _ = _solve(with_charging_fixed(with_scales(study), schedule_mw), options)
    done = replace(outcome.study, aggregators=study.aggregators, energy=study.energy)
    status = outcome.screening.status if outcome.status in PASSED else "insecure"
    return Outcome(done, schedule_mw, status, outcome.screening)


def _solve(study: Study, options: Options) -> tuple[Outcome, Search | None]:
    commitment = study.generation.commitment if study.generation else "all_on"
    may_stop = not isinstance(commitment, str) or commitment != "all_on"
    # A table counts its waivers from the same day as a search does, so a chosen commitment can be given back.
    if may_stop and study.waiver is not None and study.baseline is None:
        options.progress("finding what the generators cannot correct with no charging")
        study = replace(study, baseline=waiver_baseline(study, options).study.plan)
    if (on := given_commitment(study)) is not None:
        return solve_fixed(study, on, options), None
    return choose(study, options)


def _timed(study: Study, options: Options) -> Options:
    """The study's own time limit holds unless the caller has set one."""
    if (limit_s := study.generation and study.generation.time_limit_s) and options.deadline == float("inf"):
        return replace(options, deadline=monotonic() + limit_s)
    return options
