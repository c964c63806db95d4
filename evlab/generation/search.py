"""Choose a commitment: the integer problem proposes one, an AC solve judges it, and what that shows goes back."""

from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np

from evlab.dispatch import unit_setpoints_mw
from evlab.generation.adequacy import held_over
from evlab.generation.estimates import NO_PLANES, Estimates, Planes, join
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.generation.integer import Goal, Proposal, propose
from evlab.generation.learning import first_losses
from evlab.generation.record import Ending, Search
from evlab.generation.trials import Trial
from evlab.generation.units import fuel_usd
from evlab.quantities import HOURS, Bools
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study

_PER_HOUR_OFF = 0.005  # of the day's cost: more than stopping a unit for an hour saves, less than a limit's penalty
_CAUTIOUS_ROUND = 3  # after this many failures, try running every unit in the hours that failed
_BASELINE_ROUNDS = 3
_PATIENCE = 3, 20  # rounds in a row that may bring nothing: on a large grid, and on a small one
_WORK = 40_000  # buses x outages x units, summed over those rounds


@dataclass(eq=False)
class _Loop:
    """The trials so far, and the integer problem that they inform."""

    study: Study
    options: Options
    trials: list[Trial] = field(default_factory=list)
    ending: Ending = "settled"

    def __post_init__(self) -> None:
        study, grid = self.study, self.study.grid
        self.losses = first_losses(study)
        fuel = fuel_usd(study.generation.units, np.array(True), unit_setpoints_mw(study))
        # A proof much finer than the estimate of the losses would say nothing.
        gap = float(np.clip(0.05 * self.losses.offset.sum() / _energy_mwh(study), 1e-6, 1e-3))
        self.cheapest = Goal(1 / max(np.abs(fuel).sum(), 1.0), study.forecast_mw, gap=gap)
        size = len(grid.bus_names) * (len(study.outages) + 1) * len(grid.unit_index)
        self.patience = int(np.clip(_WORK / size, *_PATIENCE))

    def out_of_time(self) -> bool:
        if monotonic() >= self.options.deadline:
            self.ending = "time limit"
        return self.ending == "time limit"

    def propose(self, goal: Goal, estimates: Estimates) -> Proposal | None:
        self.options.progress(f"commitment {len(self.trials) + 1}: solving the integer problem")
        return propose(self.study, self.study.generation, goal, estimates, self.options.deadline)

    def attempt(self, on: Bools, stage: str, start: Trial | None = None) -> Trial:
        label, say = f"commitment {len(self.trials) + 1}", self.options.progress
        options = replace(self.options, progress=lambda line: say(f"{label}: {line}"))
        outcome = solve_fixed(self.study, on, options, start.outcome if start else None)
        self.trials.append(trial := Trial(outcome, stage, options.security))
        say(
            f"{label}: "
            + (f"${trial.round.cost_usd:,.0f}" if trial.passed else f"{trial.insecure.sum()} insecure hours")
        )
        return trial

    def estimates(self, near: Trial | None, *, hopeful: bool = False) -> Estimates:
        """What the trials have shown. `hopeful` leaves out the planes that may be wrong for other sets of units."""
        if near is None:
            return Estimates(self.losses)
        limits = NO_PLANES if hopeful else join(*(trial.findings.limits for trial in self.trials))
        for trial in self.trials:
            if trial.passed and len(limits.hour):  # no plane may deny what an AC solve has shown
                limits = limits._replace(offset=limits.offset - np.maximum(limits.at(trial.decisions), 0))
        exclusions = (trial.exclusions for trial in self.trials if trial.stage != "baseline")
        limits = join(limits, near.findings.room, *exclusions)
        return Estimates(near.findings.losses, limits, tried=tuple(trial.on for trial in self.trials))


def choose(study: Study, options: Options) -> tuple[Outcome, Search]:
    """The best secure commitment found, solved in AC; or else the least-violating one."""
    loop, method = _Loop(study, options), study.generation.commitment
    first, gap = _in_advance(loop)
    best, gap = _joint(loop, first) if method == "joint" else (first, gap)
    rounds = tuple(trial.round for trial in loop.trials)
    return best.outcome, Search(method, rounds, best.round, first.round, gap, loop.ending)


def least_violating_day(study: Study, options: Options) -> Outcome:
    """The day with no charging that waivers count from: as many units on as can be, unless stopping one helps."""
    study = replace(study, waiver=None)
    loop = _Loop(with_charging_fixed(study, 0 * study.forecast_mw), replace(options, max_iterations=None))
    goal = replace(loop.cheapest, per_hour_off=_PER_HOUR_OFF, gap=1e-2)
    best = loop.attempt(_fullest(loop, goal), "baseline")
    while not best.passed and len(loop.trials) < _BASELINE_ROUNDS and not loop.out_of_time():
        proposal = loop.propose(goal, replace(loop.estimates(best), tried=()))
        if proposal is None or any((proposal.on == trial.on).all() for trial in loop.trials):
            break
        best = min(best, loop.attempt(proposal.on, "baseline"), key=lambda trial: trial.violation)
    return best.outcome


