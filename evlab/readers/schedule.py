"""Forecast tables and schedules: a value for each hour and aggregator."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from evlab.fleet import Forecast
from evlab.units import Floats


def read_forecast_table(path: str | Path, aggregator: str) -> Forecast:
    """One aggregator's forecast and bounds."""
    table = pd.read_csv(path)
    rows = table[table.aggregator == aggregator].sort_values("hour")
    return Forecast(*(rows[name].to_numpy(float) for name in ("forecast_mw", "min_mw", "max_mw")))


def read_schedule(path: str | Path, names: Sequence[str]) -> Floats:
    """A schedule in MW, of shape (hours, aggregators)."""
    table = pd.read_csv(path).pivot(index="hour", columns="aggregator", values="scheduled_mw")
    return table[list(names)].to_numpy(float)
