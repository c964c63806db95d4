"""Which limits a schedule breaks or leans on, and whether the grid or the charging is the cause."""

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import KEPT, NOISE, excess, limit_labels, limit_values, limited_values, waived, without_charging
from evlab.powerflow import power_flow
from evlab.security import Screening, batches
from evlab.study import Study
from evlab.units import Floats, Ints

NO_SOLUTION = "no solution"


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
    return (
        f"{state}, {row['where']} is at {row.value:.{digits}f} {unit} against a limit of {row.limit:g} {unit} "
        f"({row.kind}, a shortfall of {row.shortfall:.{digits}f} {'points' if unit == '%' else unit})"
        + (", a limit that is broken with no charging too" if cause else "")
    )


def _rows(study: Study, schedule_mw: Floats, hours: Ints, outages: Ints) -> pd.DataFrame:
    flow, before = power_flow(study, schedule_mw[hours], hours, outages), without_charging(study, hours, outages)
    past, past_before = excess(study, flow), excess(study, before)
    permitted = waived(study, past_before)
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
