"""The core's loop, for a study with levers.

Charging has a few decisions an hour, and the core's planes learn their curvature. Outputs and set-points have dozens
or hundreds, nearly linear costs, and as many binding limits. So this loop keeps fewer rows, and fits its damping.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from evlab.generation.levers import broken_rows
from evlab.generation.settling import first_decisions, holds, settle
from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, SOLVED
from evlab.objectives import weights_and_scales
from evlab.quantities import HOURS, Bools, Floats, Ints
from evlab.security import Screening
from evlab.solvers.descent import FLAT, MOST_PER_HOUR, Descent, Loop, State, Step, Watch
from evlab.solvers.hourly import HourlyProblems
from evlab.solvers.model import PENALTY, Model, Point, build_model, evaluate
from evlab.solvers.tangents import Rows, Tangents
from evlab.study import Study

_PATIENCE = 6  # steps in a row that may gain next to nothing
_CLOSE = 50  # tolerances: this near, a limit has a row in its three worst states and not only in its worst


class TiedLoop(Loop):
    """Keeps the ramps and the reserve, which tie decisions together as (5) does and are priced in the same way."""

    def solve_model(self, model: Model, relaxation: bool) -> Step:
        while True:
            step, before = super().solve_model(model, relaxation), self.energy
            self.energy = before.and_limits(*broken_rows(self.study, step.schedule_mw), slack_mwh=1e-5)
            if self.energy is before:
                return step

    def marginal(self) -> Floats:
        """What one more MW at each aggregator's bus adds to the total: the slope, with the limits' multipliers."""
        problems, count = HourlyProblems(self.build_model()), len(self.study.aggregators)
        try:
            problems.respond(np.tensordot(self.price, self.energy.member[: len(self.price)], 1))
        except ArithmeticError:
            return np.full((HOURS, count), np.nan)
        return (self.centre.gradient + problems.shadow())[:, :count] * weights_and_scales(self.study)[0].sum()


class LeverLoop(TiedLoop):
    """Moves outputs and set-points too."""

    memory, takes_over = 4, True

    def __init__(
        self, study: Study, fixed: Rows | None = None, start: Descent | None = None, watch: Watch | None = None
    ):
        super().__init__(study, fixed, start, watch)
        self.penalty, self.idle, self.stuck = PENALTY / 100, 0, False
        if start:
            self.damping = np.minimum(start.loop.damping, 1)

    def first_schedule(self) -> Floats:
        return first_decisions(self.study)

    def evaluate(self, schedule: Floats) -> tuple[Point, Tangents]:
        choose = partial(worth_a_row, self.study, *np.array(self.states).T)
        return evaluate(self.study, self.weights, schedule, self.states, choose)

    def build_model(self) -> Model:
        study, centre, grid, others = self.study, self.centre, self.study.grid, []
        for other in self.others:  # of their rows, keep those that told of more than the centre's would have
            foreseen = centre.rows.worst(other.schedule_mw, len(self.states))[other.rows.state] + NOISE
            others.append(
                replace(other, rows=other.rows.only(other.rows.excess(other.schedule_mw[other.rows.hour]) > foreseen))
            )
        least = np.full(centre.gradient.shape[1], 1e-2 / (grid.unit_share @ grid.max_p_mw * grid.max_p_mw.sum()))
        least[study.lever_columns[1]] = 1e-2 / len(least)  # a linear cost has no curvature of its own
        model = build_model(
            study, self.weights, centre, self.tangents, others, self.fixed, self.damping, self.penalty, least
        )
        return replace(model, holds=holds(study, self.tangents.solved_at_mw[:HOURS], self.tangents.flow.first(HOURS)))

    def is_flat(self, step: Step) -> bool:
        """Kinks can keep a promise open that no step redeems, so patience ends it too."""
        self.stuck, tired = step.left > SOLVED, self.idle > _PATIENCE
        if not self.stuck:
            flat = (step.dearer > -10 * FLAT or tired) and step.safer < SOLVED / 10
        elif flat := step.safer - step.dearer / self.penalty < 2e-3 * step.left or tired:
            # What cannot be cured must not hide what can. Short steps only mend, and break nothing new.
            cured = step.model.limits.worst(step.schedule_mw, len(self.states)) <= SOLVED
            flat, self.damping = self.violation(self.centre)[cured].max(initial=0) < KEPT / 2, 4 * self.damping + 1
        return flat or self.idle > 3 * _PATIENCE

    def make_stricter(self, step: Step) -> bool:
        """A violation that already outweighs any saving needs no higher penalty."""
        before, self.raised = self.raised, True
        if not before and SOLVED / 10 < step.left < 0.1 / self.penalty:
            self.penalty = PENALTY
            return True
        return super().make_stricter(step)

    def widen(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """What only the full check found earns fresh patience."""
        if (found := super().widen(screen, schedule)) and screen == self.screener.full:
            self.idle = 0
        return found

    def try_step(self, schedule: Floats) -> tuple[Point, Tangents]:
        self.worth /= 1 if self.idle else 2  # an early, high estimate would refuse good steps for good
        return super().try_step(settle(self.study, schedule, self.centre.schedule_mw, self.energy))

    def gain(self, trial: Point) -> float:
        """A state with no solution has no excess to count, so losing one outweighs everything."""
        lost = (trial.unsolved - self.centre.unsolved).sum()
        return -np.inf * lost if lost else super().gain(trial)

    def next_damping(self, step: Step, trial: Point, kept: bool) -> Floats:
        """Damp each hour by how far its model erred, beside what it promised at the present prices."""
        model, centre, hour = step.model, self.centre, np.array(self.states)[:, 0]
        useful = self.gain(trial) > 100 * FLAT + 1e-3 * self.worth * step.left
        self.idle = 0 if kept and (useful or not self.energy.met_by(centre.schedule_mw)) else self.idle + 1
        moved, dearer = step.schedule_mw - model.centre_mw, model.cost(step.schedule_mw)
        states = self.violation(centre), self.violation(trial), model.limits.worst(step.schedule_mw, len(hour))
        before, after, left = (self.worth * np.bincount(hour, each, HOURS) for each in states)
        priced = (np.tensordot(self.price, self.energy.member[: len(self.price)], 1) * moved).sum(axis=1)
        promised = np.maximum(before - left - dearer - priced, 0) + FLAT
        error = trial.hourly_cost - centre.hourly_cost - dearer + after - left
        error[trial.unsolved > centre.unsolved] = np.inf
        needed = 2 * np.minimum(error, promised) / np.maximum((model.stiffness * moved**2).sum(axis=1), 1e-300)
        raised = np.clip(self.damping + needed, 2 * self.damping, 20 * self.damping + 10).clip(0, 1e9)
        eased = self.damping / np.where(kept & (error < 0.25 * promised), 3, 1)
        return np.where(error > (0.6 if kept else 0.3) * promised + FLAT, raised, eased)

    @staticmethod
    def worst_states(screening: Screening, known: list[State]) -> list[State]:
        """Levers break one limit in many states at once, so each limit brings only the state in which it is worst."""
        found, modelled, seen, added = [], set(known), set(), Counter[int]()
        column = {outage: at for at, outage in enumerate(screening.outages.tolist())}
        for hour, outage in screening.violated(by=SOLVED / 10):
            limit = hour, screening.worst_limit[hour, column[outage]]
            if limit not in seen and added[hour] < MOST_PER_HOUR and (hour, outage) not in modelled:
                found.append((hour, outage))
                added[hour] += 1
            seen.add(limit)
        return found


def worth_a_row(study: Study, hour: Ints, outage: Ints, past: Floats) -> Bools:
    """Which limits of which states get a tangent: in each hour, a limit matters most in the state where it is worst."""
    assert study.levers is not None
    wanted, units = past >= past.max(axis=1, keepdims=True), len(study.grid.unit_index)
    for states in (np.flatnonzero(hour == each) for each in np.unique(hour)):
        rank = np.argsort(np.argsort(-past[states], axis=0), axis=0)
        score = np.where((rank == 0) | ((rank < 3) & (past[states] > -_CLOSE)), past[states], -np.inf)
        score[:, -2 * units :][rank[:, -2 * units :] > 1] = -np.inf
        wanted[states] |= score >= np.sort(score, axis=None)[-min(4 * study.levers.low.shape[1] + 40, score.size)]
    for side in (1, 2):  # in the intact grid, an output that is a lever has its bounds
        wanted[np.ix_(outage == INTACT, study.levers.output_unit - side * units)] = False
    return wanted
