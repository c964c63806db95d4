"""The search for a commitment: the integer problem proposes one, an AC solve judges it, and cuts go back.

One loop serves three stages, which differ only in their goal. `baseline` seeks the least violation with no charging,
`in_advance` the least cost at the forecast, and `joint`, which carries on from there, the least total.
"""

from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

import numpy as np

from evlab.dispatch import load_mw
from evlab.generation.candidates import Candidate, hourly_weights, learnt_network, screened_out
from evlab.generation.commitment import PENALTY, Goal, Proposal, cheapest, including, propose
from evlab.generation.cuts import NO_CUTS, Network, copper_plate
from evlab.generation.fixed import least_violating, solve_fixed, with_charging_fixed, with_stores_idle, without_stores
from evlab.generation.highs import NoAnswer
from evlab.generation.search_log import Ending, Search
from evlab.model.commitment import held_over
from evlab.objectives import is_cost_alone, with_scales
from evlab.quantities import Bools
from evlab.solvers.optimise import Options, Outcome, with_solver_notes
from evlab.study import Study

_PATIENCE = 3  # AC solves in a row that may bring nothing. A small grid gets as many again
_MOST_ROUNDS = 20  # in one stage
_SMALL = 3000  # buses x states x units: up to here, AC solves are quick enough to put the cuts to the test
_LESS = 0.95  # a violation must fall to this share of what it was to count as a gain
_MUCH_LESS = 0.5  # the same for a baseline, whose solves are the slowest of all
# The gain that is worth a solve, as a part of the losses' share of the load. Their estimate allows no finer proof.
_GAP_IF_SMALL, _GAP_IF_LARGE = 0.01, 0.05


def choose(study: Study, options: Options) -> tuple[Outcome, Search]:
    """The best secure commitment found, solved in AC; or else the least-violating one."""
    loop, method = _Loop(with_scales(study), options), str(study.generators.commitment)
    best = in_advance = loop.run("in_advance")
    if method == "joint":
        best = loop.run("joint")
    outcome = best.outcome
    if not best.passed and loop.ending == "time limit":
        outcome = replace(outcome, status="not_converged", blocking=None)
    if loop.ending == "solver failure":
        note = "HiGHS gave no answer to an integer problem, so a better commitment may have been missed."
        outcome = replace(outcome, study=with_solver_notes(outcome.study, note))
    rounds = tuple(each.round for each in loop.tried)
    return outcome, Search(method, rounds, best.round, in_advance.round, loop.gap, loop.ending, study.horizon)


def waiver_baseline(study: Study, options: Options) -> Outcome:
    """The day with no charging that waivers count from: as many units on as can be, unless stopping one helps."""
    bare = with_charging_fixed(replace(with_scales(without_stores(study)), waiver=None), 0 * study.forecast_mw)
    return with_stores_idle(study, _Loop(bare, replace(options, extra=None)).run("baseline").outcome)


