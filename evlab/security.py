"""The N-1 check: a full AC power flow for every hour, intact and after every outage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, excess, waived, without_charging
from evlab.powerflow import power_flow
from evlab.study import Study
from evlab.units import HOURS, Bools, Floats, Ints

_BATCH = 500_000  # states x buses in memory at a time: about 100 MB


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
    unwaived: Floats  # the same, less what the study waives

    @property
    def secure(self) -> Bools:
        """Whether each state has a solution and keeps every limit."""
        return self.excess <= KEPT

    @property
    def status(self) -> str:
        """The verdict: secure, secure_with_waivers or insecure."""
        if self.secure.all():
            return "secure"
        return "secure_with_waivers" if (self.unwaived <= KEPT).all() else "insecure"

    def violated(self, by: float = KEPT) -> list[tuple[int, int]]:
        """The (hour, outage) pairs that pass a limit that is not waived by more than `by` tolerances, worst first."""
        hours, columns = np.nonzero(self.unwaived > by)
        order = np.argsort(-self.unwaived[hours, columns], kind="stable")
        return list(zip(hours[order].tolist(), self.outages[columns[order]].tolist(), strict=True))


def screen(study: Study, schedule_mw: Floats, outages: Sequence[int] | None = None) -> Screening:
    """Check a schedule (hours, aggregators) in the intact grid and under each outage: by default, the study's own."""
    columns = np.array([INTACT, *(study.outages if outages is None else outages)])
    hours = np.arange(HOURS)[:, None]
    parts = []
    for batch in batches(study, len(columns), HOURS):
        flow = power_flow(study, np.asarray(schedule_mw)[:, None], hours, columns[batch])
        past = excess(study, flow)
        worst = np.where(flow.solved, past.max(axis=-1), np.inf)
        unwaived = worst.copy()
        if study.waiver is not None and (broken := worst > NOISE).any():
            before = without_charging(study, flow.hour[broken], flow.outage[broken])
            left = (past[broken] - waived(study, excess(study, before))).max(axis=-1)
            unwaived[broken] = np.where(before.solved, np.where(flow.solved[broken], left, np.inf), -np.inf)
        vm, loading = flow.vm_pu, flow.loading_percent
        extremes = vm.min(axis=-1), vm.max(axis=-1), loading.max(axis=-1), vm.argmin(axis=-1), loading.argmax(axis=-1)
        parts.append((flow.solved, *extremes, worst, unwaived))
    return Screening(columns, *(np.hstack(field) for field in zip(*parts, strict=True)))


def batches(study: Study, count: int, states_each: int = 1) -> Iterator[slice]:
    """Split `count` items into runs whose power flows fit in a bounded amount of memory."""
    size = max(1, _BATCH // (states_each * len(study.grid.bus_names)))
    return (slice(first, first + size) for first in range(0, count, size))


def security_table(study: Study, screening: Screening) -> pd.DataFrame:
    """A row per state. `element` and `index` are the pandapower branch that is out."""
    grid, out, solved = study.grid, np.tile(screening.outages, HOURS), screening.solved.ravel()
    return pd.DataFrame(
        {
            "hour": np.repeat(np.arange(HOURS), len(screening.outages)),
            "element": np.array([*grid.branch_element, "none"], object)[out],
            "index": np.append(grid.branch_index, -1)[out],
            "outage": grid.outage_names(out),
            "min_vm_pu": screening.min_vm_pu.ravel(),
            "max_vm_pu": screening.max_vm_pu.ravel(),
            "max_loading_percent": screening.max_loading_percent.ravel(),
            "secure": screening.secure.ravel(),
            "waived": (~screening.secure & (screening.unwaived <= KEPT)).ravel(),
            "lowest_bus": np.where(solved, np.array(grid.bus_names, object)[screening.lowest_bus.ravel()], ""),
            "fullest_branch": np.where(solved, grid.outage_names(screening.fullest_branch.ravel()), ""),
        }
    )


def not_studied(study: Study) -> pd.DataFrame:
    """The branches whose loss is left out, with the reason."""
    grid = study.grid
    table = pd.DataFrame(
        {
            "element": grid.branch_element,
            "index": grid.branch_index,
            "outage": grid.branch_names,
            "reason": np.where(grid.splits, "its loss splits the grid", "not in the study's list"),
        }
    )
    return table.drop(index=list(study.outages)).reset_index(drop=True)
