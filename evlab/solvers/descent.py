"""The loop under the master and `direct`: build a convex model at a schedule, solve it, try the step, judge it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Literal

import numpy as np

from evlab.limits import SOLVED
from evlab.quantities import Floats
from evlab.security import Screener, Screening
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import Response, find_prices
from evlab.solvers.model import PENALTY, Point, build_model, cost_range, evaluate, hourly_weights, intact_states
from evlab.solvers.tangents import Rows, Tangents, join
from evlab.study import Study

MAX_STEPS = 300
FLAT = 1e-8  # a step whose predicted decrease is less than this is not worth taking
MOST_PER_HOUR = 12  # once an hour has this many states in the model, only its very worst is added
_MEMORY = 20  # earlier points whose planes and rows stay in the model
_MOST_DAMPING = 1e3  # a model that cannot be solved even with this much is given up

State = tuple[int, int]  # hour, outage
Watch = Callable[[Screening], None]
Stop = Literal["time limit", "iteration limit", "failure"]  # why a solve ended before it converged


@dataclass(frozen=True, eq=False)
class Step:
    """A model's best schedule, and what the model predicts for it."""

    schedule_mw: Floats
    cost_rise: float  # from the centre
    violation_fall: float  # in tolerances, summed over the states
    left: float  # the violation that remains


@dataclass(frozen=True, eq=False)
class Descent:
    """Where the loop ended."""

    schedule_mw: Floats  # (hours, aggregators)
    converged: bool
    feasible: bool  # it keeps the limits and cuts that it was given
    steps: int  # models solved
    responses: tuple[tuple[Response, ...], ...]  # with relaxation: for each model, the multipliers tried
    energy: EnergyRows  # a later run starts from these rows, and lesson 8 adds to them
    loop: "Loop"  # what else a later run needs to carry on from here
    stop: Stop | None = None

    def screening(self) -> Screening:
        """The full AC N-1 check of the schedule."""
        return self.loop.screener.full(self.schedule_mw)


