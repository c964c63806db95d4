"""Which contingencies are in the problem, and in what form."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import KEPT, excess, excess_slopes, in_tolerances, limit_values, permitted
from evlab.model.cuts import Cuts
from evlab.model.network import States
from evlab.opf.day import Day
from evlab.opf.violations import State, Violations
from evlab.powerflow import Flow
from evlab.quantities import TOLERANCE_PERCENT, Bools, Floats, Ints
from evlab.security import batches
from evlab.study import Study

P = dict(
    near=10, whole=4, strikes=2, shrink=0.5, price=1e-4, breach=0.003, keep=0.02, back=1, differ=0.02, flat=1e-5
) | eval(os.environ.get("P", "{}"))
AIM = KEPT / 10  # a limit that is passed by more than this needs another round
_NEAR = P["near"]  # tolerances: a limit this near gets a cut before it breaks
_WHOLE_EACH_ROUND = P["whole"]  # in one hour
_STRICTEST = 4  # tenfold rises of the price on a state's voltage regulators
_MINOR = 1000  # times less it matters to pass a limit in a contingency that cannot be secured


class Contingencies:
    """A limit that an outage breaks enters as a cut. An outage whose cuts do not hold it enters as a whole state."""

    def __init__(self) -> None:
        self.limits: dict[State, set[int]] = defaultdict(set)  # those that are watched in each state
        self.whole: set[State] = set()
        self.infeasible: set[State] = set()  # no dispatch secures these, so they keep only cuts that matter little
        self.feasible: set[State] = set()
        self._cuts: Cuts | None = None
        self._misses, self._missed_by, self._strictness = Counter[State](), dict[State, float](), Counter[State]()

    def suspects(self, day: Day, found: Violations) -> list[State]:
        """The contingencies that were in the problem and that it could not secure, unless they are known to be sound."""
        unkept = {state for state, past in self._predicted(day).items() if past > KEPT} | self.whole
        return [state for state in found.broken(KEPT) if state in unkept and state not in self.feasible]

    def judge(self, suspects: Iterable[State], infeasible: Iterable[State]) -> None:
        """Stop trying to secure the infeasible suspects. The others are sound."""
        self.infeasible |= set(infeasible)
        self.feasible |= set(suspects) - self.infeasible
        self.whole -= self.infeasible

    @property
    def count(self) -> int:
        """How many cuts the last problem had."""
        return 0 if self._cuts is None else len(self._cuts.hour)

    def __str__(self) -> str:
        return f"{self.count} cuts, {len(self.whole)} whole states, {len(self.infeasible)} infeasible"

    def add(self, day: Day, found: Violations) -> bool:
        """Take in what a check found. Says whether the problem gains a limit that was broken, or a whole state."""
        broken, predicted, worst = found.broken(AIM), self._predicted(day), found.worst_states(AIM)
        self.feasible |= {state for state in self.limits if state not in broken and state not in self.infeasible}
        entering, count = set(), Counter[int]()
        self.sharpening = False
        for state, past in broken.items():
            if state in self.infeasible:
                continue
            if state in self.whole or state[1] == INTACT:
                self._strictness[state] = min(self._strictness[state] + (state in self.limits), _STRICTEST)
                continue
            if state in predicted and (miss := past - max(predicted[state], 0)) > AIM:
                self._misses[state] += miss > P["shrink"] * self._missed_by.get(state, np.inf)
                self._missed_by[state] = miss
                self.sharpening |= state in worst and miss > 0.1 * past
            returning = self._misses[state] >= P["strikes"] and state in worst
            if (returning or past == np.inf) and count[state[0]] < _WHOLE_EACH_ROUND:
                entering.add(state)
                count[state[0]] += 1
        self.whole |= entering

        gained = bool(entering)
        for past, behind in ((found.intact, np.full_like(found.behind, INTACT)), (found.by_limit, found.behind)):
            for hour, limit in np.argwhere((past > -_NEAR) & np.isfinite(past)).tolist():
                watched = self.limits[hour, int(behind[hour, limit])]
                gained |= limit not in watched and past[hour, limit] > AIM
                watched.add(limit)
        return gained

    def rests_on_cuts(self, day: Day) -> bool:
        """Whether a cut binds at this day, so that a fresh one might allow a better."""
        return max(self._predicted(day).values(), default=-np.inf) > -AIM

    def _predicted(self, day: Day) -> dict[State, float]:
        """Each state's largest excess at a day, by its cuts."""
        if (cuts := self._cuts) is None:
            return {}
        past = pd.Series(cuts.excess(day.decisions[cuts.hour]))
        return past.groupby([cuts.hour, cuts.outage]).max().to_dict()

    def states(self, day: Day) -> States:
        """The intact day, and the whole states."""
        hours = np.arange(len(day.schedule_mw))
        chosen = [(hour, INTACT) for hour in hours.tolist()] + sorted(self.whole)
        states = whole_states(day, hours, *np.array(chosen).T)
        grid, intact = day.study.grid, (states.flow.outage == INTACT)[:, None]
        near = np.where(intact, in_tolerances(grid, 1.0, 40, np.inf), in_tolerances(grid, 0.01, 10, 50))
        watched = ~(states.excess < -near) | self._watched(chosen, near.shape[1])
        strictness = 10.0 ** np.array([self._strictness[state] for state in chosen])
        return replace(states, watched=states.watched & watched, strictness=strictness)

    def _watched(self, states: list[State], limits: int) -> Bools:
        watched = np.zeros((len(states), limits), bool)
        for row, state in zip(watched, states, strict=True):
            row[list(self.limits.get(state, ()))] = True
        return watched

    def cuts(self, day: Day) -> Cuts:
        """Fresh cuts at this day for the other states, and the earlier ones on which it rests.

        Those tell of a kink, where a unit reaches a Q limit, that a fresh cut cannot see. One that claims more excess
        than there is goes as far below the truth.
        """
        decisions = day.decisions
        fresh = self._fresh_cuts(day, decisions)
        if self._cuts is None:
            self._cuts = fresh
            return fresh
        old = self._cuts.only(self._cuts.excess(decisions[self._cuts.hour]) > -P["keep"])
        twin = pd.MultiIndex.from_arrays(fresh[:3]).get_indexer(pd.MultiIndex.from_arrays(old[:3]))
        old, twin = old.only(twin >= 0), fresh.only(twin[twin >= 0])
        lowered = np.maximum(
            2 * (old.excess(twin.centre) - twin.excess(twin.centre)),
            P["back"] * (twin.excess(old.centre) - old.excess(old.centre)),
        ).clip(0)
        old = old._replace(
            value=old.value - lowered * (old.radius == 0),
            radius=old.radius + lowered * (old.radius > 0),
            tolerance=twin.tolerance,
        )
        differs = np.abs(old.slope - twin.slope) > P["differ"] * np.abs(twin.slope).max(
            axis=1, keepdims=True, initial=0
        )
        self._cuts = _joined([fresh, old.only(differs.any(axis=1))])
        return self._cuts

    def _fresh_cuts(self, day: Day, decisions: Floats) -> Cuts:
        study, parts = day.study, []
        chosen = sorted(state for state in self.limits.keys() - self.whole if state[1] != INTACT) or [(0, INTACT)]
        for batch in batches(study, len(chosen), 1 + decisions.shape[1] // 10):
            flow = day.flow(*np.array(chosen[batch]).T, sensitivities=True, thorough=False)
            past = _standing(study, flow)[1]
            watched = self._watched(chosen[batch], past.shape[1]) & (flow.outage != INTACT)[:, None]
            state, limit = np.nonzero(watched & np.isfinite(past) & _can_bind(study, flow))
            hour, (value, slope, radius) = flow.hour[state], _linearised(study, flow, state, limit, past[state, limit])
            minor = np.array([each in self.infeasible for each in chosen[batch]])[state]
            parts.append(
                Cuts(
                    hour, flow.outage[state], limit, value, slope, decisions[hour], radius, np.where(minor, _MINOR, 1.0)
                )
            )
        return _joined(parts)


def whole_states(day: Day, hours: Ints, hour: Ints, outage: Ints) -> States:
    """Some states of `hours`, the intact ones first, with every limit watched."""
    flow = day.flow(hour, outage)
    allowed, past = _standing(day.study, flow)
    watched = _can_bind(day.study, flow) & np.isfinite(allowed)
    return States(
        np.searchsorted(hours, hour), flow, np.nan_to_num(allowed, posinf=0), past, watched, np.ones(len(hour))
    )


def _joined(parts: list[Cuts]) -> Cuts:
    return Cuts._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


def _standing(study: Study, flow: Flow) -> tuple[Floats, Floats]:
    """What the waivers allow of each limit, and its excess beyond that. The excess is NaN with no solution."""
    past = excess(study, flow)
    allowed = np.zeros_like(past) if study.waiver is None else permitted(study, flow.hour, flow.outage)
    return allowed, past - allowed


def _can_bind(study: Study, flow: Flow) -> Bools:
    """Leaves out a lost branch, and the P limits of all but the units that take the slack."""
    grid, share = study.grid, study.grid.shares(flow.on)
    units = share > 0
    if study.saturation:  # they reach their limits together, so the largest stands for all
        units &= np.arange(share.shape[1]) == share.argmax(axis=1)[:, None]
    if study.generation and study.generation.redispatch:  # in the intact grid they are bounds
        units &= (flow.outage != INTACT)[:, None]
    branches = np.arange(len(grid.branch_names)) != flow.outage[:, None]
    buses = np.ones((len(share), 2 * len(grid.bus_names)), bool)
    return np.hstack([buses, branches, units, units]) & np.isfinite(limit_values(study)[1 * (flow.outage != INTACT)])


def _linearised(
    study: Study, flow: Flow, state: Ints, limit: Ints, past: Floats
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The values, slopes and radii of `Cuts`."""
    value, slope, radius = past.astype(complex), excess_slopes(study, flow, state, limit).astype(complex), 0 * past
    branch = limit - 2 * len(study.grid.bus_names)
    if (rows := (branch >= 0) & (branch < len(study.grid.branch_names))).any():
        value[rows], slope[rows] = (
            each / TOLERANCE_PERCENT for each in flow.per_mw.complex_loading((state[rows],), branch[rows])
        )
        radius[rows] = np.abs(value[rows]) - past[rows]
    return value, slope, radius
