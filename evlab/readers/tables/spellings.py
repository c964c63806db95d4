"""How single dates, times of day and durations are spelt."""

import datetime
import re
from typing import NamedTuple

from evlab.readers.tables.cells import words
from evlab.readers.zones import DAY_S, HOUR_S, fixed_offset

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages, by their first letters.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|maer", "apr|avr|abr", "may|mai|mei|maj|mag", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|des|dic"),
)
_FILLER = re.compile(
    r"t|at|a|um|om|de|of|kl|klo|uhr|uur|h|hrs|st|nd|rd|th|er|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|mo|di|mi|do|fr|sa|so|[a-z]+(tag|dag)|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
)
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?|(오전|上午|午前)|오후|下午|午後")
_ZONE = re.compile(r"(?:\b(?:utc|gmt) ?)?[+-]\d\d?(?::?\d\d)?\s*$|(?<![a-z])[a-z]{1,4}\s*$")
_CLOCK_DURATION = re.compile(
    r"(?:1899-12-3[01] )?(?:(?:1900-01-)?(\d{1,4})(?: ?d[a-z]*\.? ?|[. :]))??"  # days, which Excel writes as a date
    r"(\d{1,6}):(\d{1,4})(?::(\d\d?(?:\.\d+)?))?(?: h)?"
)
SECONDS_IN: dict[str, float] = {
    **dict.fromkeys(("d", "day", "days", "tag", "tage", "j", "일", "天"), DAY_S),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures", "horas", "timer"), HOUR_S),
    **dict.fromkeys(("t", "uur", "ore", "시간", "小时", "時間"), HOUR_S),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes", "minuten", "minutos", "minutter", "minuti"), 60),
    **dict.fromkeys(("분", "分", "分钟"), 60),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes", "초", "秒"), 1),
    **dict.fromkeys(("ms", "milliseconds"), 1e-3),
}


class DateText(NamedTuple):
    """What a cell says besides its hours and minutes."""

    numbers: tuple[int, ...]  # year, month and day; as written if `open`; empty if there is no date
    open: bool  # the text does not show the order
    half_day: int | None  # 0 for a.m., 1 for p.m.
    offset_s: float | None


def read_date(text: str) -> DateText | None:
    """Read a date. A bar in the text marks where its time of day stood."""
    if len(text) > 80:
        return None
    text, half_day, offset = text.lower(), None, None
    if match := _HALF_DAY.search(text):
        half_day, text = int(match[1] != "a" and not match[2]), _HALF_DAY.sub(" ", text)
    before, _, after = text.partition("|")
    after = re.sub(r"\[.*\]|(?<=\d) ?\(.*\)|(?<=\d{4}) [a-z]{3,4}$", "", after).replace("(", " ").replace(")", " ")
    after, year = (match[1], match[2]) if (match := re.fullmatch(r"(.*) (\d{4})\s*", after)) else (after, "")
    if (before and (match := _ZONE.search(after))) or (match := _ZONE.fullmatch(after.strip())):
        offset = fixed_offset(match[0])
        after = after.replace(match[0], " ") if offset is not None else after
    before = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", before)
    tokens = re.findall(r"\d+|[^\W\d]+", words(f"{before} {after} {year}"))
    digits = [token for token in tokens if token.isdecimal()]
    months = [_month(token) for token in tokens if not token.isdecimal() and not _FILLER.fullmatch(token)]
    numbers = tuple(map(int, digits))
    if not digits and not months:
        return DateText((), False, half_day, offset)
    if len(digits) == 3 and not months:
        if len(digits[0]) == 4 and numbers[0] in (1899, 1900):  # the date that Excel gives to a time of day
            return DateText((), False, half_day, offset)
        return DateText(numbers, len(digits[0]) < 4, half_day, offset)
    if len(digits) == 2 and months and all(months):
        day, year_number = numbers[::-1] if len(digits[0]) == 4 else numbers
        return DateText((year_number, months[-1], day), False, half_day, offset)
    return None


def day_number(date: DateText, order: str) -> int | None:
    """Days since 1970, or None if there is no such day. The years 15 and 0015 are 2015."""
    if not date.numbers:
        return None
    year, month, day = (date.numbers[(order if date.open else "ymd").index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days if 1900 < year < 2200 else None
    except (ValueError, OverflowError):
        return None


def read_clock(text: str) -> int | None:
    """Seconds since midnight for "h:mm" or "h:mm:ss", up to 24:00."""
    if not text:
        return None
    hours, minutes, seconds = [*map(int, text.split(":")), 0][:3]
    total = hours * HOUR_S + minutes * 60 + seconds
    return total if minutes < 60 and seconds <= 60 and total <= DAY_S else None


def read_duration(text: str) -> float | None:
    """Seconds in "1:28:23", "1:28", "2 days 01:28:23", "1h 28m" or "PT1H28M"."""
    text = text.lower().replace(",", ".")
    if match := _CLOCK_DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
        return days * DAY_S + hours * HOUR_S + minutes * 60 + seconds
    text = re.sub(r"^p(\d+d)?t?", r"\1", re.sub(r"^(\d+ ?h) ?(\d\d)$", r"\1\2m", text[:80]))
    part = r"(\d+(?:\.\d+)?) ?([^\W\d]+)\.? ?"
    parts = re.findall(part, text)
    if not parts or re.sub(part, "", text).strip() or any(unit not in SECONDS_IN for _, unit in parts):
        return None
    return sum(float(number) * SECONDS_IN[unit] for number, unit in parts)


def _month(word: str) -> int:
    """The month that a word names, or 0."""
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, word)), 0)
