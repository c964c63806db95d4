"""Columns of dates and times. A cell is split into a date and a time of day; each different part is read once."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evlab.quantities import Bools, Floats, Ints
from evlab.readers.options import DatedOptions
from evlab.readers.tables.cells import Texts
from evlab.readers.tables.numbers import distinct, is_blank, map_distinct, matches
from evlab.readers.tables.spellings import ORDERS, DateText, day_number, read_clock, read_date
from evlab.readers.tables.table import Table
from evlab.readers.zones import DAY_S

Kind = Literal["stamp", "date", "clock", "other"]

_CLOCK = r"^(?P<before>(?:.*?\D)??)(?P<clock>\d\d?:\d\d?(?::\d\d?)?)(?:[.,:]\d+)?(?P<after>.*)$"
_EXCEL_1970 = 25_569
_PARTS = {
    "year": "year|yr|yyyy|jahr|annee|ano|anno|jaar|ar|년|年",
    "month": "month|mo|mm|monat|mois|mes|mese|maand|maned|월|月",
    "day": "day|dd|tag|jour|dia|giorno|dag|일|日",
    "minute": "minutes?|min",
}
# Other ways to write a time, each with its rewriting. They apply only to columns with such a cell.
_RESPELLINGS = (
    (r"^'|^=\"|\"$", ""),
    (r"^/Date\((\d+)[+-]?\d*\)/$", r"\1"),
    (
        r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T _]?([0-2]\d)([0-5]\d)([0-5]\d)(?:\.\d+)?(Z|[+-]\d+)?$",
        r"\1-\2-\3 \4:\5:\6\7",
    ),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[T _]?([0-2]\d)([0-5]\d)(?:\.0)?(Z|[+-]\d+)?$", r"\1-\2-\3 \4:\5\6"),
    (r"^(20\d\d)([01]\d)([0-3]\d)[T _]?([0-2]\d)$", r"\1-\2-\3 \4:00"),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0)?$", r"\1-\2-\3"),
    (r"(^| )(\d\d?) ?[hH時时시] ?(\d\d)(?:[分분]| ?min)?$", r"\1\2:\3"),
    (r"(\d{4}|[./-]\d\d)(,? (?:kl\.? |klo )?|T)(\d\d?)[.-](\d\d)[.-](\d\d)([.,]\d+)?( \D+)?$", r"\1 \3:\4:\5\7"),
    (r"(\d{4}|[./-]\d\d)(,? (?:kl\.? |klo )?|T)(\d\d?)\.(\d\d)$", r"\1 \3:\4"),
    (r"(?i)(^| )(\d\d?) ?([ap]\.?m\.?)$", r"\1\2:00 \3"),
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d?)(Z?)$", r"\1 \2:00\3"),
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of dates, times or both, before the order of day and month is known. Arrays are of shape (rows,)."""

    column: int
    dates: list[DateText | None]  # the different dates; None for a text that is no date
    which: Ints  # each row's place in `dates`
    known_day: Floats  # days since 1970, for cells that were numbers; else NaN
    clock_s: Floats  # since midnight; NaN for none
    offset_s: Floats  # NaN where the cell states no zone
    blank: Bools
    unreadable: Bools

    def days(self, order: str) -> Floats:
        """Days since 1970; NaN where there is no valid date."""
        numbers = np.array([day_number(date, order) if date else None for date in self.dates], dtype=float)
        return np.where(
            self.unreadable, np.nan, np.where(np.isnan(self.known_day), numbers[self.which], self.known_day)
        )

    @property
    def kind(self) -> Kind:
        """What most filled cells hold. Dates that are all at midnight are only dates."""
        half = (~self.blank).sum() / 2
        dated = np.array([bool(date and date.numbers) for date in self.dates])[self.which] | ~np.isnan(self.known_day)
        if (dated & ~self.unreadable).sum() > half:
            return "stamp" if (self.clock_s > 0).any() else "date"
        return "clock" if (~np.isnan(self.clock_s)).sum() > half else "other"


def read_stamps(table: Table, column: int, cells: Texts | None = None) -> Stamps:
    """Read a column, or these cells in its place."""
    cells = table.text(column) if cells is None else cells
    blank = is_blank(cells)
    odd = ~matches(cells, r"^[^'=].*\d:\d|^\d:\d") & ~blank
    known_day, number_clock, number_offset = np.full((3, len(cells)), np.nan)
    if odd.any():
        texts, known_day[odd], number_clock[odd], number_offset[odd] = _read_odd(cells.filter(odd))
        cells = pc.replace_with_mask(cells, pa.array(odd), texts)
    parts = pc.extract_regex(cells, _CLOCK)
    timed = parts.is_valid()
    around = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "|")
    texts, which = distinct(pc.if_else(timed, around, cells))
    dates = [read_date(text) for text in texts]
    clock_s = map_distinct(pc.if_else(timed, parts.field("clock"), ""), read_clock)

    half_day = np.array([date.half_day if date else None for date in dates], dtype=float)[which]
    twelve_hour = ~np.isnan(half_day) & (clock_s < 13 * 3600)
    clock_s = np.where(twelve_hour, clock_s % (DAY_S / 2) + half_day * DAY_S / 2, clock_s)
    offset_s = np.array([date.offset_s if date else None for date in dates], dtype=float)[which]
    unreadable = np.array([date is None for date in dates])[which]
    unreadable |= timed.to_numpy(zero_copy_only=False) & np.isnan(clock_s)
    numeric = ~np.isnan(known_day)
    clock_s = np.where(numeric, number_clock, np.where(unreadable, np.nan, clock_s))
    offset_s = np.where(numeric, number_offset, offset_s)
    return Stamps(column, dates, which, known_day, clock_s, offset_s, blank, unreadable & ~numeric & ~blank)


