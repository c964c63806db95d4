"""The loop under every solver: evaluate a schedule, build a model there, solve the model, try the step, judge it."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

import numpy as np

from evlab.limits import SOLVED
from evlab.quantities import HOURS, Floats
from evlab.security import Screener, Screening
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import Response, find_prices
from evlab.solvers.model import INTACT_DAY, PENALTY, Model, Point, build_model, cost_range, evaluate, hourly_weights
from evlab.solvers.tangents import Rows, Tangents, join
from evlab.study import Study

MAX_STEPS = 300
FLAT = 1e-8  # a step that promises less than this is not worth taking
MOST_PER_HOUR = 12  # once an hour has this many states in the model, only its very worst is added
_MEMORY = 20  # earlier points whose planes and rows stay in the model

State = tuple[int, int]  # hour, outage
Watch = Callable[[Screening], None]


@dataclass(frozen=True, eq=False)
class Step:
    """A model's best schedule, and what the model promises for it."""

    model: Model
    schedule_mw: Floats
    dearer: float  # than the centre
    safer: float  # in tolerances, summed over the states
    left: float  # the violation that remains


@dataclass(frozen=True, eq=False)
class Descent:
    """Where the loop ended."""

    schedule_mw: Floats  # (hours, aggregators)
    converged: bool
    feasible: bool  # it keeps the limits and cuts that it was given
    steps: int  # models solved
    responses: tuple[tuple[Response, ...], ...]  # with relaxation: for each model, the prices tried
    energy: EnergyRows  # a later run starts from these rows, and lesson 8 adds to them
    loop: "Loop"  # what else a later run needs to carry on from here

    def screening(self) -> Screening:
        """The full AC N-1 check of the schedule."""
        return self.loop.screener.full(self.schedule_mw)


