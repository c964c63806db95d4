"""Which contingencies are in the problem, and in what form."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.model.cuts import Cuts
from evlab.model.states import States
from evlab.model.total import has_objective
from evlab.opf.cuts import fresh_cuts, with_earlier
from evlab.opf.day import Day
from evlab.opf.ipopt import FIRST_PENALTY, Solution
from evlab.opf.states import WHOLE_AT_A_TIME, WholeStates
from evlab.opf.violations import AIM, Infeasible, State, Violations

_NEAR = 10  # tolerances: a limit this near gets a cut before it breaks
_MOST_HARD = 6  # steps in 24 that fail in one round
_MISSES = 2  # rounds in which a state's cuts may be passed, or fail to halve their error, before it enters whole


class Update(NamedTuple):
    """What a round has shown."""

    changed: bool  # the next problem will know more than the last
    hard_hours: list[int]  # in which a whole contingency has failed for the first time
    conflicts: list[State]  # worst first: each can be secured alone, and the problem knew it well, but did not keep it


class Contingencies:
    """A limit that an outage breaks enters as a cut, which is cheap. If cuts do not hold it, the state enters whole."""

    def __init__(self, day: Day) -> None:
        self.whole = WholeStates(range(len(day.schedule_mw)))
        self.infeasible = Infeasible.none(day.study)
        self.cuts = Cuts.none(day.decisions.shape[1])
        self._limits: dict[State, set[int]] = defaultdict(set)  # those that have been broken, or nearly
        self._securable: set[State] = set()
        self._solved_alone: set[int] = set()
        self._penalty = FIRST_PENALTY  # of the last problem
        self._was_whole: set[State] = set()  # in the last problem
        self._misses, self._missed_by = Counter[State](), dict[State, float]()

    def __str__(self) -> str:
        whole = sum(outage != INTACT for _, outage in self.whole)
        return f"{len(self.cuts.hour)} cuts and {whole} whole contingencies in the problem"

    def at(self, day: Day, penalty: float) -> tuple[States, Cuts]:
        """The whole states and the cuts of the next problem, which starts from this day."""
        others = {state: limits for state, limits in self._limits.items() if state not in self.whole}
        cuts = with_earlier(fresh_cuts(day, others), self.cuts)
        tolerance = self.infeasible.tolerance(cuts.hour, cuts.outage, cuts.limit)
        # With no objective, what is infeasible has nothing to outweigh: a higher penalty only unsettles the rounds.
        if not has_objective(day.study):
            tolerance[tolerance > 1] *= penalty / FIRST_PENALTY
        self.cuts, self._penalty = cuts._replace(tolerance=tolerance), penalty
        return self.whole.at(day, self.infeasible), self.cuts

    def suspects(self, day: Day, found: Violations) -> list[State]:
        """The states that may be infeasible: the last problem failed them, and no dispatch has yet secured them."""
        return [state for state in self._failed(day, found) if state not in self._securable]

    def add(self, day: Day, solution: Solution, found: Violations, infeasible: Infeasible) -> Update:
        """Take in a round's findings, once its suspects have been tried."""
        self._was_whole = set(self.whole)
        failed, newly_infeasible = self._failed(day, found), infeasible.hours_beyond(self.infeasible)
        corrected, self.infeasible = self.whole.correct(day, solution, infeasible), infeasible
        self._securable |= (set(failed) | (self._limits.keys() - found.broken().keys())) - infeasible.contingencies
        self.whole.remove(infeasible.contingencies)

        failed = [state for state in failed if state[0] not in newly_infeasible]
        failed_whole = [state for state in failed if state in self.whole]
        hard = {hour for hour, outage in failed_whole if outage != INTACT} - self._solved_alone
        if len(hard) > _MOST_HARD * day.study.horizon.size or infeasible or self._penalty > FIRST_PENALTY:
            hard = set()  # the day as a whole is short of room, so solving its hours alone would not help
        self._solved_alone |= hard
        predicted, broken = self._predicted(day), found.broken()
        known_well = [state for state in failed if state in self.whole or predicted.get(state, 0) > 0.9 * broken[state]]
        unsure = hard | {hour for hour, _ in corrected}
        changed = any([newly_infeasible, unsure, self._promote(day, found, set(failed)), self._watch(found)])
        return Update(changed, sorted(hard), [state for state in known_well if state[0] not in unsure])

    def give_up(self, day: Day, conflicts: list[State]) -> None:
        """Count as infeasible the worst in each hour, once it has failed whole. The intact grid goes last."""
        in_order = sorted(filter(self._was_whole.__contains__, conflicts), key=lambda state: state[1] == INTACT)
        worst = {state[0]: state for state in reversed(in_order)}
        self.infeasible = self.infeasible.with_states(day, list(worst.values()))
        self.whole.remove(self.infeasible.contingencies)

    def bind(self, day: Day) -> bool:
        """Whether any is at a limit, so that the problem from this day on might allow a better one."""
        whole = any(outage != INTACT for _, outage in self.whole)
        return whole or max(self._predicted(day).values(), default=-np.inf) > -AIM

    def _failed(self, day: Day, found: Violations) -> list[State]:
        """The states that have no solution, or that the last problem had and could not secure. Worst first."""
        by_cuts = {state for state, past in self._predicted(day).items() if past > KEPT}
        failed = by_cuts | self.whole.failed(day, self.infeasible)
        return [state for state, past in found.broken(KEPT).items() if past == np.inf or state in failed]

    def _watch(self, found: Violations) -> bool:
        """Watch each limit that is broken or near, in the state where it is worst. Says whether a broken one is new."""
        new = False
        for hour, limit in np.argwhere(found.by_limit > -_NEAR).tolist():
            watched = self._limits[hour, int(found.behind[hour, limit])]
            new |= limit not in watched and found.by_limit[hour, limit] > AIM
            watched.add(limit)
        return new

    def _promote(self, day: Day, found: Violations, failed: set[State]) -> bool:
        """Make whole the states that cuts cannot secure, or keep missing. Says whether any has, or a cut has missed."""
        predicted, broken = self._predicted(day), found.broken()
        entered, missed = Counter[int](), False
        for state in found.worst_states():
            if state in self.whole or state in self.infeasible.contingencies:
                continue
            error = broken[state] - max(predicted.get(state, np.inf), 0) if broken[state] < np.inf else np.inf
            if error > AIM or state in failed:
                self._misses[state] += state in failed or error > self._missed_by.get(state, np.inf) / 2
                self._missed_by[state], missed = error, True
            if (error == np.inf or self._misses[state] >= _MISSES) and entered[state[0]] < WHOLE_AT_A_TIME:
                self.whole.add([state])
                entered[state[0]] += 1
        return missed or bool(entered)

    def _predicted(self, day: Day) -> dict[State, float]:
        """Each state's largest excess at a day, by its cuts."""
        past = pd.Series(self.cuts.excess(day.decisions[self.cuts.hour]))
        return past.groupby([self.cuts.hour, self.cuts.outage]).max().to_dict()
