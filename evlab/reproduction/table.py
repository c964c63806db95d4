"""Table 1: the three objectives of the schedules that minimise each alone, and all together."""

import pandas as pd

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