class _Loop:
    """The commitments tried so far, and how to find the next."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options, self.plate = study, options, copper_plate(study)
        self.tried: list[Candidate] = []
        self.ending: Ending = "settled"
        self.gap = np.nan  # of the best so far
        self.all_on = ~held_over(study)[1]
        self.small = len(study.grid.bus_names) * (len(study.outages) + 1) * len(study.grid.unit_index) <= _SMALL
        self.halfway = (monotonic() + options.deadline) / 2

    def run(self, stage: str) -> Candidate:
        """Propose and solve until nothing promises a gain."""
        self.stage, self.goal = stage, self._goal(stage)
        self.gap, self.fruitless, self.last_round = np.nan, 0, len(self.tried) + _MOST_ROUNDS
        while not self._out_of_time():
            if self.ending == "rounds":  # there is more to try after all
                self.ending = "settled"
            on = next((on for on in self._suggestions() if on is not None and not self._was_tried(on)), None)
            if self._out_of_time() or on is None:
                break
            before = self.best if self.tried else None
            self._solve(on, to_the_end=on is self.all_on)
            self.fruitless = 0 if before is None or self._gained(before) else self.fruitless + 1
            if self.best is not before:
                self.gap = np.nan
        if not self.tried or self.best.hopeless is not None:  # with no time left, this only checks the day
            self._solve(self.best.on if self.tried and not self.best.screened else self.all_on, to_the_end=True)
        return min((each for each in self.tried if each.hopeless is None), key=self._rank)

    @property
    def best(self) -> Candidate:
        """It may be one whose solve stopped once it was known to fail."""
        return min(self.tried, key=self._rank)

    def _rank(self, candidate: Candidate) -> tuple:
        """The least violation comes first, then a solve that finished, then the stage's own measure."""
        return candidate.violation, not candidate.finished, self._measure(candidate)

    def _suggestions(self) -> Iterator[Bools | None]:
        """Commitments that are worth an AC solve, the likeliest first."""
        hurried = monotonic() >= self.halfway
        if not self.tried:
            first = self._propose(self.goal, self.plate)
            yield first.on if first else self.all_on
        elif self.stage == "baseline":
            if not self.best.passed and not hurried:
                yield self._improvement(patience=1)
        else:
            if not self.best.passed and (len(self.tried) >= _PATIENCE or hurried):
                yield self._fallback(hurried)
            yield self._improvement(patience := _PATIENCE * (1 + self.small))
            if self.small and self.fruitless < _PATIENCE and self._may_be_misled():
                yield self._improvement(_PATIENCE, doubting=True)
            if not self.best.passed:
                yield self._fallback(hurried)
            elif self.fruitless == patience and not self.tried[-1].passed:
                yield self._mix()
            yield self._all_on()

    def _improvement(self, patience: int, *, doubting: bool = False) -> Bools | None:
        """The integer problem's choice under the cuts, if it beats the best so far there. That also gives the gap."""
        best = self.best
        network = learnt_network(self.tried, best if best.passed else self.tried[-1], doubting=doubting)
        known = self._propose(self.goal, replace(network, failed=()), only=best.on)
        found = self._propose(self.goal, network, start=known)
        if found is None:
            return None
        if known is None:
            promising = True
        elif best.passed:
            promising = found.value < known.value - self.goal.gap
            if not doubting:
                self.gap = max(known.value - found.bound, 0.0) / max(abs(known.value - known.penalty), 1e-9)
        else:
            share = _MUCH_LESS if self.stage == "baseline" else _LESS
            promising = found.penalty < max(share * known.penalty - PENALTY, PENALTY)
        if promising and (self.fruitless >= patience or len(self.tried) >= self.last_round):
            self.ending = "rounds" if self.ending == "settled" else self.ending
            return None
        return found.on if promising else None

    def _may_be_misled(self) -> bool:
        """Whether there is any cut to doubt."""
        limited = any(not each.passed or len(each.linear.limits.hour) for each in self.tried)
        return limited or (self.stage == "joint" and self.study.weights[0] > 0)

    def _fallback(self, hurried: bool) -> Bools | None:
        """The last commitment, with the safest units in the hours that have failed. After half the time, in all.

        Those are every unit or, with waivers, those of the day that they count from. They are no cure for an hour that
        has failed with them, as one with a light load and a high voltage may.
        """
        safest = self.study.baseline.on if self.study.baseline else self.all_on
        failed = np.array([each.insecure for each in self.tried])
        with_safest = np.array([(each.on == safest).all(axis=1) for each in self.tried])
        hours = failed.any(axis=0) & ~(failed & with_safest).any(axis=0) | (hurried or not failed.any())
        return self._including(np.where(hours[:, None], safest, self.tried[-1].on))

    def _mix(self) -> Bools | None:
        """Before giving up: the last commitment, with the best one's units in the hours in which it failed."""
        last = self.tried[-1]
        return self._including(np.where(last.insecure[:, None], self.best.on, last.on))

    def _including(self, wanted: Bools) -> Bools | None:
        goal = replace(including(self.study, wanted, self.study.forecast_mw), extra=self.options.extra)
        found = self._propose(goal, self.plate)
        return found.on if found else None

    def _all_on(self) -> Bools | None:
        """Choosing must not do worse than not choosing, so all on is tried unless it loses even with no losses."""
        if self._was_tried(self.all_on):
            return None
        limits = learnt_network(self.tried, self.best, doubting=True).limits if self.best.passed else NO_CUTS
        found = self._propose(replace(self.goal, charging_mw=None), Network(None, limits), only=self.all_on)
        if found is None:  # no proof if HiGHS failed
            return None if self.best.passed or self.ending != "solver failure" else self.all_on
        beaten = self.best.passed and found.value > self._measure(self.best) - self.goal.gap
        return None if beaten or found.penalty > PENALTY else self.all_on

    def _goal(self, stage: str) -> Goal:
        study, extra = self.study, self.options.extra
        if stage == "baseline":
            return including(study, self.all_on, study.forecast_mw, gap=0.05)
        assert self.plate.losses is not None
        demand_mw = abs(load_mw(study).sum()) + study.forecast_mw.sum()
        share = self.plate.losses.offset.sum() / max(demand_mw, 1e-9)
        gap = float(np.clip((_GAP_IF_SMALL if self.small else _GAP_IF_LARGE) * share, 1e-6, 1e-3))
        goal, weights = replace(cheapest(study, study.forecast_mw, gap), extra=extra), hourly_weights(study)
        per_usd = weights[-1] / study.horizon.step_h
        if stage == "in_advance":  # what AC shows of the total tells of the cost only where the two are one
            cost_alone = is_cost_alone(study) and extra is None
            return replace(goal, per_total=goal.per_usd / per_usd if cost_alone else 0.0)
        per_total = 1 / max(abs(np.nan_to_num(self.best.round.total, nan=1.0)), 1e-6 * weights.sum(), 1e-9)
        per_deviation = per_total * weights[2] / len(study.aggregators)
        return Goal(per_total * per_usd, None, gap, per_total, per_deviation, goal.per_hour_off, extra)

    def _measure(self, candidate: Candidate) -> float:
        """What the stage minimises, in its goal's units."""
        if self.stage == "baseline":
            return -float(candidate.on.sum())
        if self.stage == "in_advance":
            return self.goal.per_usd * candidate.round.cost_usd
        return self.goal.per_total * candidate.round.total

    def _gained(self, before: Candidate) -> bool:
        best = self.best
        if before.passed:
            return self._measure(best) < self._measure(before) - self.goal.gap
        return best.violation < (*before.violation[:-1], _LESS * before.violation[-1])

    def _propose(
        self, goal: Goal, network: Network, start: Proposal | None = None, only: Bools | None = None
    ) -> Proposal | None:
        if self._out_of_time():
            return None
        if only is None:
            self.options.progress(f"commitment {len(self.tried) + 1}: solving the integer problem")
        deadline = (monotonic() + self.options.deadline) / 2  # the AC solve needs time too
        try:
            return propose(self.study, goal, network, deadline, start=start, only=only)
        except NoAnswer:
            self.ending = "time limit" if monotonic() >= deadline else "solver failure"
            return None

    def _solve(self, on: Bools, *, to_the_end: bool) -> None:
        """Unless it goes `to_the_end`, a solve stops once it knows in which hours the commitment fails."""
        label, say = f"commitment {len(self.tried) + 1}", self.options.progress
        options = replace(self.options, progress=lambda line: say(f"{label}: {line}"))
        options = replace(options, least_violating=to_the_end or self.stage == "baseline")
        unguided = not options.least_violating and not any(each.passed for each in self.tried)
        screening = unguided and options.security and not self.small
        if not (screening and (candidate := screened_out(self.study, on, self.stage))):
            outcome = (least_violating if self.stage == "baseline" else solve_fixed)(self.study, on, options)
            candidate = Candidate(outcome, self.stage, options.security, outcome.infeasible_hours)
        self.tried.append(candidate)
        say(f"{label}: {candidate.verdict}")

    def _was_tried(self, on: Bools) -> bool:
        return any((on == each.on).all() for each in self.tried)

    def _out_of_time(self) -> bool:
        if late := monotonic() >= self.options.deadline:
            self.ending = "time limit"
        return late