class Loop:
    """Minimises the total (1) within the base case's limits and any `fixed` rows.

    It holds the best point so far, the centre, and what it has learnt around it. With `watch`, every trial is screened
    and reported, and the limits of the violated states hold too.
    """

    def __init__(
        self, study: Study, fixed: Rows | None = None, start: Descent | None = None, watch: Watch | None = None
    ):
        self.study, self.watch = study, watch
        self.weights = hourly_weights(study)
        self.states = intact_states(study)
        self.energy = start.energy if start else energy_rows(study)
        self.screener: Screener = start.loop.screener if start else Screener(study)
        self.price: Floats = start.loop.price if start else np.zeros(0)
        self.others: list[Point] = start.loop.others if start else []
        self.responses: list[tuple[Response, ...]] = []
        self.damping = np.zeros(study.horizon.steps)
        self.penalty, self.penalty_raised = PENALTY, False
        self.worth = 0.0  # the cost that one tolerance less of violation justifies

        schedule = start.schedule_mw if start else np.clip(study.forecast_mw, study.min_mw, study.max_mw)
        self.add_states(self.screener.rough, schedule)
        self.centre, self.tangents = evaluate(study, self.weights, schedule, self.states)
        edges = self.centre.rows.edges()
        self.fixed = edges if fixed is None else join(fixed, edges)

    def descend(self, relaxation: bool, max_steps: int = MAX_STEPS, deadline: float = math.inf) -> Descent:
        """Take steps until the model predicts no further gain."""
        converged, steps = False, 0
        stop: Stop | None = None
        while not converged and stop is None:
            if monotonic() >= deadline:
                stop = "time limit"
            elif steps >= max_steps:
                stop = "iteration limit"
            else:
                steps += 1
                try:
                    converged = self.advance(self.solve_model(relaxation))
                except ArithmeticError:  # a model too ill-conditioned to solve: start a plainer one
                    stop = "failure" if self.damping.min() > _MOST_DAMPING else None
                    self.others, self.damping = [], 4 * self.damping + 1
        schedule_mw, feasible = self.centre.schedule_mw, bool(self.violation(self.centre).max() <= SOLVED)
        return Descent(schedule_mw, converged, feasible, steps, tuple(self.responses), self.energy, self, stop)

    def solve_model(self, relaxation: bool) -> Step:
        """Build the model at the centre, and solve it by Lagrangian relaxation (11) or whole."""
        model = build_model(
            self.study, self.weights, self.centre, self.tangents, self.others, self.fixed, self.damping, self.penalty
        )
        if relaxation:
            start = np.pad(self.price, (0, len(self.energy) - len(self.price)))
            response, tried = find_prices(model, self.energy, start)
            self.responses.append(tuple(tried))
            schedule, self.price = response.schedule_mw, response.price
        else:
            schedule, self.price = solve_jointly(model, self.energy)
        left = model.limits.worst(schedule, len(self.states)).sum()
        return Step(schedule, model.cost(schedule).sum(), self.violation(self.centre).sum() - left, left)

    def advance(self, step: Step) -> bool:
        """Try a step that is worth trying. Otherwise say whether the centre is the answer."""
        if not (self.energy.met_by(self.centre.schedule_mw) and self.is_flat(step)):
            self.judge(step, *self.try_step(step.schedule_mw))
            return False
        if self.make_stricter(step):
            return False
        return not (self.screener.large and self.widen(self.screener.full, self.centre.schedule_mw))

    def is_flat(self, step: Step) -> bool:
        """Whether the step gains too little to try."""
        if step.left > SOLVED:
            return step.violation_fall - step.cost_rise / self.penalty < 1e-4 * step.left
        return step.cost_rise > -FLAT and step.violation_fall < SOLVED / 10

    def make_stricter(self, step: Step) -> bool:
        """At the end, raise the penalty if a violation may have been cheaper, or add rows that the vehicles need."""
        if step.left > SOLVED / 10 and not self.penalty_raised:
            self.penalty = max(self.penalty, cost_range(self.study, self.weights, self.centre) / (SOLVED / 10))
            self.penalty_raised = True
            return True
        before = self.energy
        self.energy = add_vehicle_rows(self.study, before, self.centre.schedule_mw)
        return self.energy is not before

    def try_step(self, schedule: Floats) -> tuple[Point, Tangents]:
        """Run the power flows of the model's schedule."""
        self.widen(self.screener.rough, schedule)
        trial, tangents = evaluate(self.study, self.weights, schedule, self.states, self.tangents)
        self.fixed = join(self.fixed, trial.rows.edges())
        return trial, tangents

    def judge(self, step: Step, trial: Point, tangents: Tangents) -> None:
        """Keep the trial if it gains in true cost and violation, weighed so that the model's own step is a gain."""
        centre, allowed = self.centre, self.energy.met_by(self.centre.schedule_mw)
        if step.left > SOLVED:
            self.worth = self.penalty
        elif allowed and step.violation_fall > 1e-6:
            self.worth = min(max(self.worth, 2 * step.cost_rise / step.violation_fall), self.penalty)
        violation_fall = self.violation(centre).sum() - self.violation(trial).sum()
        keep = not allowed or centre.cost - trial.cost + self.worth * violation_fall > 0
        self.others = [*self.others, centre if keep else trial][-_MEMORY:]
        if keep:
            self.centre, self.tangents, self.damping = trial, tangents, self.damping / 2
        else:  # shorten the steps of the hours in which a plane or a row overshot
            misled, rows = trial.overshoots(centre), trial.rows
            misled[rows.hour[self.tangents.overshooting(rows) & (trial.worst[rows.state] > 0)]] = True
            self.damping = np.where(misled, 4 * self.damping + 1, self.damping)

    def violation(self, point: Point) -> Floats:
        """Each state's largest scaled violation of its limits and the fixed rows, or 0."""
        return np.maximum(point.worst, self.fixed.worst(point.schedule_mw, len(self.states)))

    def add_states(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """When watching, screen a schedule, and say whether that brought new states into the model."""
        if self.watch is None:
            return False
        screening = screen(schedule)
        self.watch(screening)
        found = _worst_states(screening, self.states)
        self.states += found
        return bool(found)

    def widen(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """`add_states`, and learn about any new ones at the centre."""
        if found := self.add_states(screen, schedule):
            centre_mw = self.centre.schedule_mw
            self.centre, self.tangents = evaluate(self.study, self.weights, centre_mw, self.states, self.tangents)
        return found


def _worst_states(screening: Screening, known: list[State]) -> list[State]:
    """The violated states to add to the model: each hour's worst, and others while the hour has few."""
    found, modelled = [], set(known)
    held, rank = Counter(hour for hour, _ in known), Counter[int]()
    for hour, outage in screening.violated(by=SOLVED / 10):
        rank[hour] += 1
        if (hour, outage) not in modelled and (rank[hour] == 1 or held[hour] < MOST_PER_HOUR):
            found.append((hour, outage))
            held[hour] += 1
    return found
