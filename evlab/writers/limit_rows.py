"""A report's tables of limits: one row for each limit, with the rating that applies."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.grid import Grid
from evlab.quantities import Ratings

_SHOWN = ["outage", "kind", "where", "unit", "value", "limit", "without_charging"]
_NAMED = 3  # outages in a row


def by_limit(rows: pd.DataFrame, per_outage: bool = True) -> pd.DataFrame:
    """Gather violations by limit, and by outage too unless told not to. A normal and an emergency limit are two.

    Each row has the numbers and the `outage` of its worst state, its `hours`, and the count of its `outages`.
    """
    rows = rows.reset_index(drop=True)
    groups = rows.groupby(["outage"] * per_outage + ["kind", "where", "limit"], sort=False, dropna=False)
    number = groups.ngroup().to_numpy(int)
    hours, step = np.unique(rows.hour, return_inverse=True)
    seen = np.zeros((groups.ngroups, len(hours)), bool)
    seen[number, step] = True
    past = (rows.value - rows["limit"]).astype(float) * np.where(rows.kind.astype(str).str.startswith("low"), -1, 1)
    worst = rows.loc[past.fillna(0).groupby(number).idxmax(), rows.columns.intersection(_SHOWN)]
    outages = rows.outage.groupby(number).nunique().tolist()
    return worst.assign(hours=[hours[own].tolist() for own in seen], outages=outages)


def limit_rows(
    rows: pd.DataFrame, state: str, most: int, grid: Grid | None, ratings: Ratings = "current"
) -> tuple[list[dict[str, Any]], int]:
    """The first `most` limits among some states' rows, with the network's before the units', and how many there are.

    Broken limits keep their order, the worst first. Others come in the order of their number of hours.
    """
    table = by_limit(rows, per_outage=False)
    hours = np.array([len(each) * (state != "broken") for each in table.hours], int)
    records = table.iloc[np.lexsort([-hours, table.unit == "MW"])[:most]].to_dict("records")
    at = rows.groupby(["kind", "where"], sort=False).indices
    for record in records:
        own = rows.iloc[at[record["kind"], record["where"]]]
        counts = own.outage[own["limit"].eq(record["limit"]) | own["limit"].isna()].value_counts(sort=False)
        if state == "binding":  # none is worse than another, so the most frequent stands for them
            record["outage"] = counts.idxmax()
        others = counts.drop(record["outage"]).sort_values(ascending=False, kind="stable").index
        named = [record["outage"], *others[: _NAMED - 1]]
        record |= {"state": state, "named": named, "rating": rating(grid, record, ratings)}
    return records, len(table)


def rating(grid: Grid | None, row: dict[str, Any], ratings: Ratings = "current") -> str:
    """A limit in its own unit. A branch's says which rating it is, and its MVA: for a current, at nominal voltage."""
    if pd.isna(row["limit"]):
        return ""
    if row["unit"] != "%":
        return f"{row['limit']:,.6g} {row['unit']}"
    if grid is None:
        return f"{row['limit']:g}%"
    branch = grid.branch_names.index(row["where"].removeprefix("branch "))
    mva = row["limit"] / grid.percent_per_pu[branch].max() * grid.base_mva
    if ratings == "mva" and grid.percent_per_mva is not None:
        mva = row["limit"] / grid.percent_per_mva[branch]
    emergency = row["outage"] != "intact" and grid.emergency_percent[branch] > grid.normal_percent[branch]
    size = f"{mva:,.0f}" if mva >= 100 else f"{mva:.3g}"
    return f"{row['limit']:.4g}%: {size} MVA, {'emergency' if emergency else 'normal'}"
