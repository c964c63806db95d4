"""`solve` and `check` for a study with a `[generation]` table."""

from dataclasses import replace
from time import monotonic

from evlab.generation.adequacy import given_commitment
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.generation.record import Search
from evlab.generation.search import choose, least_violating_day
from evlab.objectives import with_scales
from evlab.quantities import Floats
from evlab.security import PASSED
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study


def solve(study: Study, options: Options) -> tuple[Outcome, Search | None]:
    """Choose the charging and whatever the study lets the units decide. There is a search if that is the commitment."""
    generation = study.generators
    if generation.time_limit_s and options.deadline == float("inf"):
        options = replace(options, deadline=monotonic() + generation.time_limit_s)
    if (on := given_commitment(generation)) is not None:
        return solve_fixed(study, on, options), None
    if study.waiver is not None and study.baseline is None:
        options.progress("finding what the generators cannot mend with no charging")
        study = replace(study, baseline=least_violating_day(study, options).study.plan)
    return choose(study, options)


def check(study: Study, schedule_mw: Floats) -> Outcome:
    """Hold the charging to a schedule, and let the units do their best for it."""
    scaled = with_scales(study)
    outcome, _ = solve(with_charging_fixed(scaled, schedule_mw), Options())
    done = replace(outcome.study, aggregators=study.aggregators, energy=study.energy)
    status = outcome.screening.status if outcome.status in PASSED else "insecure"
    return Outcome(done, schedule_mw, status, outcome.screening)
