"""A fleet of vehicles, and the forecast and hourly bounds (6) that follow from it."""

from dataclasses import dataclass

from evlab.units import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """Uncontrolled charging and the bounds (6) on controlled charging, each of shape (hours,)."""

    forecast_mw: Floats
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True, eq=False)
class Fleet:
    """The vehicles that charge on one day, each array of shape (rows,). Build one with `make_fleet`.

    Power and energy are drawn from the grid, so charger losses are included. The day wraps at midnight.
    """

    arrival_h: Floats  # 0 <= arrival < 24
    stay_h: Floats  # cut to 24 h
    max_kw: Floats
    need_kwh: Floats  # cut to what the stay allows
    count: Floats  # how many vehicles a row stands for
    stays_cut: float = 0.0  # vehicles whose stay was longer than a day
    needs_cut: float = 0.0  # vehicles whose stay is too short for their need
    unmet_kwh: float = 0.0  # the energy that those vehicles go without
