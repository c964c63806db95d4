"""The loop under every solver: evaluate a schedule, build a model there, solve the model, try the step, judge it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from evlab.limits import KEPT, SOLVED
from evlab.quantities import HOURS, Floats
from evlab.solvers.energy import EnergyRows, add_lever_rows, add_vehicle_rows, energy_rows
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import Response, find_prices
from evlab.solvers.levers import first_decisions, settle
from evlab.solvers.model import INTACT_DAY, PENALTY, Model, Point, build_model, cost_range, evaluate, hourly_weights
from evlab.solvers.tangents import NO_LIMIT, Rows, Tangents, join
from evlab.study import Study

MAX_STEPS = 300
_FLAT = 1e-8  # a step that promises less than this is not worth taking
_MEMORY = 20  # earlier points whose planes and rows stay in the model
_PATIENCE = 6  # with levers, the steps in a row that may gain next to nothing

State = tuple[int, int]  # hour, outage
FindStates = Callable[[Floats, list[State]], list[State]]


class Promise(NamedTuple):
    """What a model says of its best schedule, beside the centre."""

    dearer: float
    safer: float  # in tolerances, summed over the states
    left: float  # the violation that remains
    mendable: float  # the centre's largest violation among the states that the schedule cures


@dataclass(frozen=True, eq=False)
class Descent:
    """Where the loop ended, and what a later run needs to carry on from there."""

    schedule_mw: Floats  # (hours, decisions)
    converged: bool
    feasible: bool  # it keeps the limits and cuts that it was given
    steps: int  # models solved
    responses: tuple[tuple[Response, ...], ...]  # with relaxation: for each model, the prices tried
    price: Floats | None
    energy: EnergyRows
    points: tuple[Point, ...]
    model: Model  # the last one
    gradient: Floats  # (hours, decisions) of every term but the deviation
    damping: Floats
    stuck: bool  # not even the last model could keep its limits


def descend(
    study: Study,
    *,
    relaxation: bool,
    fixed: Rows | None = None,
    start: Descent | None = None,
    find_states: FindStates | None = None,
    max_steps: int = MAX_STEPS,
    deadline: float = math.inf,
) -> Descent:
    """Minimise the total (1) within the intact grid's limits and any `fixed` rows.

    `find_states(schedule, states)` may name more (hour, outage) pairs whose limits are to hold too.
    """
    loop, converged, steps = _Loop(study, fixed, start, find_states), False, 0
    promise = Promise(0.0, 0.0, 0.0, 0.0)
    while not converged and steps < max_steps and (not steps or monotonic() < deadline):
        steps += 1
        model = loop.build_model()
        try:
            schedule = loop.solve_model(model, relaxation)
        except ArithmeticError:  # a model too ill-conditioned to solve: start a plainer one
            if loop.damping.min() > 1e3:
                break
            loop.others, loop.damping = [], 4 * loop.damping + 1
            continue
        promise = loop.promise(model, schedule)
        if loop.is_at_rest(promise):
            converged = loop.is_finished(promise)
        else:
            loop.judge(model, schedule, promise, *loop.try_step(schedule))
    feasible = bool(loop.violation(loop.centre).max() <= SOLVED)
    learnt = tuple(loop.responses), loop.price, loop.energy, tuple(loop.others), model, loop.centre.gradient
    return Descent(loop.centre.schedule_mw, converged, feasible, steps, *learnt, loop.damping, promise.left > SOLVED)


class _Loop:
    """The best point so far (the centre), and what the loop has learnt around it."""

    def __init__(self, study: Study, fixed: Rows | None, start: Descent | None, find_states: FindStates | None) -> None:
        self.study, self.weights, self.find_states = study, hourly_weights(study), find_states
        self.energy, self.price = (start.energy, start.price) if start else (energy_rows(study), None)
        self.others, self.states = list(start.points if start else ()), list(INTACT_DAY)
        self.responses: list[tuple[Response, ...]] = []
        self.damping = np.minimum(start.damping, 1) if start and study.has_levers else np.zeros(HOURS)
        self.penalty, self.raised, self.idle = PENALTY / (100 if study.has_levers else 1), False, 0
        self.worth = 0.0  # the cost that one tolerance less of violation justifies
        schedule = start.schedule_mw if start else first_decisions(study)
        if find_states:
            self.states += find_states(schedule, self.states)
        self.centre, self.tangents = evaluate(study, self.weights, schedule, self.states)
        self.fixed = _edges(self.centre) if fixed is None else join(fixed, _edges(self.centre))

    def violation(self, point: Point) -> Floats:
        return np.maximum(point.worst, self.fixed.worst(point.schedule_mw, len(self.states)))

    def build_model(self) -> Model:
        known = self.centre, self.tangents, self.others, self.fixed
        return build_model(self.study, self.weights, *known, self.damping, self.penalty)

    def solve_model(self, model: Model, relaxation: bool) -> Floats:
        """The model's best schedule, solved again for as long as it breaks a row that the levers name."""
        while True:
            if relaxation:
                known = np.zeros(0) if self.price is None else self.price
                response, tried = find_prices(model, self.energy, np.pad(known, (0, len(self.energy) - len(known))))
                self.responses.append(tuple(tried))
                schedule, self.price = response.schedule_mw, response.price
            else:
                schedule, self.price = solve_jointly(model, self.energy)
            self.energy, before = add_lever_rows(self.study, self.energy, schedule), self.energy
            if self.energy is before:
                return schedule

    def promise(self, model: Model, schedule: Floats) -> Promise:
        now, left = self.violation(self.centre), model.limits.worst(schedule, len(self.states))
        return Promise(model.cost(schedule).sum(), (now - left).sum(), left.sum(), now[left <= SOLVED].max(initial=0))

    def is_at_rest(self, promise: Promise) -> bool:
        """Whether the step is not worth trying. With levers, kinks can keep promises open that no step redeems."""
        (dearer, safer, left, mendable), levers = promise, self.study.has_levers
        if left <= SOLVED:
            flat = (dearer > -_FLAT * (10 if levers else 1) or self.idle > _PATIENCE) and safer < SOLVED / 10
        elif levers:
            flat = safer - dearer / self.penalty < 2e-3 * left or self.idle > _PATIENCE
            self.damping = self.damping * 4 + 1 if flat else self.damping  # short steps only mend, and break nothing
            flat = flat and mendable < KEPT / 2
        else:
            flat = safer - dearer / self.penalty < 1e-4 * left
        return self.energy.met_by(self.centre.schedule_mw) and (flat or self.idle > 3 * _PATIENCE)

    def is_finished(self, promise: Promise) -> bool:
        """At rest, either finish or make the problem stricter: a higher penalty, or rows that the vehicles need."""
        far = self.study.has_levers and promise.left * self.penalty > 0.1
        if promise.left > SOLVED / 10 and not (self.raised or far):  # passing a limit may have been cheaper
            beyond = 0.0 if self.study.has_levers else cost_range(self.study, self.weights, self.centre) / (SOLVED / 10)
            self.penalty = max(PENALTY, beyond)
            self.raised = True
            return False
        self.energy, before = add_vehicle_rows(self.study, self.energy, self.centre.schedule_mw), self.energy
        return self.energy is before

    def try_step(self, schedule: Floats) -> tuple[Point, Tangents]:
        """Run the power flows of the model's schedule, in any newly violated states too."""
        schedule = settle(self.study, schedule, self.centre.schedule_mw, self.energy)
        if self.find_states and (found := self.find_states(schedule, self.states)):
            self.states += found
            self.centre, self.tangents = evaluate(self.study, self.weights, self.centre.schedule_mw, self.states)
        trial, tangents = evaluate(self.study, self.weights, schedule, self.states)
        self.fixed = join(self.fixed, _edges(trial))
        return trial, tangents

    def judge(self, model: Model, schedule: Floats, promise: Promise, trial: Point, tangents: Tangents) -> None:
        """Keep the trial if it gains in true cost and violation, weighed so that the model's own step is a gain."""
        centre, allowed = self.centre, self.energy.met_by(self.centre.schedule_mw)
        dearer, safer, left, _ = promise
        if left > SOLVED:
            self.worth = self.penalty
        elif allowed and safer > 1e-6:
            self.worth = min(
                max(self.worth / (1 + self.study.has_levers * (not self.idle)), 2 * dearer / safer), self.penalty
            )
        gain = centre.cost - trial.cost + self.worth * (self.violation(centre).sum() - self.violation(trial).sum())
        lost = (trial.unsolved - centre.unsolved).sum() if self.study.has_levers else 0
        keep = not allowed or (lost < 0 if lost else gain > 0)
        if self.study.has_levers:
            self.damping = self.fitted_damping(model, schedule, trial, keep)
        elif keep:
            self.damping = self.damping / 2
        else:
            misled, rows = trial.overshoots(centre), trial.rows
            misled[rows.hour[self.tangents.overshooting(rows) & (trial.worst[rows.state] > 0)]] = True
            self.damping = np.where(misled, 4 * self.damping + 1, self.damping)
        self.others = [*self.others, centre if keep else trial][-(4 if self.study.has_levers else _MEMORY) :]
        useful = keep and (not allowed or lost or gain > 100 * _FLAT + 1e-3 * self.worth * left)
        self.idle = 0 if useful or not self.study.has_levers else self.idle + 1
        if keep:
            self.centre, self.tangents = trial, tangents

    def fitted_damping(self, model: Model, schedule: Floats, trial: Point, kept: bool) -> Floats:
        """Levers are too many for planes to learn the curvature. So each hour is damped by how far its model erred."""
        hour, step = np.array(self.states)[:, 0], schedule - model.centre_mw
        before, after, left = (
            np.bincount(hour, each, HOURS)
            for each in (self.violation(self.centre), self.violation(trial), model.limits.worst(schedule, len(hour)))
        )
        assert self.price is not None
        priced = (np.tensordot(self.price, self.energy.member[: len(self.price)], 1) * step).sum(axis=1)
        promised = np.maximum(self.worth * (before - left) - model.cost(schedule) - priced, 0) + _FLAT
        error = trial.hourly_cost - self.centre.hourly_cost - model.cost(schedule) + self.worth * (after - left)
        error[trial.unsolved > self.centre.unsolved] = np.inf
        needed = np.minimum(2 * error, 2 * promised) / np.maximum((model.stiffness * step**2).sum(axis=1), 1e-300)
        poor = error > (0.6 if kept else 0.3) * promised + _FLAT
        eased = self.damping / np.where(kept & (error < 0.25 * promised), 3, 1)
        return np.where(
            poor, np.clip(self.damping + needed, 2 * self.damping, 20 * self.damping + 10).clip(0, 1e9), eased
        )


def _edges(point: Point) -> Rows:
    """An edge of voltage collapse is seen only from beyond it, so its row is kept for good."""
    return point.rows.only(point.rows.limit == NO_LIMIT)
