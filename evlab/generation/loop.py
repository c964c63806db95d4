"""The core's loop, for a study with levers.

Charging has a few decisions an hour, and the core's planes learn their curvature. Outputs and set-points have dozens
or hundreds, nearly linear costs, and as many binding limits. So this loop keeps fewer rows, and fits its damping.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from evlab.generation.levers import broken_rows
from evlab.generation.settling import first_decisions, holds, settle
from evlab.generation.sifting import SiftedProblems
from evlab.generation.triage import ASIDE, hopeless, lowered, new_states, weighed, worth_a_row
from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, SOLVED
from evlab.objectives import weights_and_scales
from evlab.powerflow import power_flow
from evlab.quantities import HOURS, Bools, Floats
from evlab.security import Screening
from evlab.solvers.descent import FLAT, Descent, Loop, State, Step, Watch
from evlab.solvers.model import PENALTY, Model, Point, build_model, evaluate
from evlab.solvers.tangents import Rows, Tangents
from evlab.study import Study

SLOW = 4  # steps that may do little for an hour's states that are set aside
_PATIENCE = 6  # steps in a row that may gain next to nothing
_YOUNG = 8  # steps, after which a loop is held to one measure of gain, and asks for ever more of it
_ROUGH = 3e-3  # the share of the excess of the states set aside that a step must remove to be worth taking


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
        problems, count = SiftedProblems(self.build_model()), len(self.study.aggregators)
        try:
            problems.respond(self.tie_prices())
        except ArithmeticError:
            return np.full((HOURS, count), np.nan)
        return (self.centre.gradient + problems.shadow())[:, :count] * weights_and_scales(self.study)[0].sum()

    def tie_prices(self) -> Floats:
        """What the energy, ramp and reserve rows add to each decision's cost."""
        return np.tensordot(self.price, self.energy.member[: len(self.price)], 1)


