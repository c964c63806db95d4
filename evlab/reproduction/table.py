"""Table 1: the three objectives of the schedules that minimise each alone, and all together."""

import pandas as pd

from evlab.quantities import DAY_H
from evlab.reproduction.runs import Runs

# From Table 1 of Tian et al. (2018).
PUBLISHED = pd.DataFrame(
    {
        "voltage": [0.00148, 0.00153, 0.00230, 0.00152],
        "losses": [0.01616, 0.01569, 0.02222, 0.01657],
        "deviation": [0.04230, 0.04344, 0.02129, 0.03746],
    },
    index=pd.Index(["f1", "f2", "f3", "portfolio"], name="objective"),
)


def table1(runs: Runs) -> pd.DataFrame:
    """A row per objective. Each of our columns is followed by the published one, such as `voltage_published`."""
    table = pd.DataFrame(index=PUBLISHED.index)
    for column in PUBLISHED:
        table[column] = [getattr(runs.rows[row].objectives, column) for row in table.index]
        table[f"{column}_published"] = PUBLISHED[column]
    return table


def published_totals() -> pd.DataFrame:
    """The total (1) of each published row, with a column for each way to scale the objectives.

    The portfolio row minimises that total, so a scaling under which another row beats it cannot be the paper's.
    """
    alone = PUBLISHED.drop("portfolio")
    scales = {
        "none": 1,
        "forecast": [*PUBLISHED.loc["f3", ["voltage", "losses"]], 1],  # f3 is the nearest to it that the paper prints
        "literal": [1 / (DAY_H * 39), 1 / DAY_H, 1 / (DAY_H * 3)],  # if the table has means of what were sums
        "range": alone.max() - alone.min(),
    }
    return pd.DataFrame({name: (PUBLISHED / scale) @ [0.5, 0.25, 0.25] for name, scale in scales.items()})
