"""The loop under every solver: model the problem near a schedule, solve the model, and try the answer in AC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evlab.limits import SOLVED
from evlab.quantities import HOURS, Floats
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import Response, find_prices
from evlab.solvers.model import (
    INTACT_DAY,
    PENALTY,
    Point,
    build_model,
    cost_range,
    evaluate,
    hourly_weights,
    overshoots,
)
from evlab.solvers.tangents import NO_LIMIT, Rows, join
from evlab.study import Study

MAX_STEPS = 300
_FLAT = 1e-8  # a step that promises less than this is not worth taking
_MEMORY = 20  # earlier points whose planes and rows stay in the model

State = tuple[int, int]  # hour, outage


@dataclass(frozen=True, eq=False)
class Descent:
    """Where the loop ended, and what a later run needs to carry on from there."""

    schedule_mw: Floats  # (hours, aggregators)
    converged: bool
    feasible: bool  # it keeps the limits and cuts that it was given
    steps: int  # models solved
    responses: tuple[tuple[Response, ...], ...]  # with relaxation: for each model, the prices tried
    price: Floats | None
    energy: EnergyRows
    points: tuple[Point, ...]


def descend(
    study: Study,
    *,
    relaxation: bool,
    fixed: Rows | None = None,
    start: Descent | None = None,
    find_states: Callable[[Floats, list[State]], list[State]] | None = None,
    max_steps: int = MAX_STEPS,
) -> Descent:
    """Minimise the total (1) within the intact grid's limits and any `fixed` rows.

    `find_states(schedule, states)` may name more (hour, outage) pairs whose limits are to hold too.
    """
    weights, states = hourly_weights(study), list(INTACT_DAY)
    energy, price = (start.energy, start.price) if start else (energy_rows(study), None)
    others = list(start.points) if start else []
    schedule = start.schedule_mw if start else np.clip(study.forecast_mw, study.min_mw, study.max_mw)
    if find_states:
        states += find_states(schedule, states)
    centre, tangents = evaluate(study, weights, schedule, states)
    fixed = _with_edges(fixed, centre)
    damping, worth = np.zeros(HOURS), 0.0  # worth: the cost that one tolerance less of violation justifies
    penalty, raised = PENALTY, False
    responses, converged, steps = [], False, 0

    def violation(point: Point) -> Floats:
        assert fixed is not None
        return np.maximum(point.worst, fixed.worst(point.schedule_mw, len(states)))

    while steps < max_steps:
        steps += 1
        model = build_model(study, weights, centre, tangents, others, fixed, damping, penalty)
        try:
            if relaxation:
                known = np.zeros(0) if price is None else price
                response, tried = find_prices(model, energy, np.pad(known, (0, len(energy.equal) - len(known))))
                schedule, price = response.schedule_mw, response.price
                responses.append(tuple(tried))
            else:
                schedule = solve_jointly(model, energy)
        except ArithmeticError:  # a model too ill-conditioned to solve: start a plainer one
            if damping.min() > 1e3:
                break
            others, damping = [], 4 * damping + 1
            continue

        dearer, left = model.cost(schedule).sum(), model.limits.worst(schedule, len(states)).sum()
        safer = violation(centre).sum() - left
        stuck = left > SOLVED
        allowed = energy.met_by(centre.schedule_mw)
        settled = dearer > -_FLAT and safer < SOLVED / 10
        if allowed and (safer - dearer / penalty < 1e-4 * left if stuck else settled):
            if left > SOLVED / 10 and not raised:  # it may have been cheaper to pass a limit: make that impossible
                penalty, raised = max(penalty, cost_range(study, weights, centre) / (SOLVED / 10)), True
                continue
            energy, before = add_vehicle_rows(study, energy, centre.schedule_mw), energy
            if converged := energy is before:
                break
            continue

        if find_states and (found := find_states(schedule, states)):
            states += found
            centre, tangents = evaluate(study, weights, centre.schedule_mw, states)
        trial, trial_tangents = evaluate(study, weights, schedule, states)
        fixed = _with_edges(fixed, trial)

        # Judge the step by true cost and true violation, weighed so that the model's own step counts as a gain.
        if stuck:
            worth = penalty
        elif allowed and safer > 1e-6:
            worth = min(max(worth, 2 * dearer / safer), penalty)
        gain = centre.cost - trial.cost + worth * (violation(centre).sum() - violation(trial).sum())
        if gain > 0 or not allowed:
            others.append(centre)
            centre, tangents, damping = trial, trial_tangents, damping / 2
        else:
            others.append(trial)
            misled = overshoots(centre, trial)
            misled[trial.rows.hour[tangents.overshooting(trial.rows) & (trial.worst[trial.rows.state] > 0)]] = True
            damping = np.where(misled, 4 * damping + 1, damping)
        del others[:-_MEMORY]

    feasible = bool(violation(centre).max() <= SOLVED)
    return Descent(centre.schedule_mw, converged, feasible, steps, tuple(responses), price, energy, tuple(others))


def _with_edges(fixed: Rows | None, point: Point) -> Rows:
    """An edge of voltage collapse is seen only from beyond it, so its row is kept for good."""
    edges = point.rows.only(point.rows.limit == NO_LIMIT)
    return edges if fixed is None else join(fixed, edges)