class LeverLoop(TiedLoop):
    """Moves outputs and set-points too. Damping and the worth of a violation are each hour's own."""

    memory, takes_over, hourly = 4, True, SiftedProblems

    def __init__(
        self, study: Study, fixed: Rows | None = None, start: Descent | None = None, watch: Watch | None = None
    ):
        self.shares: dict[int, float] = {}  # of the penalty, for the states set aside; 0 for one with no solution
        before = start.loop if start and isinstance(start.loop, LeverLoop) else None
        self.learnt: list[State] = before.learnt if before else []  # the states that Benders' slaves have met
        super().__init__(study, fixed, start, watch)
        self.penalty, self.raised, self.has_cuts = PENALTY / 100, True, fixed is not None and len(fixed.hour) > 0
        self.worths, self.slow = np.zeros((2, HOURS))
        self.steps, self.idle, self.stuck, self.relaxation = 0, 0, False, True
        if before:
            self.damping = np.minimum(before.damping, 1)
        if start and self.tangents.unsolved.any():  # the master's own dispatch may be why
            usual, (hour, outage) = self.first_schedule(), np.array(self.states)[self.tangents.unsolved].T
            if len(hour := hour[power_flow(study, usual[hour], hour, outage).solved]):
                back = np.isin(np.arange(HOURS), hour)[:, None]
                self.centre, self.tangents = self.evaluate(np.where(back, usual, start.schedule_mw))

    @property
    def share(self) -> Floats:
        """Of the penalty, for each state."""
        share = np.ones(len(self.states))
        share[list(self.shares)] = list(self.shares.values())
        return share

    @property
    def resting(self) -> Bools:
        """The hours that have stopped gaining. Their steps only mend, and so break nothing new."""
        return ((self.slow >= SLOW) & (self.by_hour(self.share < 1) > 0)) | (self.idle > _PATIENCE)

    def by_hour(self, each_state: Floats | Bools) -> Floats:
        return np.bincount(np.array(self.states)[:, 0], each_state, HOURS).astype(float)

    def first_schedule(self) -> Floats:
        return first_decisions(self.study)

    def evaluate(self, schedule: Floats) -> tuple[Point, Tangents]:
        """A state that was set aside with no solution is not tried again: the intact grid holds its place."""
        (hour, outage), share = np.array(self.states).T, self.share
        outage = np.where(share > 0, outage, INTACT)
        choose = partial(worth_a_row, self.study, hour, outage, share)
        return evaluate(self.study, self.weights, schedule, list(zip(hour, outage, strict=True)), choose)

    def build_model(self) -> Model:
        study, centre, grid, others = self.study, self.centre, self.study.grid, []
        for other in self.others:  # of their rows, keep those that told of more than the centre's would have
            foreseen = centre.rows.worst(other.schedule_mw, len(self.states))[other.rows.state] + NOISE
            rows = other.rows.only(other.rows.excess(other.schedule_mw[other.rows.hour]) > foreseen)
            others.append(replace(other, rows=lowered(rows, self.tangents)))
        least = np.full(centre.gradient.shape[1], 1e-2 / (grid.unit_share @ grid.max_p_mw * grid.max_p_mw.sum()))
        least[study.lever_columns[1]] = 1e-2 / len(least)  # a linear cost has no curvature of its own
        model = build_model(
            study, self.weights, centre, self.tangents, others, self.fixed, self.damping, self.penalty, least
        )
        return replace(model, holds=holds(study, self.tangents.solved_at_mw[:HOURS], self.tangents.flow.first(HOURS)))

    def solve_model(self, model: Model, relaxation: bool, suspects: tuple[int, ...] = ()) -> Step:
        """Where limits stay broken, raise the penalty, and then set states aside until the others can be mended."""
        self.relaxation, hour, lost = relaxation, np.array(self.states)[:, 0], lost_states(self.tangents)
        suspect, lost[:HOURS] = np.isin(np.arange(len(hour)), suspects), False
        self.shares |= dict.fromkeys(np.flatnonzero(lost & self.tangents.unsolved).tolist(), 0.0)
        if (resting := self.resting).any():
            gradient = np.where(resting[:, None], -self.tie_prices(), model.gradient)
            model = replace(model, gradient=gradient, plane_slope=model.plane_slope * ~resting[:, None])
        while True:
            model, share = replace(model, penalty=self.penalty), self.share
            step = super().solve_model(weighed(model, np.where(resting[hour], share == 1, share)), relaxation)
            left = model.limits.worst(step.schedule_mw, len(hour))
            broken = left * (share == 1)
            if broken.max() > SOLVED / 10 and self.penalty < PENALTY:
                self.penalty = PENALTY
            elif broken.max() > KEPT / 2 and not self.has_cuts:
                chosen = np.flatnonzero(hopeless(hour, broken * (broken > KEPT / 2), suspect)).tolist()
                self.shares |= {state: 0.0 if lost[state] else ASIDE for state in chosen}
            else:
                break
        self.stuck, mended = bool(self.shares or broken.max() > SOLVED), self.violation(self.centre) - left
        dearer = step.dearer - self.aside_cost(mended).sum()
        return Step(model, step.schedule_mw, dearer, mended[share == 1].sum(), broken.sum())

    def aside_cost(self, excess: Floats) -> Floats:
        """What the excess of each state costs in each hour, counting only the states that are set aside."""
        return PENALTY * self.by_hour(excess * (self.share % 1)) * ~self.resting

    def is_flat(self, step: Step) -> bool:
        """Kinks can keep a promise open that no step redeems, so patience ends it too."""
        safe = step.safer < (SOLVED if self.shares else SOLVED / 10)
        flat = safe and (step.dearer > -10 * FLAT or self.idle > _PATIENCE)
        return flat or self.idle > 3 * _PATIENCE or (self.stuck and self.has_cuts)

    def make_stricter(self, step: Step) -> bool:
        """New rows for the vehicles earn fresh patience."""
        if stricter := super().make_stricter(step):
            self.idle, self.steps = 0, min(self.steps, _YOUNG)
        return stricter

    def widen(self, screen: Callable[[Floats], Screening], schedule: Floats) -> bool:
        """What only the full check found earns fresh patience."""
        if (found := super().widen(screen, schedule)) and screen == self.screener.full:
            self.idle = 0
        return found

    def try_step(self, schedule: Floats) -> tuple[Point, Tangents]:
        self.steps += 1
        if not self.idle and self.steps <= _YOUNG:  # an early, high estimate would refuse good steps for good
            self.worths = self.worths / 2
        return super().try_step(settle(self.study, schedule, self.centre.schedule_mw, self.energy))

    def judge(self, step: Step, trial: Point, tangents: Tangents) -> None:
        """Keep the trial if it gains, or else the hours that gain if the ties allow. Damp each hour by its error."""
        model, centre, kept, resting = step.model, self.centre, self.share == 1, self.resting
        moved, allowed = step.schedule_mw - centre.schedule_mw, self.energy.met_by(centre.schedule_mw)
        before, priced = self.violation(centre), (self.tie_prices() * moved).sum(axis=1)
        modelled, real = before - model.limits.worst(step.schedule_mw, len(kept)), before - self.violation(trial)
        modelled[model.limits.state.max(initial=HOURS) + 1 :] = 0.0  # of new states it promised nothing
        dearer, safer = model.cost(step.schedule_mw) + priced - self.aside_cost(modelled), self.by_hour(modelled * kept)
        if allowed:
            rates = np.append(2 * dearer, 2 * step.dearer) / np.append(safer, step.safer).clip(1e-6)
            rates *= np.append(safer, step.safer) > 1e-6
            self.worths = np.maximum(self.worths, np.maximum(rates[:-1], rates[-1])).clip(0, self.penalty)
        worth, rough = np.where(resting, self.penalty, self.worths), _ROUGH * self.aside_cost(before)
        promised = np.maximum(worth * safer - dearer, 0) + FLAT
        gain = np.where(resting, priced, centre.hourly_cost - trial.hourly_cost)
        gain += self.aside_cost(real) + worth * self.by_hour(real * kept)
        lost = self.by_hour((lost_states(tangents) * 1.0 - lost_states(self.tangents)) * (self.share > 0))
        gain = np.where(lost, -1e3 * lost, gain)  # with no solution there is no excess to count, so that comes first

        keep = np.full(HOURS, not allowed or gain.sum() > 0)
        mixed = np.where(gain[:, None] > 0, trial.schedule_mw, centre.schedule_mw)
        if allowed and 0 < 0.95 * gain.clip(0).sum() > gain.sum() and self.keeps_ties(mixed):
            keep = gain > 0
        self.others = [*self.others, *[centre] * int(keep.any()), *[trial] * (not keep.all())][-self.memory :]
        if keep.any():
            self.centre, self.tangents = (trial, tangents) if keep.all() else self.evaluate(mixed)

        useful = (gain * ~resting)[keep].sum() > 100 * FLAT * max(1, self.steps / _YOUNG) ** 3 or not allowed
        self.idle = 0 if useful and self.idle <= _PATIENCE else self.idle + 1
        self.slow = self.slow + (rough > 0) * (1.0 * (gain < rough) + SLOW * (promised < rough))
        error = worth * safer - dearer - (gain - priced)
        needed = 2 * np.minimum(error, promised) / np.maximum((model.stiffness * moved**2).sum(axis=1), 1e-300)
        raised = np.clip(self.damping + needed, 2 * self.damping, 20 * self.damping + 10)
        eased = self.damping / np.where(keep & (error < 0.25 * promised), 3, 1)
        self.damping = np.where(error > np.where(keep, 0.6, 0.3) * promised + FLAT, raised, eased).clip(0, 1e9)
        self.damping[self.resting & ~resting] = 1.0

    def keeps_ties(self, schedule: Floats) -> bool:
        return self.energy.met_by(schedule) and not len(broken_rows(self.study, schedule)[1])

    def worst_states(self, screening: Screening, known: list[State]) -> list[State]:
        learnt = self.learnt[len(known) :]
        return learnt + new_states(screening, known + learnt, {known[state] for state in self.shares})


def lost_states(tangents: Tangents) -> Bools:
    """The states that have no solution."""
    return tangents.unsolved | (tangents.solved_at_mw != tangents.charging_mw).any(axis=1)
