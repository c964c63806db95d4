"""The AC check of every contingency, summed up by limit: each limit matters most in the state where it is worst."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from threading import Lock

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT
from evlab.opf.day import Day
from evlab.powerflow.searching import on_threads
from evlab.quantities import Floats, Ints
from evlab.security import batches, unwaived

AIM = KEPT / 10  # a limit that is passed by more than this needs another round
State = tuple[int, int]  # hour, outage


@dataclass(frozen=True, eq=False)
class Violations:
    """Excesses are in tolerances (see `evlab.limits`), less what is waived."""

    outages: Ints  # (outages,) the intact grid first
    by_state: Floats  # (hours, outages) the largest; infinite with no solution, minus infinity if not looked at
    by_limit: Floats  # (hours, limits) the largest after any outage that has a solution
    behind: Ints  # (hours, limits) that outage
    lowest_vm_pu: float

    def broken(self, by: float = AIM) -> dict[State, float]:
        """The states that pass a limit by more than this, with their excess. The worst come first."""
        hour, column = np.nonzero(self.by_state > by)
        order = np.argsort(-(past := self.by_state[hour, column]), kind="stable")
        states = zip(hour[order].tolist(), self.outages[column[order]].tolist(), strict=True)
        return dict(zip(states, past[order].tolist(), strict=True))

    def worst_states(self) -> list[State]:
        """The contingencies that have no solution, or break some limit more than any other does. Worst first."""
        hour, limit = np.nonzero(self.by_limit > AIM)
        worst = set(zip(hour.tolist(), self.behind[hour, limit].tolist(), strict=True))
        broken = self.broken().items()
        return [state for state, past in broken if state in worst or (past == np.inf and state[1] != INTACT)]


def find_violations(day: Day, outages: Sequence[int], skipped: Collection[State], only: int | None = None) -> Violations:
    """Check the intact grid and these outages, but for the states that are `skipped`, in every hour or in `only` one.

    What the intact grid breaks is not pursued after an outage.
    """
    study, every, out = day.study, np.arange(len(day.schedule_mw)), np.array([INTACT, *outages])
    usual, chosen = day.flow(every, INTACT), (every == only) | (only is None)
    intact = np.where(chosen[:, None], unwaived(study, usual)[1], -np.inf)
    by_state, by_limit = np.full((len(every), len(out)), -np.inf), np.full(intact.shape, -np.inf)
    by_state[:, 0], behind = intact.max(axis=1), np.zeros(intact.shape, np.int64)
    wanted, column = np.outer(chosen & usual.solved, out != INTACT), {each: at for at, each in enumerate(out.tolist())}
    for hour, outage in skipped:
        wanted[hour, column[outage]] = False
    hours, columns = np.nonzero(wanted)
    lock = Lock()

    def check(batch: slice) -> float:
        flow = day.flow(hours[batch], out[columns[batch]], thorough=False)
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
    return Violations(out, by_state, by_limit, out[behind], float(lowest_pu))