class Loop:
    """Minimises the total (1) within the intact grid's limits and any `fixed` rows.

    It holds the best point so far, the centre, and what it has learnt around it. With `watch`, every trial is screened
    and reported, and the limits of the violated states hold too.
    """

    def __init__(
        self, study: Study, fixed: Rows | None = None, start: Descent | None = None, watch: Watch | None = None
    ):
        self.study, self.weights, self.watch, self.states = study, hourly_weights(study), watch, list(INTACT_DAY)
        self.energy = start.energy if start else energy_rows(study)
        self.screener: Screener = start.loop.screener if start else Screener(study)
        self.price: Floats = start.loop.price if start else np.zeros(0)
        self.others: list[Point] = start.loop.others if start else []
        self.responses: list[tuple[Response, ...]] = []
        self.damping, self.penalty, self.raised = np.zeros(HOURS), PENALTY, False
        self.worth = 0.0  # the cost that one tolerance less of violation justifies
        schedule = start.schedule_mw if start else np.clip(study.forecast_mw, study.min_mw, study.max_mw)
        self.add_states(self.screener.rough, schedule)
        self.centre, self.tangents = evaluate(study, self.weights, schedule, self.states)
        self.fixed = self.centre.rows.edges() if fixed is None else join(fixed, self.centre.rows.edges())

    def descend(self, relaxation: bool, max_steps: int = MAX_STEPS, deadline: float = math.inf) -> Descent:
        """Take steps until the model promises no more."""
        converged, steps = False, 0
        while not converged and steps < max_steps and (not steps or monotonic() < deadline):
            steps += 1
            model = self.build_model()
            try:
                step = self.solve_model(model, relaxation)
            except ArithmeticError:  # a model too ill-conditioned to solve: start a plainer one
                if self.damping.min() > 1e3:
                    break
                self.others, self.damping = [], 4 * self.damping + 1
                continue
            if self.energy.met_by(self.centre.schedule_mw) and self.is_flat(step):
                converged = not self.make_stricter(step)
                if converged and self.screener.large:
                    converged = not self.widen(self.screener.full, self.centre.schedule_mw)
            else:
                self.judge(step, *self.try_step(step.schedule_mw))
        feasible = bool(self.violation(self.centre).max() <= SOLVED)
        return Descent(self.centre.schedule_mw, converged, feasible, steps, tuple(self.responses), self.energy, self)

    def evaluate(self, schedule: Floats) -> tuple[Point, Tangents]:
        return evaluate(self.study, self.weights, schedule, self.states, earlier=self.tangents)

    def build_model(self) -> Model:
        known = self.centre, self.tangents, self.others, self.fixed
        return build_model(self.study, self.weights, *known, self.damping, self.penalty)

    def solve_model(self, model: Model, relaxation: bool) -> Step:
        """By prices (11) or whole."""
        if relaxation:
            start = np.pad(self.price, (0, len(self.energy) - len(self.price)))
            response, tried = find_prices(model, self.energy, start)
            self.responses.append(tuple(tried))
            schedule, self.price = response.schedule_mw, response.price
        else:
            schedule, self.price = solve_jointly(model, self.energy)
        left = model.limits.worst(schedule, len(self.states)).sum()
        return Step(model, schedule, model.cost(schedule).sum(), self.violation(self.centre).sum() - left, left)

    def is_flat(self, step: Step) -> bool:
        """Whether the step promises too little to try."""
        if step.left > SOLVED:
            return step.safer - step.dearer / self.penalty < 1e-4 * step.left
        return step.dearer > -FLAT and step.safer < SOLVED / 10

    def make_stricter(self, step: Step) -> bool:
        """At rest, raise the penalty if passing a limit may have been cheaper, or add rows that the vehicles need."""
        if step.left > SOLVED / 10 and not self.raised:
            self.penalty = max(self.penalty, cost_range(self.study, self.weights, self.centre) / (SOLVED / 10))
            self.raised = True
            return True
        self.energy, before = add_vehicle_rows(self.study, self.energy, self.centre.schedule_mw), self.energy
        return self.energy is not before

    def try_step(self, schedule: Floats) -> tuple[Point, Tangents]:
        """Run the power flows of the model's schedule."""
        self.widen(self.screener.rough, schedule)
        trial, tangents = self.evaluate(schedule)
        self.fixed = join(self.fixed, trial.rows.edges())
        return trial, tangents

    def judge(self, step: Step, trial: Point, tangents: Tangents) -> None:
        """Keep the trial if it gains in true cost and violation, weighed so that the model's own step is a gain."""
        centre, allowed = self.centre, self.energy.met_by(self.centre.schedule_mw)
        if step.left > SOLVED:
            self.worth = self.penalty
        elif allowed and step.safer > 1e-6:
            self.worth = min(max(self.worth, 2 * step.dearer / step.safer), self.penalty)
        safer = self.violation(centre).sum() - self.violation(trial).sum()
        keep = not allowed or centre.cost - trial.cost + self.worth * safer > 0
        self.others = [*self.others, centre if keep else trial][-_MEMORY:]
        if keep:
            self.centre, self.tangents, self.damping = trial, tangents, self.damping / 2
        else:  # shorten the steps of the hours in which a plane or a row overshot
            misled, rows = trial.overshoots(centre), trial.rows
            misled[rows.hour[self.tangents.overshooting(rows) & (trial.worst[rows.state] > 0)]] = True
            self.damping = np.where(misled, 4 * self.damping + 1, self.damping)

    def violation(self, point: Point) -> Floats:
        return np.maximum(point.worst, self.fixed.worst(point.schedule_mw, len(self.states)))

    def add_states(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """When watching, screen a schedule, and say whether that brought new states into the model."""
        if self.watch is None:
            return False
        self.watch(screening := screen(schedule))
        self.states += (found := self.worst_states(screening, self.states))
        return bool(found)

    def widen(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """`add_states`, and learn about any new ones at the centre."""
        if found := self.add_states(screen, schedule):
            self.centre, self.tangents = self.evaluate(self.centre.schedule_mw)
        return found

    def worst_states(self, screening: Screening, known: list[State]) -> list[State]:
        found, modelled, held, rank = [], set(known), Counter(hour for hour, _ in known), Counter[int]()
        for hour, outage in screening.violated(by=SOLVED / 10):
            rank[hour] += 1
            if (hour, outage) not in modelled and (rank[hour] == 1 or held[hour] < MOST_PER_HOUR):
                found.append((hour, outage))
                held[hour] += 1
        return found
