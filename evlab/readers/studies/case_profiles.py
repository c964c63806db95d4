"""A study's days, out of the profiles that its case carries. Their times are on the local clock."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from evlab.errors import InputError, errors_at
from evlab.horizon import ClockChange, Horizon
from evlab.quantities import DAY_H, Ints
from evlab.readers.grids.profiles import SUFFIXES
from evlab.readers.profiles.days import ClocksChange, usual_changes
from evlab.study import Profile

_SIMBENCH_TIME = "%d.%m.%Y %H:%M"
_MOST_SHARE = 100  # more is surely not a share


def case_profiles(case: pandapowerNet, element: str, horizon: Horizon) -> Iterator[Profile]:
    """One for each profile that the case's loads, or its static generators, name."""
    if (table := case.get("profiles", {}).get(element)) is None:
        return
    with errors_at(f"[grid] case: the profiles of its {element} table"):
        rows = _rows(clock_times(table.index), horizon)
        chosen = table.iloc[rows.ravel()]
        shares = chosen.apply(pd.to_numeric, errors="coerce").astype(float)
        for row, column in np.argwhere(~(shares.abs() <= _MOST_SHARE)):
            raise InputError(
                f'"{table.columns[column]}" is "{str(chosen.iat[row, column])[:40]}" at {chosen.index[row]}. '
                "Give a share of the element's own power."
            )
    for name, own in case[element].groupby("profile", sort=False):
        p, *q = (horizon.fit(shares[f"{name}{end}"].to_numpy().reshape(rows.shape)) for end in SUFFIXES[element])
        yield Profile(str(name), element, own.index.to_numpy(), p, q[0] if q else np.ones(horizon.steps))


def clock_times(cells: pd.Index) -> pd.DatetimeIndex:
    """From SimBench's own spelling or ISO 8601. A number is milliseconds since 1970, as pandas saves a time."""
    if pd.api.types.is_number(cells[0]):
        ms = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        times = pd.to_datetime(np.where((ms > 1e11) & (ms < 8e12), ms, np.nan), unit="ms")
    else:
        text = cells.astype(str).str.strip().str.replace(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", regex=True)
        times = pd.to_datetime(
            text, format=_SIMBENCH_TIME if "." in text[0][:3] else "ISO8601", errors="coerce", utc=True
        )
    for cell in cells[times.isna()]:
        raise InputError(
            f'the time "{str(cell)[:40]}" cannot be read. Write all as 24.12.2016 18:15, or all as ISO 8601.'
        )
    return times.tz_localize(None)


def _rows(times: pd.DatetimeIndex, horizon: Horizon) -> Ints:
    """The positions of the horizon's times, of shape (hours, steps in an hour), as `Horizon.fit` takes them."""
    start = pd.Timestamp(horizon.start)
    minute = ((times - start) / pd.Timedelta(minutes=1)).to_numpy()
    rows = np.flatnonzero((minute >= 0) & (minute < 60 * DAY_H * horizon.days))
    if len(np.unique(minute[rows] // (60 * DAY_H))) < horizon.days:
        raise InputError(
            f"they run from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}, and do not cover {horizon.days} "
            f"day{'s' * (horizon.days > 1)} from {start:%Y-%m-%d}. Change start under [time]."
        )
    minute = minute[rows]
    step = np.median(np.diff(minute)) if len(minute) > 1 else np.inf
    if not step > 0 or 60 % step:
        raise InputError("their times must rise in equal steps that divide an hour. Sort or resample them.")

    ahead_h = (minute - step * np.arange(len(rows))) / 60  # how far the clock is ahead of the time that has passed
    at = int((ahead_h != 0).argmax())
    change = ClockChange(int(at * step // 60), int(ahead_h[at])) if abs(ahead_h[at]) == 1 else None
    if change not in [horizon.clock_change, *usual_changes(start.date(), horizon.days)]:  # then it is a gap
        change = None
    found = Horizon(60, horizon.days, horizon.start, change)
    expected = (60 * found.clock_h[:, None] + np.arange(0, 60, step)).ravel()
    if not np.array_equal(minute, expected):
        first = int(np.append(minute[: len(expected)] != expected[: len(minute)], True).argmax())
        near = times[rows[min(first, len(rows) - 1)]]
        raise InputError(f"a time is missing, repeated or out of order near {near:%Y-%m-%d %H:%M}. Correct it.")
    if change != horizon.clock_change:
        error = f"they have {found.hours} hours on these days, and the study {horizon.hours}. Remove [time] timezone."
        raise ClocksChange(error, change) if change else InputError(error)
    return rows.reshape(found.hours, -1)
