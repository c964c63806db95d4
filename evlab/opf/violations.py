"""The AC check of every contingency, summed up by limit: each limit matters most in the state where it is worst."""

from collections.abc import Collection
from dataclasses import dataclass
from threading import Lock

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.opf.day import Day
from evlab.powerflow.searching import on_threads
from evlab.quantities import Floats, Ints
from evlab.security import batches, unwaived

State = tuple[int, int]  # hour, outage


@dataclass(frozen=True, eq=False)
class Violations:
    """Excesses are in tolerances (see `evlab.limits`), less what is waived."""

    outages: Ints  # (outages,) the intact grid first
    by_state: Floats  # (hours, outages) the largest; infinite with no solution, minus infinity if not looked at
    by_limit: Floats  # (hours, limits) the largest after any outage that has a solution
    behind: Ints  # (hours, limits) that outage
    intact: Floats  # (hours, limits)
    lowest_vm_pu: float

    def broken(self, by: float) -> dict[State, float]:
        """The states that pass a limit by more than this, with their excess. The worst come first."""
        hour, column = np.nonzero(self.by_state > by)
        order = np.argsort(-(past := self.by_state[hour, column]), kind="stable")
        states = zip(hour[order].tolist(), self.outages[column[order]].tolist(), strict=True)
        return dict(zip(states, past[order].tolist(), strict=True))

    def worst_states(self, by: float) -> set[State]:
        """The contingencies in which some limit is passed by more than this, and by more than in any other."""
        hour, limit = np.nonzero(self.by_limit > by)
        return set(zip(hour.tolist(), self.behind[hour, limit].tolist(), strict=True))


def find_violations(day: Day, outages: Ints, skipped: Collection[State] = ()) -> Violations:
    """Check the intact day, and these outages in every hour but for the states that are `skipped`.

    What the intact grid breaks is not pursued after an outage.
    """
    study, hours, outages = day.study, np.arange(len(day.schedule_mw)), np.append(INTACT, outages).astype(np.int64)
    usual = day.flow(hours, INTACT)
    intact = unwaived(study, usual)[1]
    by_state = np.full((len(hours), len(outages)), -np.inf)
    by_state[:, 0], by_limit, behind = intact.max(axis=1), np.full(intact.shape, -np.inf), np.zeros(intact.shape, int)
    wanted, column = (
        np.outer(usual.solved, outages != INTACT),
        {outage: at for at, outage in enumerate(outages.tolist())},
    )
    for hour, outage in skipped:
        wanted[hour, column[outage]] = False
    hours, columns = np.nonzero(wanted)
    lock = Lock()

    def check(batch: slice) -> float:
        flow = day.flow(hours[batch], outages[columns[batch]], thorough=False)
        past = unwaived(study, flow)[1]
        past[(intact > KEPT)[flow.hour] & flow.solved[:, None]] = -np.inf
        by_state[hours[batch], columns[batch]] = past.max(axis=1)
        for hour in np.unique(flow.hour[flow.solved]):
            own = (flow.hour == hour) & flow.solved
            worst, where = past[own].max(axis=0), columns[batch][own][past[own].argmax(axis=0)]
            with lock:  # a tie goes to the first outage, whichever thread comes first
                worse = (worst > by_limit[hour]) | ((worst == by_limit[hour]) & (where < behind[hour]))
                by_limit[hour, worse], behind[hour, worse] = worst[worse], where[worse]
        return float(np.fmin.reduce(flow.vm_pu, axis=None))

    lowest_pu = np.fmin.reduce([*usual.vm_pu.min(axis=1), *on_threads(check, batches(study, len(hours)))])
    return Violations(outages, by_state, by_limit, outages[behind], intact, float(lowest_pu))
