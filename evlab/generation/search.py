"""Choose a commitment: the integer problem proposes one, an AC solve judges it, and what that shows goes back."""

from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np

from evlab.dispatch import unit_setpoints_mw
from evlab.errors import WARNING
from evlab.generation.adequacy import held_over
from evlab.generation.estimates import Estimates, join
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.generation.integer import Goal, Proposal, propose
from evlab.generation.learning import first_losses
from evlab.generation.record import Ending, Search
from evlab.generation.trials import Trial
from evlab.generators import fuel_usd
from evlab.quantities import HOURS, Bools, Ints
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study

_PER_HOUR_OFF = 0.005  # less than the penalty for passing a limit
_FUEL_ASIDE = 0.05  # with costs shrunk by this, stopping a unit for an hour saves less than that
_CAUTIOUS_ROUND = 3  # after this many failures, try running every unit in the hours that failed
_STRIKES = 3  # failures after which an hour's set of units is ruled out, though other charging might mend it
_FIRM = 1000.0  # tolerances: more than any saving is worth
_BASELINE_ROUNDS = 3
_SMALL = 1000  # buses x states x units: up to here, AC solves are cheap enough to try commitments on hope alone
_PATIENCE = 3, 20  # rounds in a row that may bring nothing: on a large grid, and on a small one
_GAP_PER_LOSS = 0.05, 0.002  # likewise: the gap to aim for, over the losses' share of the load
_ROUGH_GAP = 0.02  # enough for a bound that leaves out the network's limits


@dataclass(eq=False)
class _Loop:
    """The trials so far, and the integer problem that they inform."""

    study: Study
    options: Options
    trials: list[Trial] = field(default_factory=list)
    ending: Ending = "settled"
    unanswered: int = 0  # integer problems on which HiGHS gave neither a commitment nor a proof

    def __post_init__(self) -> None:
        study, grid = self.study, self.study.grid
        self.losses, self.deadline = first_losses(study), self.options.deadline  # of the step in hand
        self.small = len(grid.bus_names) * (len(study.outages) + 1) * len(grid.unit_index) <= _SMALL
        self.patience = _PATIENCE[self.small]
        fuel = fuel_usd(study.generation.units, np.array(True), unit_setpoints_mw(study))
        # A proof much finer than the estimate of the losses would say nothing.
        gap = float(np.clip(_GAP_PER_LOSS[self.small] * self.losses.offset.sum() / _energy_mwh(study), 1e-6, 1e-3))
        self.cheapest = Goal(1 / max(np.abs(fuel).sum(), 1.0), study.forecast_mw, gap=gap)
        self.fullest = Goal(_FUEL_ASIDE * self.cheapest.per_usd, study.forecast_mw, 0.0, _PER_HOUR_OFF, gap=0.05)

    def out_of_time(self) -> bool:
        if (now := monotonic()) >= self.deadline:
            self.ending = "time limit"
        return now >= self.options.deadline

    def propose(self, goal: Goal, estimates: Estimates) -> Proposal | None:
        self.options.progress(f"commitment {len(self.trials) + 1}: solving the integer problem")
        return propose(self.study, goal, estimates, self.deadline, self.count_unanswered)

    def count_unanswered(self) -> None:
        self.unanswered += 1
        self.ending = "time limit" if monotonic() >= self.deadline else "solver failure"

    def attempt(self, on: Bools, stage: str, start: Trial | None = None) -> Trial:
        label, say = f"commitment {len(self.trials) + 1}", self.options.progress
        options = replace(self.options, progress=lambda line: say(f"{label}: {line}"), deadline=self.deadline)
        outcome = solve_fixed(self.study, on, options, start.outcome if start else None)
        self.trials.append(trial := Trial(outcome, stage, options.security))
        say(f"{label}: {trial.verdict}")
        return trial

    def attempt_fullest(self, stage: str) -> Trial:
        """Try a commitment with as few units off as can be. There must be one, whatever the time limit."""
        proposal = propose(self.study, self.fullest, Estimates(self.losses))
        return self.attempt(~held_over(self.study.generation.units)[1] if proposal is None else proposal.on, stage)

    def failures(self, on: Bools) -> Ints:
        """For each hour, how often these very units have failed in it."""
        return np.sum([trial.insecure & (trial.on == on).all(axis=1) for trial in self.trials], axis=0)

    def estimates(self, near: Trial | None, *, hopeful: bool = False) -> Estimates:
        """What the trials have shown. With `hopeful`, a limit's plane holds only for the units it was seen with."""
        if near is None:
            return Estimates(self.losses)
        learnt = (trial.own_limits if hopeful else trial.findings.limits for trial in self.trials)
        judged = (trial for trial in self.trials if trial.stage != "baseline")
        exclusions = join(*(trial.exclusions(self.failures(trial.on) >= _STRIKES) for trial in judged))
        # Until one is secure, the planes may still find that units which have failed are the least bad.
        firm = hopeful or any(trial.passed for trial in self.trials)
        limits = join(*learnt, near.findings.room, exclusions.times(_FIRM if firm else 1.0))
        for trial in self.trials:
            if trial.passed:  # no plane may deny what an AC solve has shown
                limits = limits._replace(offset=limits.offset - np.maximum(limits.at(trial.decisions), 0))
        return Estimates(near.findings.losses, limits, tried=tuple(trial.on for trial in self.trials))


