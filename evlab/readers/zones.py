"""The names of time zones. An offset is in seconds east of UTC. Settings are checked here, so it needs no pandas."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from evlab.errors import InputError
from evlab.horizon import ClockChange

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


def clock_change(zone: tzinfo, first: date, days: int = 1) -> ClockChange | None:
    """When the zone's clocks change in these days, if they do."""
    midnight = datetime.combine(first, time(), zone)
    hours = ((midnight.astimezone(UTC) + timedelta(hours=hour)).astimezone(zone) for hour in range(24 * days + 1))
    for after_h, then in enumerate(hours):
        by_h = ((then.utcoffset() or timedelta()) - (midnight.utcoffset() or timedelta())) / timedelta(hours=1)
        if by_h not in (-1, 0, 1):
            raise InputError(f"the clocks of {zone} change by {by_h:g} h on {then:%Y-%m-%d}. Choose other days.")
        if by_h and after_h + by_h < 24 * days + 1:
            return ClockChange(after_h, int(by_h))
    return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