def _in_advance(loop: _Loop) -> tuple[Trial, float]:
    """The cheapest commitment for the forecast that proves secure, and the integer problem's gap for it."""
    gaps: dict[Trial, float] = {}
    latest, failed = None, np.zeros(HOURS, bool)
    cautious_round = _CAUTIOUS_ROUND if np.isinf(loop.options.deadline) else 1
    for number in range(_CAUTIOUS_ROUND + 2 * loop.patience):
        secure = [trial for trial in loop.trials if trial.passed]
        cautious = not secure and number >= cautious_round and (number - cautious_round) % loop.patience == 0
        estimates = loop.estimates(latest)
        if secure:  # it may now turn out that none is cheaper
            estimates = replace(estimates, tried=tuple(trial.on for trial in loop.trials if not trial.passed))
        goal = replace(loop.cheapest, per_hour_off=cautious * _PER_HOUR_OFF * failed[:, None])
        if (proposal := loop.propose(goal, estimates)) is None or loop.out_of_time():
            loop.out_of_time()
            break
        if again := [trial for trial in secure if (trial.on == proposal.on).all()]:
            gaps[again[0]] = proposal.gap
            break
        latest = loop.attempt(proposal.on, "in_advance")
        gaps[latest] = np.nan if cautious else proposal.gap
        failed |= latest.insecure if latest.insecure.any() else not latest.passed
        if loop.out_of_time():
            break
        # The first proposal knew nothing of the network, so it stands only if no limit made it dearer.
        if latest.passed and not cautious and (number > 0 or not len(latest.findings.limits.hour)):
            break
    else:
        loop.ending = "rounds"
    if not loop.trials:
        loop.attempt(_fullest(loop, replace(loop.cheapest, per_hour_off=_PER_HOUR_OFF, gap=1.0)), "in_advance")
    best = min(loop.trials, key=lambda trial: (not trial.passed, trial.violation, trial.round.cost_usd))
    return best, gaps.get(best, np.nan)


def _joint(loop: _Loop, best: Trial) -> tuple[Trial, float]:
    """Improve on a commitment with charging as a decision. Only a lower total in AC is accepted.

    The planes of the best day so far point to a better one. When they have none to offer, the problem is solved
    again without them, hoping that the network costs nothing for any set of units not yet tried. That gives the gap.
    """
    fruitless, bound = 0, -np.inf
    size = max(abs(np.nan_to_num(best.round.total, nan=1.0)), 1e-6 * best.weights.sum())
    per_deviation = best.weights[2] / len(loop.study.aggregators) / size
    goal = Goal(best.weights[3] / size, per_deviation=per_deviation, gap=loop.cheapest.gap)

    def offer(hopeful: bool) -> tuple[Proposal | None, bool]:
        totals = join(*(trial.totals for trial in loop.trials if trial.passed))
        network = best.findings.loss_term if hopeful else best.findings.network
        known = replace(loop.estimates(best, hopeful=hopeful), network=_over(network, size), totals=_over(totals, size))
        found = loop.propose(goal, known)
        return found, found is not None and (not best.passed or found.value < best.round.total / size - goal.gap)

    loop.ending = "settled" if loop.ending == "rounds" else loop.ending
    while not loop.out_of_time():
        spent = fruitless >= loop.patience or len(loop.trials) >= 4 * loop.patience
        proposal, promising = (None, False) if spent else offer(hopeful=False)
        if not promising and not loop.out_of_time():
            proposal, promising = offer(hopeful=True)
            if proposal is not None or not loop.out_of_time():
                bound = proposal.bound * size if proposal else np.inf
        if proposal is None or not promising or loop.out_of_time():
            break
        if spent:
            loop.ending = "rounds"
            break
        trial = loop.attempt(proposal.on, "joint", best if best.passed else None)
        gain = (best.round.total - trial.round.total) / size if best.passed else np.inf
        fruitless = 0 if trial.passed and gain > goal.gap else fruitless + 1
        if (gain > 0) if trial.passed else (not best.passed and trial.violation < best.violation):
            best = trial
    total = best.round.total
    return best, np.nan if bound == -np.inf else max(total - bound, 0.0) / max(abs(total), 1e-12)


def _fullest(loop: _Loop, goal: Goal) -> Bools:
    """A commitment that keeps the time rules with few units off. There must be one, whatever the time limit."""
    proposal = propose(loop.study, loop.study.generation, goal, Estimates(loop.losses))
    return ~held_over(loop.study.generation.units)[1] if proposal is None else proposal.on


def _over(planes: Planes, size: float) -> Planes:
    return planes._replace(offset=planes.offset / size, slope=planes.slope / size)


def _energy_mwh(study: Study) -> float:
    return study.load_factor.sum() * study.grid.case_load_mva.real.sum() + study.forecast_mw.sum()
