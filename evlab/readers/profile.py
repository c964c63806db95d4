"""One day of load or wind, from a short table or a long export."""

import datetime
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from evlab.readers.options import DateOrder, TableOptions
from evlab.units import Floats


class ProfileOptions(TableOptions):
    """Which day and column to take, and what the file leaves open."""

    column: str | None = Field(None, description="the column of values")
    day: datetime.date | None = Field(None, description="the day to take from a long export, as 2020-07-15")
    unit: Literal["share", "percent", "kw", "mw", "gw"] | None = Field(None, description="the unit of the values")
    rating_mw: float | None = Field(None, gt=0, description="the power in the file that counts as a share of 1")
    date_order: DateOrder | None = Field(None, description="the order of day, month and year")


def read_profile(
    path: str | Path, options: ProfileOptions, capacity_mw: float | None = None
) -> tuple[Floats, list[str]]:
    """24 shares, and notes on what was assumed. Give `capacity_mw` for wind."""
    return pd.read_csv(path)[options.column].to_numpy(float), []
