"""The N-1 check: a full AC power flow for every hour, intact and after every outage."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, SOLVED, excess, permitted
from evlab.powerflow import Flow, power_flow
from evlab.powerflow.searching import on_threads
from evlab.quantities import Bools, Floats, Ints
from evlab.study import Study, check_schedule

PASSED = ("secure", "secure_with_waivers", "intact_only")
_BATCH = 500_000  # states x buses in memory at a time: about 100 MB
_LARGE = 50_000  # outages x buses from which a solver screens only a watch list
_NEAR = 100  # tolerances from a limit that may put an outage on that list


@dataclass(frozen=True, eq=False)
class Screening:
    """A day's states in brief. Arrays have shape (hours, outages), and numbers are NaN where there is no solution."""

    outages: Ints  # (outages,) branch positions; the intact grid comes first
    solved: Bools
    min_vm_pu: Floats
    max_vm_pu: Floats
    max_loading_percent: Floats
    lowest_bus: Ints  # positions
    fullest_branch: Ints
    excess: Floats  # of the worst limit, in tolerances (see `evlab.limits`); infinite with no solution
    unwaived: Floats  # the same, less what the study waives; minus infinity if the state is waived whole
    worst_limit: Ints  # the position of the limit behind `unwaived`

    @property
    def secure(self) -> Bools:
        """Whether each state has a solution and keeps every limit."""
        return self.excess <= KEPT

    @property
    def status(self) -> str:
        """The verdict: secure, secure_with_waivers or insecure; intact_only for a pass that studied no outage."""
        if (self.unwaived > KEPT).any():
            return "insecure"
        return "intact_only" if len(self.outages) == 1 else "secure" if self.secure.all() else "secure_with_waivers"

    def violated(self, by: float = KEPT, each: float = np.inf) -> list[tuple[int, int]]:
        """The (hour, outage) pairs that pass a limit that is not waived by more than `by` tolerances, worst first.

        Of an hour's states whose worst limit is the same one, only the first `each` are given.
        """
        hours, columns = np.nonzero(self.unwaived > by)
        found, seen = [], Counter[tuple[int, int]]()
        for at in np.argsort(-self.unwaived[hours, columns], kind="stable"):
            seen[limit := (hours[at], self.worst_limit[hours[at], columns[at]])] += 1
            if seen[limit] <= each:
                found.append((int(hours[at]), int(self.outages[columns[at]])))
        return found


@dataclass(frozen=True, eq=False)
class Blocking:
    """A state whose limits were not kept, and the decisions that came nearest to keeping them."""

    study: Study  # its plan says what the units do
    charging_mw: Floats  # (aggregators,)
    hour: int
    outage: int
    excess: float  # of its worst limit, in tolerances; infinite with no solution


def worst_state(study: Study, schedule_mw: Floats, screening: Screening, security: bool = True) -> Blocking:
    """The state that is furthest past a limit. Without `security`, only the intact grid counts."""
    past = screening.unwaived if security else screening.unwaived[:, :1]
    hour, column = (int(each) for each in np.unravel_index(past.argmax(), past.shape))
    return Blocking(study, schedule_mw[hour], hour, int(screening.outages[column]), float(past[hour, column]))


def screen(study: Study, schedule_mw: Floats, outages: Sequence[int] | None = None, thorough: bool = True) -> Screening:
    """Check a schedule (hours, aggregators) in the intact grid and under each outage: by default, the study's own."""
    check_schedule(study, schedule_mw)
    hours = np.arange(study.horizon.steps)[:, None]
    columns = np.array([INTACT, *(study.outages if outages is None else outages)])

    def brief(batch: slice) -> tuple[np.ndarray, ...]:
        flow = power_flow(study, np.asarray(schedule_mw)[:, None], hours, columns[batch], thorough=thorough)
        worst, past = unwaived(study, flow)
        vm, loading = flow.vm_pu, flow.loading_percent
        lowest, fullest, limit = vm.argmin(axis=-1), loading.argmax(axis=-1), past.argmax(axis=-1)
        extremes = _picked(vm, lowest), _picked(vm, vm.argmax(axis=-1)), _picked(loading, fullest)
        return flow.solved, *extremes, lowest, fullest, worst, _picked(past, limit), limit

    parts = on_threads(brief, batches(study, len(columns), len(hours)))
    return Screening(columns, *(np.hstack(field) for field in zip(*parts, strict=True)))


def _picked(values: Floats, position: Ints) -> Floats:
    """One entry of each row. With `argmax` this is quicker than `max` on short rows."""
    return np.take_along_axis(values, position[..., None], axis=-1)[..., 0]


def unwaived(study: Study, flow: Flow) -> tuple[Floats, Floats]:
    """Each state's largest excess, and each limit's excess less what is waived. With no solution they are infinite."""
    past = excess(study, flow)
    past[~flow.solved] = np.inf
    worst = _picked(past, past.argmax(axis=-1))
    if study.waiver is not None and (broken := worst > NOISE).any():
        allowed = permitted(study, flow.hour[broken], flow.outage[broken])
        past[broken] = np.subtract(past[broken], allowed, out=-allowed, where=allowed < np.inf)
    return worst, past


class Screener:
    """Screens a solver's trials. On a large grid it watches only the outages that a full check found worst."""

    def __init__(self, study: Study) -> None:
        self.study, self.large = study, len(study.outages) * len(study.grid.bus_names) > _LARGE
        self._watched, self._violated, self._last = set[int](), set[int](), dict[bytes, Screening]()

    def quick(self, schedule_mw: Floats) -> Screening:
        """The outages that were last violated or, once they pass, all that are watched. It is never a verdict."""
        for outages in (self._violated, self._watched):
            found = screen(self.study, schedule_mw, sorted(outages)) if self._watched else self.full(schedule_mw)
            self._violated = {outage for _, outage in found.violated(SOLVED, each=2)} - {INTACT}
            if self._violated:
                break
        return found

    def rough(self, schedule_mw: Floats) -> Screening:
        """All that are watched, without the slow search for a solution. The caller must solve violated states again."""
        if self.large and not self._watched:
            return self.full(schedule_mw)
        return screen(self.study, schedule_mw, sorted(self._watched) or None, thorough=False)

    def full(self, schedule_mw: Floats) -> Screening:
        """Every state. Up to a tenth of the outages join the watch list each time."""
        if (key := schedule_mw.tobytes()) not in self._last:
            self._last = {key: (screening := screen(self.study, schedule_mw))}
            if self.large:
                worst = dict.fromkeys(outage for _, outage in screening.violated(-_NEAR, each=2) if outage != INTACT)
                self._watched |= {self.study.outages[0], *list(worst)[: len(self.study.outages) // 10]}
        return self._last[key]


def batches(study: Study, count: int, states_each: int = 1) -> list[slice]:
    """Split `count` items into runs whose power flows fit in a bounded amount of memory."""
    size = max(1, _BATCH // (states_each * len(study.grid.bus_names)))
    return [slice(first, first + size) for first in range(0, count, size)]
