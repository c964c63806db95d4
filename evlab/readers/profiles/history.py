"""Forecasts beside what then happened, over many days: a source of forecast errors."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evlab.errors import WARNING, InputError
from evlab.horizon import Horizon
from evlab.quantities import DAY_H, Floats, Ints
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.rows import BrokenDay, order_day, without_extras
from evlab.readers.profiles.series import Series, open_table, read_series, standby_note
from evlab.readers.tables import Table, is_numeric, spell_day

MIN_HISTORY_DAYS = 30

_FORECAST = r"forecast|day ahead|predict|prognos|prevision"
_ACTUAL = r"actual|real ?time|measured|observed|outturn|reali[sz]ed"
_SHIFTS_H = [*range(1, 27), *range(2 * DAY_H, 8 * DAY_H, DAY_H)]  # any two time zones, and whole days up to a week
_SHIFTED_DAYS = 0.7  # a shift counts if it cuts the errors on this share of the days
_EVIDENT_CUT = 0.1  # and is evident if it cuts them by this share in all
_COPY_ERROR = 0.002  # of the mean. No real forecast is this close in nine hours of ten
_COPIED_DAYS = 0.1
_NATURAL_SHIFTS_H = {1: 0.3, 7 * DAY_H: 0.3}  # more for these: real forecasts lag by an hour, or lean on last week


@dataclass(frozen=True, eq=False)
class History:
    """Each step's mean on the whole days that both files have, as shares of the rating, or for load with none in MW."""

    dates: NDArray[np.datetime64]  # (days,), rising
    forecast: Floats  # (days, steps)
    actual: Floats  # (days, steps)
    notes: list[str]


def read_history(
    forecast_path: str | Path,
    actual_path: str | Path,
    options: ProfileOptions | None = None,
    capacity_mw: float | None = None,
    actual_options: ProfileOptions | None = None,
    step_minutes: int = 60,
) -> History:
    """Read two profiles, which may be two columns of one file. Give `capacity_mw` for wind; without it they are load.

    `options` serves both files unless `actual_options` is given. Its `day` is ignored.
    """
    options, one_day = options or ProfileOptions(), Horizon(step_minutes)
    forecast, notes = _whole_days(forecast_path, options, capacity_mw, _FORECAST, one_day)
    actual, more = _whole_days(actual_path, actual_options or options, capacity_mw, _ACTUAL, one_day)
    files, notes = " and ".join(dict.fromkeys(map(str, (forecast_path, actual_path)))), notes + more
    days = np.array(sorted(forecast.keys() & actual.keys()), dtype=np.int64)
    spans = [f"{len(each):,} from {spell_day(min(each))} to {spell_day(max(each))}" for each in (forecast, actual)]
    counts = f"Whole days: the forecast has {spans[0]}, and the outcome {spans[1]}."
    if not len(days):
        raise InputError(f"{files}: the two do not line up, as they have no day in common. {counts} Export one period.")
    if len(days) < MIN_HISTORY_DAYS:
        raise InputError(
            f"{files}: the history is too short. It has {len(days)} whole days with both a forecast and an outcome, "
            f"and needs at least {MIN_HISTORY_DAYS}. {counts} Export a longer period. {' '.join(notes)}".strip()
        )
    both = [np.array([each[day] for day in days]) for each in (forecast, actual)]
    hourly = [each.reshape(len(days), DAY_H, -1).mean(axis=2) for each in both]
    if fault := _mismatch(files, days, hourly[0], hourly[1], notes):
        raise InputError(f"{files}: {fault}.")
    alone = len(forecast.keys() ^ actual.keys())
    notes.append(
        f"The history has {len(days):,} days. {counts}" + f" Left out, as only one has them: {alone:,}." * bool(alone)
    )
    return History(days.astype("datetime64[D]"), both[0], both[1], notes)


def _whole_days(
    path: str | Path, options: ProfileOptions, capacity_mw: float | None, role: str, one_day: Horizon
) -> tuple[dict[int, Floats], list[str]]:
    """The steps of each whole day, by its number since 1970, and a note on the file."""
    table = open_table(path, options)
    options = options.model_copy(update={"day": None, "column": options.column or _named_for(table, role)})
    series = read_series(table, options, capacity_mw)
    if series.axis.day is None or np.isnan(series.axis.day).all():
        raise table.error(f"a history needs dates, and none were found. {table.describe()} Add or name them.")
    order = np.argsort(series.axis.day, kind="stable")[: np.isfinite(series.axis.day).sum()]
    days, firsts = np.unique(series.axis.day[order].astype(np.int64), return_index=True)
    whole, left_out, errors, standby = {}, defaultdict(list), [], 0
    for day, values in zip(days.tolist(), np.split(order, firsts[1:]), strict=True):
        try:
            whole[day], count = _day(series, values, spell_day(day), one_day)
            standby += count
        except BrokenDay as error:
            left_out[error.reason].append(spell_day(day))
            errors.append(error)
    if not whole:
        raise InputError(f"{errors[len(errors) // 2]} No day of the file is whole.")
    notes = series.axis.account(series.table) + standby_note(standby)
    for reason, dates in left_out.items():
        some = ", ".join(dates[:3]) + ", ..." * (len(dates) > 3)
        notes.append(f"Days left out for {reason}: {len(dates):,} ({some}).")
    return whole, table.report(notes, f", {series.name}")