def choose(study: Study, options: Options) -> tuple[Outcome, Search]:
    """The best secure commitment found, solved in AC; or else the least-violating one."""
    loop, method = _Loop(study, options), study.generation.commitment
    first, gap = _in_advance(loop)
    best, gap = _joint(loop, first) if method == "joint" else (first, gap)
    outcome = best.outcome
    if not best.passed and loop.ending == "time limit":
        outcome = replace(outcome, status="not_converged")
    if loop.ending == "solver failure":
        note = f"{WARNING}HiGHS gave no answer to an integer problem, so a better commitment may have been missed."
        outcome = replace(outcome, study=replace(outcome.study, notes=(*outcome.study.notes, note)))
    rounds, gap = tuple(trial.round for trial in loop.trials), gap if best.passed and np.isfinite(gap) else np.nan
    return outcome, Search(method, rounds, best.round, first.round, gap, loop.ending)


def least_violating_day(study: Study, options: Options) -> Outcome:
    """The day with no charging that waivers count from: as many units on as can be, unless stopping one helps."""
    study = replace(study, waiver=None)
    loop = _Loop(with_charging_fixed(study, 0 * study.forecast_mw), replace(options, max_iterations=None))
    best = loop.attempt_fullest("baseline")
    while not best.passed and len(loop.trials) < _BASELINE_ROUNDS and not loop.out_of_time():
        proposal = loop.propose(loop.fullest, replace(loop.estimates(best), tried=()))
        if proposal is None or any((proposal.on == trial.on).all() for trial in loop.trials):
            break
        best = min(best, loop.attempt(proposal.on, "baseline"), key=lambda trial: trial.rank)
    return best.outcome


