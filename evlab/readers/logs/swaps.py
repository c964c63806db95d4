"""Dates whose day and month changed places only where both are 12 or less.

A spreadsheet does this when it opens a file from a country that orders them the other way. Every date is still valid,
so the signs are indirect: overnight stays that last a month or run backwards, and days scattered over the year.
"""

import numpy as np

from evlab.quantities import Floats
from evlab.readers.options import LogOptions
from evlab.readers.tables import Table

_LONGEST_STAY_DAYS = 14
_DECISIVE_ROWS = 3


def undo_swaps(
    table: Table, options: LogOptions, start: Floats, end: Floats | None, notes: list[str]
) -> tuple[Floats, Floats | None]:
    """The days of arrival and departure, repaired if the stays prove a swap. Stops if there is only a hint of one."""
    if options.swapped_dates is False:
        return start, end
    best = (_swap(start), None if end is None else _swap(end))
    mended = broken = np.zeros(len(start), dtype=bool)
    if end is not None:
        known = np.isfinite(end - start)
        readings = [(best[0], _swap(end)), (best[0], end), (start, _swap(end))]
        odd = [known & ~((b >= a) & (b - a <= _LONGEST_STAY_DAYS)) for a, b in [*readings, (start, end)]]
        choice = int(np.argmin([rows.sum() for rows in odd[:3]]))
        best, mended, broken = readings[choice], odd[3] & ~odd[choice], odd[choice] & ~odd[3]
    if options.swapped_dates or mended.sum() >= max(_DECISIVE_ROWS, 10 * broken.sum()):
        notes.append(
            f"Day and month were swapped back wherever both are 12 or less, which mends {mended.sum():,} stays. "
            f"To read the dates as written, {options.remedy('swapped_dates', False)}."
        )
        return best
    runs, runs_if_swapped = _runs(start), _runs(_swap(start))
    scattered = runs >= 2 * runs_if_swapped + 3 and _has_day_past_12(start)
    if (mended.sum() > broken.sum() and runs_if_swapped <= runs) or (scattered and not broken.any()):
        sign = "this stay is weeks long or runs backwards" if mended.any() else "the days are scattered over the year"
        raise table.error(
            f"{sign}, which would not be so if day and month were swapped wherever both are 12 or less. "
            f"To say whether they are, {options.remedy('swapped_dates', True, False)}.",
            mended.argmax() if mended.any() else None,
        )
    return start, end


def _swap(days: Floats) -> Floats:
    """Days since 1970, with day and month exchanged where that gives a date."""
    whole = np.nan_to_num(days).astype(np.int64)
    different, which = np.arange(whole.min(), whole.max() + 1), whole - whole.min()
    dates = different.astype("datetime64[D]")
    months, years = dates.astype("datetime64[M]"), dates.astype("datetime64[Y]").astype("datetime64[M]")
    day, month = (dates - months).astype(np.int64), (months - years).astype(np.int64)  # both from 0
    swapped = (years + day).astype("datetime64[D]").astype(np.int64) + month
    return np.where(np.isnan(days), np.nan, np.where(day < 12, swapped, different)[which])


def _has_day_past_12(days: Floats) -> bool:
    """Without one, scattered days may simply be a sample from the start of each month."""
    dates = np.unique(days[np.isfinite(days)]).astype(np.int64).astype("datetime64[D]")
    return bool(((dates - dates.astype("datetime64[M]")).astype(np.int64) >= 12).any())


def _runs(days: Floats) -> int:
    """How many stretches of time the days form, if a week with none ends a stretch."""
    return 1 + int((np.diff(np.unique(days[np.isfinite(days)])) > 7).sum())