def _day(series: Series, values: Ints, date: str, one_day: Horizon) -> tuple[Floats, int]:
    values = without_extras(series.axis, values, series.blank, [])
    day, standby = series.values(order_day(series.table, series.axis, values, series.blank, date))
    if series.capacity_mw is None and not day.all():  # some exports write a gap so
        raise BrokenDay(series.table.error(f"the load in {series.name} is 0 at some time on {date}."), "a load of 0")
    return one_day.fit(day) / (series.base or 1), standby


def _named_for(table: Table, role: str) -> str | None:
    """The one column of numbers whose name says that it is the forecast, or the outcome."""
    found = [c for c, label in enumerate(table.labels) if re.search(role, label) and is_numeric(table.sample(), c)]
    return table.names[found[0]] if len(found) == 1 else None


def _mismatch(files: str, days: Ints, forecast: Floats, actual: Floats, notes: list[str]) -> str | None:
    """What shows that the two are not a forecast and its outcome on one clock. A weaker sign is a note."""
    if np.array_equal(forecast, actual):
        return "the forecast and the outcome are the same in every hour. Name a different column or file for each"
    if not actual.mean() / 3 < forecast.mean() < 3 * actual.mean():
        return (
            f"the two do not line up: the forecast averages {forecast.mean():.4g} and the outcome {actual.mean():.4g}. "
            "Check the column and the unit of each"
        )
    cut, shift = _best_shift(days, forecast, actual)
    shifted = (
        f"the outcome looks about {abs(shift)} h {'later' if shift > 0 else 'earlier'} than its forecast, since moving "
        f"it by that cuts the errors by {cut:.0%}. Check each file's dates and time zone, and whether its times start "
        "or end their intervals"
    )
    if cut >= _NATURAL_SHIFTS_H.get(abs(shift), _EVIDENT_CUT):
        return f"the two do not line up: {shifted}"
    if cut >= _EVIDENT_CUT / 2:
        notes.append(f"It may be chance, but {shifted}.")
    if np.ptp(forecast) and np.ptp(actual) and (r := np.corrcoef(forecast.ravel(), actual.ravel())[0, 1]) < 0.3:
        notes.append(
            f"{WARNING}The forecast hardly follows the outcome (correlation {r:.2f}). Check that they are of one thing."
        )
    if (share := _copied_share(forecast, actual)) >= _COPIED_DAYS:
        notes.append(
            f"{WARNING}On {share:.0%} of the days in {files}, the outcome is all but a copy of the forecast. Errors "
            "drawn from those days understate the risk. Check that the two are different series."
        )
    return None


def _copied_share(forecast: Floats, actual: Floats) -> float:
    """The share of days on which the outcome is the forecast, give or take rounding, a scale or a constant.

    Hours that are both 0, such as a calm or a night, show nothing, and so do not count.
    """
    counted = (forecast > 0) | (actual > 0)
    fitted = np.polyval(np.polyfit(forecast[counted], actual[counted], 1), forecast) if np.ptp(forecast[counted]) else 0
    size, hours = _COPY_ERROR * actual[counted].mean(), counted.sum(axis=1)
    close = np.array([(counted & (np.abs(actual - each) <= size)).sum(axis=1) for each in (forecast, fitted)])
    return float((close.max(axis=0) >= 0.9 * hours)[hours > 0].mean())


def _best_shift(days: Ints, forecast: Floats, actual: Floats) -> tuple[float, int]:
    """The largest share of the errors' root mean square that a shift of the outcome removes, and its hours."""
    hours = days[:, None] * DAY_H + np.arange(DAY_H)
    outcome = pd.Series(actual.ravel(), hours.ravel())
    bias, found = (actual - forecast).mean(), []
    for shift in (sign * size for size in _SHIFTS_H for sign in (1, -1)):
        moved = outcome.reindex(hours.ravel() + shift).to_numpy().reshape(hours.shape)
        known = np.isfinite(moved).all(axis=1)
        before, after = (((each - forecast - bias)[known] ** 2).sum(axis=1) for each in (actual, moved))
        if known.sum() >= MIN_HISTORY_DAYS / 2 and (after < before).mean() >= _SHIFTED_DAYS:
            found.append((1 - np.sqrt(after.sum() / before.sum()), shift))
    return max(found, default=(0, 0))
