"""`check` and `solve`: from a study to a result. The status always comes from a full AC check of the schedule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic

from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.generation import scheduling
from evlab.generation.search_log import Search
from evlab.grid import Grid, is_stale
from evlab.model.problem import Extra
from evlab.objectives import objectives, scales, with_scales
from evlab.quantities import Floats
from evlab.readers.studies.arguments import check_options, check_supported, given_schedule, overridden
from evlab.readers.studies.record import EXTRA_NOTE
from evlab.result import Result
from evlab.security import screen
from evlab.solvers.optimise import Method, Options, Outcome, optimise, without_solver_notes
from evlab.solvers.ranges import with_ranges
from evlab.study import Energy, Scaling, Study


def check(study: Study, schedule: ArrayLike | None = None) -> Result:
    """Check the forecast, or a schedule in MW of shape (hours, aggregators), against every studied outage.

    The units, batteries and farms first do for that schedule whatever the study lets them.
    """
    schedule_mw, study = given_schedule(study, schedule), _prepared(study, Options())
    if study.generation is not None or study.resources:
        return _result(scheduling.check(study, schedule_mw), "check")
    screening = screen(study, schedule_mw)
    return _result(Outcome(study, schedule_mw, screening.status, screening), "check")


def solve(
    study: Study,
    *,
    method: Method = "benders",
    security: bool = True,
    energy: Energy | None = None,
    weights: Sequence[float] | None = None,
    scaling: Scaling | None = None,
    relaxation: bool = True,
    max_iterations: int | None = None,
    progress: Callable[[str], None] | None = None,
    time_limit_s: float | None = None,
    extra: Extra | None = None,
) -> Result:
    """Find the best schedule. `energy`, `weights` and `scaling` override the study's own.

    Without `security`, only the intact grid's limits hold. Without `relaxation`, the Benders master keeps (5) as a
    constraint. `max_iterations` limits Benders iterations, or else the convex models solved. `progress` is given
    a line of text as work is done. After `time_limit_s` seconds, the best answer so far is returned.

    `extra` is called with each `evlab.model.Problem`, and may add constraints and terms to it. With `extra`, a
    `[generation]` table, curtailment, a battery or discharge, IPOPT solves the study whatever `method` says, and
    `max_iterations` limits its rounds.
    """
    check_options(method, max_iterations, time_limit_s)
    if extra is not None and not callable(extra):
        raise InputError(f"extra is {extra!r}; give a function that takes the problem.")
    deadline = monotonic() + (time_limit_s or math.inf)
    options = Options(method, security, relaxation, max_iterations, progress or Options.progress, deadline, extra)
    study = _prepared(overridden(study, energy, weights, scaling, own_terms=extra is not None), options)
    search = None
    if study.generation or study.resources or study.discharges or extra or method == "ipopt":
        method, (outcome, search) = "ipopt", scheduling.solve(study, options)
    else:
        outcome = optimise(study, options)
    return _result(outcome, method if security else "no-security", search, extra)


def check_as_decided(study: Study, schedule_mw: Floats, decided: Study, method: str = "check") -> Result:
    """Check a schedule while the units, batteries and farms do what they did in the solved study `decided`."""
    study = replace(with_scales(_prepared(study, Options())), plan=decided.plan, baseline=decided.baseline)
    screening = screen(study, schedule_mw)
    return _result(Outcome(study, schedule_mw, screening.status, screening), method)


def _result(outcome: Outcome, method: str, search: Search | None = None, extra: Extra | None = None) -> Result:
    study, schedule_mw, sizes = outcome.study, outcome.schedule_mw, tuple(scales(outcome.study).tolist())
    values = objectives(replace(study, fixed_scales=sizes), schedule_mw)
    if outcome.extra is not None:
        values = replace(values, total=values.total + outcome.extra, more=values.more | {"extra": outcome.extra})
    if extra is not None:
        study = replace(study, notes=(*study.notes, EXTRA_NOTE))
    found = outcome.status, method, schedule_mw, values, sizes, outcome.screening, outcome.history, search
    return Result(study, *found, extra=extra, blocking=outcome.blocking)


def _prepared(study: Study, options: Options) -> Study:
    """Drop what an earlier solve left, take in any change to the net, and find the ranges if it scales by them."""
    check_supported(study)
    study = without_solver_notes(study)
    if study.plan is not None and (study.plan.resource_mw is not None or study.plan.v2g_mw is not None):
        study = replace(study, plan=replace(study.plan, resource_mw=None, v2g_mw=None))
    if is_stale(study.grid):
        study = replace(study, grid=Grid.from_net(study.net))
    unscaled = study.scaling == "range" and study.fixed_scales is None
    return with_ranges(study, options.progress, options.deadline) if unscaled else study
