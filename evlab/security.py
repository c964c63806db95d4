"""The N-1 check: a full AC power flow for every hour, intact and after every outage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, excess, limit_labels, limit_values, limited_values, waived, without_charging
from evlab.powerflow import power_flow
from evlab.quantities import HOURS, Bools, Floats, Ints
from evlab.study import Study

NO_SOLUTION = "no solution"
PASSED = ("secure", "secure_with_waivers", "intact_only")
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
        past[~flow.solved] = np.inf
        worst = past.max(axis=-1)
        if study.waiver is not None and (broken := worst > NOISE).any():
            permitted = waived(study, without_charging(study, flow.hour[broken], flow.outage[broken]))
            past[broken] = np.where(np.isinf(permitted), -np.inf, past[broken] - np.nan_to_num(permitted))
        vm, loading = flow.vm_pu, flow.loading_percent
        extremes = vm.min(axis=-1), vm.max(axis=-1), loading.max(axis=-1), vm.argmin(axis=-1), loading.argmax(axis=-1)
        parts.append((flow.solved, *extremes, worst, past.max(axis=-1), past.argmax(axis=-1)))
    return Screening(columns, *(np.hstack(field) for field in zip(*parts, strict=True)))


def batches(study: Study, count: int, states_each: int = 1) -> Iterator[slice]:
    """Split `count` items into runs whose power flows fit in a bounded amount of memory."""
    size = max(1, _BATCH // (states_each * len(study.grid.bus_names)))
    return (slice(first, first + size) for first in range(0, count, size))


def security_table(study: Study, screening: Screening) -> pd.DataFrame:
    """A row per state. `element` and `index` are the pandapower row that is out."""
    grid, out, solved = study.grid, np.tile(screening.outages, HOURS), screening.solved.ravel()
    return pd.DataFrame(
        {
            "hour": np.repeat(np.arange(HOURS), len(screening.outages)),
            "element": np.array([*grid.branch_element, *["gen"] * len(grid.unit_index), "none"], object)[out],
            "index": np.concatenate([grid.branch_index, grid.unit_index, [-1]])[out],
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
    return table.drop(index=list(study.outages), errors="ignore").reset_index(drop=True)


def limit_table(study: Study, schedule_mw: Floats, screening: Screening) -> pd.DataFrame:
    """A row for each limit that is broken or binding, in each state, worst first.

    `value`, `limit`, `excess` and `without_charging` are in `unit`. `cause` is "grid" when the limit is broken with no
    charging too, else "charging". `shortfall` is the excess that no waiver covers. A limit is `binding` when
    charging moves it and it is within tolerance of its bound. A state with no solution has one row, with no numbers.
    """
    hours, columns = np.nonzero((screening.unwaived > -KEPT) | ~screening.secure)
    outages = screening.outages[columns]
    parts = [_rows(study, schedule_mw, hours[part], outages[part]) for part in batches(study, max(len(hours), 1))]
    table = pd.concat(parts).sort_values("severity", ascending=False, kind="stable")
    return table.drop(columns="severity").reset_index(drop=True)


def describe(row: pd.Series) -> str:
    """One row of `limit_table` as a sentence."""
    state = f"in hour {row.hour} with " + ("the grid intact" if row.outage == "intact" else f"{row.outage} out")
    cause = ", and that is so with no charging too" if row.cause == "grid" else ""
    if row.kind == NO_SOLUTION:
        return f"{state}, the power flow has no solution{cause}"
    digits, unit = (4, "pu") if row.unit == "pu" else (2, row.unit)
    found = f"{state}, {row['where']} is at {row.value:.{digits}f} {unit} against a limit of {row.limit:g} {unit}"
    if row.waived:
        return found
    return f"{found} ({row.kind}, a shortfall of {row.shortfall:.{digits}f} {'points' if unit == '%' else unit})" + (
        ", a limit that is broken with no charging too" if cause else ""
    )


def _rows(study: Study, schedule_mw: Floats, hours: Ints, outages: Ints) -> pd.DataFrame:
    flow, before = power_flow(study, schedule_mw[hours], hours, outages), without_charging(study, hours, outages)
    past, past_before = excess(study, flow), excess(study, before)
    permitted = waived(study, before)
    left = past - permitted
    binding = (np.abs(left) <= KEPT) & ~(np.abs(past - past_before) < NOISE)
    broken = past > KEPT
    broken[~flow.solved, 0] = True  # the one row of a state with no solution
    at = state, limit = np.nonzero(broken | binding)

    solved, labels = flow.solved[state], limit_labels(study.grid).iloc[limit]
    tolerance = labels.tolerance.to_numpy()
    severity = np.where(solved, left[at], np.where(np.isinf(permitted[at]), -np.inf, np.inf))
    return pd.DataFrame(
        {
            "hour": hours[state],
            "outage": study.grid.outage_names(outages[state]),
            "kind": np.where(solved, labels.kind, NO_SOLUTION),
            "where": np.where(solved, labels["where"], ""),
            "unit": np.where(solved, labels.unit, ""),
            "value": limited_values(flow)[at],
            "limit": np.where(solved, limit_values(study)[(outages[state] != INTACT).astype(int), limit], np.nan),
            "excess": past[at] * tolerance,
            "shortfall": np.maximum(left[at], 0) * tolerance,
            "without_charging": np.where(solved, limited_values(before)[at], np.nan),
            "cause": np.where(~before.solved[state] | (solved & (past_before[at] > NOISE)), "grid", "charging"),
            "broken": broken[at],
            "waived": broken[at] & (severity <= KEPT),
            "binding": binding[at],
            "severity": severity,
        }
    )
