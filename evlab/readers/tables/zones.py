"""Time zones. A time is a number of seconds since 1970, and an offset is in seconds east of UTC."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from evlab.quantities import Floats

DAY_S = 86_400
HOUR_S = 3_600

_HOURS_EAST = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "kst": 9, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8, "pst": -8, "pdt": -7},
    **{"mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4, "ast": -4, "adt": -3, "ist": 5.5},
}
SHARED_ABBREVIATIONS = {"cst": "cdt", "ast": "adt", "ist": ""}  # each with the summer name that would settle it


def fixed_offset(text: str) -> float | None:
    """The offset that a text such as "+01:00", "UTC-7" or "MDT" stands for."""
    text = text.strip().lower()
    if text in _HOURS_EAST:
        return _HOURS_EAST[text] * HOUR_S
    match = re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?", text)
    if not match or int(match[2]) > 14:
        return None
    return int(match[1] + "1") * (int(match[2]) * HOUR_S + int(match[3] or 0) * 60)


def find_zone(name: str) -> tzinfo | None:
    """The zone with this name in any letter case. CET and its like keep their summer time."""
    key = name.strip().lower().replace(" ", "_")
    offset = fixed_offset(name)
    if offset is not None and key not in ("cet", "eet", "wet"):
        return timezone(timedelta(seconds=offset))
    return ZoneInfo(_zone_names()[key]) if key in _zone_names() else None


def offsets_at(utc_s: Floats, zone: tzinfo) -> Floats:
    """The zone's offset at each instant; NaN stays NaN."""
    offsets, known = np.full(len(utc_s), np.nan), np.isfinite(utc_s)
    if known.any():  # look up each day once, and each instant only on a day when the clocks change
        day = (utc_s[known] // DAY_S).astype(np.int64)
        daily = _look_up(np.arange(day.min(), day.max() + 2) * DAY_S, zone)
        day -= day.min()
        found, changing = daily[day], daily[day] != daily[day + 1]
        found[changing] = _look_up(utc_s[known][changing], zone)
        offsets[known] = found
    return offsets


def offsets_of_clock(clock_s: Floats, zone: tzinfo, second_pass: bool = False) -> Floats:
    """The offset of each reading of the zone's own clock. A repeated hour is its first pass unless told otherwise."""
    before, after = offsets_at(clock_s - DAY_S, zone), offsets_at(clock_s + DAY_S, zone)
    first, other = (after, before) if second_pass else (before, after)
    return np.where(offsets_at(clock_s - first, zone) == first, first, other)


def _look_up(utc_s: np.ndarray, zone: tzinfo) -> Floats:
    import pandas as pd  # checking a study's time zone should not wait for it

    instants = pd.DatetimeIndex(utc_s.astype("int64").astype("datetime64[s]"))
    return (instants.tz_localize("UTC").tz_convert(zone).tz_localize(None) - instants).total_seconds().to_numpy()


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