def _read_odd(cells: Texts) -> tuple[Texts, Floats, Floats, Floats]:
    """Cells with no hh:mm in them: respelt text, and the day, clock and offset of epoch times and Excel serials."""
    encoded = pc.dictionary_encode(cells)
    texts, which = encoded.dictionary, encoded.indices.to_numpy()
    needed = matches(texts, "|".join(f"(?:{pattern})" for pattern, _ in _RESPELLINGS)).any()
    for pattern, spelling in _RESPELLINGS if needed else ():
        if matches(texts, pattern).any():
            texts = pc.replace_substring_regex(texts, pattern, spelling)
    numeric = matches(texts, r"^\d+([.,]\d+)?([eE]\+?\d\d?)?$")
    value = pc.cast(pc.replace_substring(pc.if_else(numeric, texts, "nan"), ",", "."), pa.float64()).to_numpy()
    seconds = np.where((value > 32_874) & (value < 73_051), (value - _EXCEL_1970) * DAY_S, np.nan)  # 1990 to 2100
    offset = np.full(len(value), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        epoch = (value > 9.4e8 * per_second) & (value < 4.1e9 * per_second)  # 2000 to 2100
        seconds[epoch], offset[epoch] = value[epoch] / per_second, 0
    day, clock = np.divmod(np.round(seconds), DAY_S)
    return pc.if_else(numeric, "?", texts).take(which), day[which], clock[which], offset[which]


def find_parts(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """Those of the columns that are named for the year, the month, the day or the minute."""
    labels = table.labels
    return {part: c for c in columns for part, names in _PARTS.items() if re.fullmatch(names, labels[c])}


def days_from_parts(table: Table, parts: dict[str, int], year: str = "2000") -> Floats:
    """Days since 1970. `year` stands in if no column has it."""
    texts = [table.text(parts[part]) if part in parts else year for part in ("year", "month", "day")]
    texts = [pc.replace_substring_regex(text, r"\.0$", "") for text in texts]
    return read_stamps(table, parts["day"], pc.binary_join_element_wise(*texts, "-")).days("ymd")


def date_order(table: Table, options: DatedOptions, columns: Sequence[Stamps]) -> str:
    """The order of day, month and year: as set, or the one that fits the dates. Stops if two fit, or none."""
    dates = {date.numbers: date for stamps in columns for date in stamps.dates if date and date.open}
    if not dates:
        return "ymd"
    if options.date_order:
        return options.date_order
    days = {order: [day_number(date, order) for date in dates.values()] for order in ORDERS}
    fits = {order: {key for key, day in zip(dates, days[order], strict=True) if day is not None} for order in ORDERS}
    possible = set().union(*fits.values())
    orders = [order for order in ORDERS if fits[order] == possible]
    if "ymd" in orders and len(orders) > 1:  # two-digit years: the year is last unless that spreads the dates wider
        spans = {order: np.ptp([day for day in days[order] if day is not None] or [0]) for order in orders}
        if spans["ymd"] >= min(spans[order] for order in orders[:-1]):
            orders.remove("ymd")
    if orders and all(days[order] == days[orders[0]] for order in orders):
        return orders[0]

    def example(wanted: set[tuple[int, ...]]) -> tuple[int, int]:
        hits = [np.array([bool(d and d.open and d.numbers in wanted) for d in s.dates])[s.which] for s in columns]
        return next((int(hit.argmax()), s.column) for hit, s in zip(hits, columns, strict=True) if hit.any())

    if orders:
        first, second = orders[0], next(order for order in orders if days[order] != days[orders[0]])
        key, one, other = next(row for row in zip(dates, days[first], days[second], strict=True) if row[1] != row[2])
        row, column = example({key})
        raise table.error(
            f"{table.show(row, column)} may be {spell_day(one)} or {spell_day(other)}, and no other date shows the "
            f"order of day and month. To give it, {options.remedy('date_order', first, second)}.",
            row,
        )
    first = max(ORDERS, key=lambda order: len(fits[order]))
    row, column = example(possible - fits[first])
    raise table.error(
        f"{table.show(row, column)} does not fit the order of most dates, {ORDERS[first]}. Correct it or, to leave "
        f"out such rows, {options.remedy('date_order', first)}.",
        row,
    )


def spell_day(day: float | None) -> str:
    """A day since 1970 as "2020-07-15"."""
    return str(datetime.date(1970, 1, 1) + datetime.timedelta(days=int(day or 0)))


def says_utc(label: str) -> bool:
    """Whether a column's label says that its times are UTC, and not some hours from it."""
    return bool(re.search(r"(\b(utc|gmt|zulu)|(utc|(?<!m)gmt)\b)(?! ?0?[1-9])", label))