def _in_advance(loop: _Loop) -> tuple[Trial, float]:
    """The cheapest commitment for the forecast that proves secure, and the integer problem's gap for it.

    While none is secure there are two fallbacks. A *cautious* round runs every unit in the hours that have failed; half
    of any time limit is kept for it. Once the planes lead back to units that have failed, they are left out.
    """
    gaps: dict[Trial, float] = {}
    latest, stuck, failed, guarded = None, False, np.zeros(HOURS, bool), np.zeros(HOURS, bool)
    halfway = (monotonic() + loop.options.deadline) / 2
    for number in range(_CAUTIOUS_ROUND + 2 * loop.patience):
        secure = [trial for trial in loop.trials if trial.passed]
        hurried = monotonic() >= halfway
        loop.deadline, failed = loop.options.deadline if secure or hurried else halfway, failed | hurried
        cautious = not secure and (stuck or hurried or number >= _CAUTIOUS_ROUND) and (failed != guarded).any()
        hopeful, goal = cautious or (stuck and not secure), loop.cheapest
        if hopeful and not cautious and not loop.small:
            break
        if cautious:
            goal, guarded = replace(loop.fullest, per_hour_off=np.where(failed[:, None], _PER_HOUR_OFF, 0.0)), failed
        # A secure one may be proposed again, which shows that none is cheaper.
        tried = tuple(trial.on for trial in loop.trials if not trial.passed)
        proposal = loop.propose(goal, replace(loop.estimates(latest, hopeful=hopeful), tried=tried))
        if loop.out_of_time() or (proposal is None and monotonic() < loop.deadline):
            break
        if proposal is None or monotonic() >= loop.deadline:
            continue
        if again := [trial for trial in secure if (trial.on == proposal.on).all()]:
            gaps[again[0]] = proposal.gap
            break
        if hopeful and not cautious and not proposal.keeps_limits:
            break
        latest = loop.attempt(proposal.on, "in_advance")
        gaps[latest] = np.nan if cautious else proposal.gap
        stuck = stuck or (not proposal.keeps_limits and loop.failures(latest.on)[latest.insecure].max(initial=0) > 1)
        failed = failed | (latest.insecure if latest.insecure.any() else not latest.passed)
        if loop.out_of_time():
            break
        # The first proposal knew nothing of the network, so it stands only if no limit made it dearer.
        if latest.passed and not cautious and (number > 0 or not len(latest.findings.limits.hour)):
            break
    else:
        loop.ending = "rounds" if loop.ending == "settled" else loop.ending
    loop.deadline = loop.options.deadline
    if not loop.trials:
        loop.attempt_fullest("in_advance")
    best = min(loop.trials, key=lambda trial: (trial.rank, trial.round.cost_usd))
    return best, gaps.get(best, np.nan)


def _joint(loop: _Loop, best: Trial) -> tuple[Trial, float]:
    """Improve on a commitment with charging as a decision. Only a lower total in AC is accepted.

    The planes of the best day so far point to a better one. When they have none to offer, the problem is solved
    again without them, hoping that the network costs nothing for any set of units not yet tried. That gives the gap,
    and on a small grid more commitments to try.
    """
    fruitless, bound = 0, -np.inf
    size = max(abs(np.nan_to_num(best.round.total, nan=1.0)), 1e-6 * best.weights.sum())
    per_deviation = best.weights[2] / len(loop.study.aggregators) / size
    goal = Goal(best.weights[-1] / size, per_deviation=per_deviation, gap=loop.cheapest.gap)

    def offer(hopeful: bool) -> tuple[Proposal | None, bool]:
        totals = join(*(trial.totals for trial in loop.trials if trial.passed))
        network = best.findings.loss_term if hopeful else best.findings.network
        known = replace(
            loop.estimates(best, hopeful=hopeful), network=network.times(1 / size), totals=totals.times(1 / size)
        )
        found = loop.propose(replace(goal, gap=_ROUGH_GAP) if hopeful and not loop.small else goal, known)
        if found is None or best.passed:
            return found, found is not None and found.value < best.round.total / size - goal.gap
        return found, found.keeps_limits

    loop.ending = "settled" if loop.ending == "rounds" else loop.ending
    while not loop.out_of_time():
        spent = fruitless >= loop.patience or len(loop.trials) >= 4 * loop.patience
        proposal, promising = (None, False) if spent else offer(hopeful=False)
        if not promising and not loop.out_of_time():
            unanswered = loop.unanswered
            proposal, promising = offer(hopeful=True)
            if loop.unanswered == unanswered:  # only then does no proposal prove that there is none
                bound = proposal.bound * size if proposal else np.inf
            promising &= loop.small or spent
        if proposal is None or not promising or loop.out_of_time():
            break
        if spent:
            loop.ending = "rounds" if loop.ending == "settled" else loop.ending
            break
        trial = loop.attempt(proposal.on, "joint", best if best.passed else None)
        gain = (best.round.total - trial.round.total) / size if best.passed else np.inf
        fruitless = 0 if trial.passed and gain > goal.gap else fruitless + 1
        if gain > 0 and trial.rank <= best.rank:
            best = trial
    total = best.round.total
    return best, np.nan if bound == -np.inf else max(total - bound, 0.0) / max(abs(total), 1e-12)


def _energy_mwh(study: Study) -> float:
    return study.load_factor.sum() * study.grid.case_load_mva.real.sum() + study.forecast_mw.sum()
