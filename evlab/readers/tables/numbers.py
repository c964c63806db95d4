"""Columns of numbers: decimal marks, thousands separators, and units written in the cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evlab.quantities import Bools, Floats, Ints
from evlab.readers.tables.cells import MISSING, SWITCHES, Texts
from evlab.readers.tables.measures import ELECTRICAL, read_unit
from evlab.readers.tables.table import Table

_ROUNDING = 1e-7  # another solver may write 0 as -1e-9
_WITH_UNIT = (
    r"^(?P<sign>[+-]?)(?P<money>\p{Sc}?) ?(?P<number>[+-]?[\d.,'\x{2019} ]*[\d.](?:[eE][+-]?\d+)?) ?"
    r"(?P<unit>(?:[\pL\p{Sc}\p{Ps}%/][^:]{0,24})?)$"
)
_POINT = r"^[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$"
_COMMA = r"^[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][+-]?\d+)?$"


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column as numbers, each array of shape (rows,)."""

    values: Floats  # NaN where the cell is blank or is not a finite number
    blank: Bools
    units: Texts | None  # as written, if any cell has its own


def matches(cells: Texts, pattern: str) -> Bools:
    """Which cells hold the pattern."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def is_blank(cells: Texts) -> Bools:
    """Which cells are empty or hold a mark for a missing value."""
    return pc.is_in(pc.ascii_lower(cells), pa.array(MISSING)).to_numpy(zero_copy_only=False)


def distinct(cells: Texts) -> tuple[list[str], Ints]:
    """The different texts in a column, and which of them each row holds."""
    encoded = pc.dictionary_encode(cells)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def map_distinct(cells: Texts, function: Callable[[str], float | None]) -> Floats:
    """A function of each cell, worked out once for each different text. None gives NaN."""
    texts, which = distinct(cells)
    return np.array([function(text) for text in texts], dtype=float)[which]


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of the filled cells of a column are numbers, plain or in an electrical unit."""
    cells = table.text(column)
    bare, units = _bare(cells)
    numeric = matches(bare, _POINT) | matches(bare, _COMMA)
    if units is not None:
        numeric &= map_distinct(units, lambda text: not (unit := read_unit(text)) or unit.kind in ELECTRICAL) > 0
    return bool(numeric.sum() > (~is_blank(cells)).sum() / 2)


def read_switches(table: Table, column: int) -> Floats:
    """1 for a cell such as yes, true, on or 1, 0 for its opposite, and NaN for any other."""

    def switch(text: str) -> bool | None:
        return SWITCHES.get(re.sub(r"^(?:-(?=0))?([01])([.,]0+)?(e\+00)?$", r"\1", text.lower()))

    return map_distinct(table.text(column), switch)


def read_numbers(table: Table, column: int) -> Numbers:
    """A column's numbers. Stops at a cell such as 1.234 if nothing in the file shows which mark is the decimal one."""
    cells, units = _bare(table.text(column))
    point, comma, either = _readings(cells)
    if either.any():
        mark = table.options.decimal or _decimal_mark(table, cells, point & ~comma, comma & ~point)
        if mark is None:
            row = int(either.argmax())
            digits = re.sub(r"[.,]", "{}", cells[row].as_py())
            raise table.error(
                f"{table.show(row, column)} may mean {digits.format('.')} or {digits.format('')}, and the file does "
                f"not show which. To give its decimal mark, {table.options.remedy('decimal', '.', ',')}.",
                row,
            )
        point = point & ~either if mark == "," else point
    plain = pc.replace_substring(cells, ",", "")
    if (comma & ~point).any():
        plain = pc.if_else(point, plain, pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", "."))
    values = pc.cast(pc.if_else(point | comma, plain, "nan"), pa.float64()).to_numpy()
    return Numbers(np.where(np.abs(values) < 1e30, values, np.nan), is_blank(table.text(column)), units)


def require_numbers(table: Table, column: int, numbers: Numbers, rows: Ints, least: float = 0) -> Floats:
    """The values in these rows, each of which must be a number. Those from `least` up to 0 become 0.

    With a `least` of minus infinity, any sign is kept.
    """
    values = numbers.values[rows]
    for bad, fault in ((np.isnan(values), "is not a number"), (values < least - _ROUNDING, "is negative")):
        if bad.any():
            row = int(rows[bad].flat[0])
            raise table.error(f"{table.show(row, column)} {fault}. Give the value for this hour.", row)
    return values if least == -np.inf else values.clip(min=0)


def _bare(cells: Texts) -> tuple[Texts, Texts | None]:
    """The cells with no unit, spreadsheet quoting, or spaces and apostrophes between thousands; and the units."""
    if not matches(cells, r"[^\d.,eE+-]").any():
        return cells, None
    cells = pc.replace_substring_regex(cells, r"""^(?:'|=")([^"]*)"?$""", r"\1")
    units = None
    if matches(cells, r"\d ?[\pL\p{Sc}\p{Ps}%/]|\. ?\pL|\p{Sc}").any():
        cells, units = _split_units(cells)
    if (grouped := matches(cells, "^[+-]?\\d{1,3}([ '\u2019]\\d{3})+([.,]\\d*)?$")).any():
        joined = pc.replace_substring_regex(cells, "[ '\u2019]", "")
        cells = pc.if_else(grouped, joined, cells)
    return cells, units


def _split_units(cells: Texts) -> tuple[Texts, Texts | None]:
    encoded = pc.dictionary_encode(cells)
    parts = pc.extract_regex(encoded.dictionary, _WITH_UNIT)
    sign, money, number, unit = (parts.field(name) for name in ("sign", "money", "number", "unit"))
    written = pc.if_else(parts.is_valid(), pc.binary_join_element_wise(money, unit, ""), "")
    known = map_distinct(written, lambda text: read_unit(text) is not None) > 0
    if not known.any():
        return cells, None
    numbers = pc.if_else(known, pc.binary_join_element_wise(sign, number, ""), encoded.dictionary)
    return numbers.take(encoded.indices), pc.if_else(known, written, "").take(encoded.indices)


def _readings(cells: Texts) -> tuple[Bools, Bools, Bools]:
    """Which cells are numbers with a decimal point, with a decimal comma, and different numbers with each."""
    point, comma = matches(cells, _POINT), matches(cells, _COMMA)
    return point, comma, point & comma & matches(cells, "[.,]")


def _rolls_over(cells: Texts) -> bool:
    """Whether small numbers with a point stand among whole hundreds, as in 985, 1.102."""
    return bool(matches(cells, r"^\d{3}$").any() and matches(cells, r"^\d\d?\.\d{3}$").any())


def _decimal_mark(table: Table, cells: Texts, only_point: Bools, only_comma: Bools) -> str | None:
    """The mark that the column's other cells show, or else the other columns, or else the format."""
    points, commas = only_point.any(), only_comma.any()
    if not points and not commas and table.cells.row_word != "row":  # a workbook's true numbers say nothing of its text
        if table.cells.separator in (",", None) and not matches(cells, ",").any() and not _rolls_over(cells):
            return "."  # a comma that groups thousands or marks decimals would be the surprise here, not a point
        sample = table.sample()
        for column in range(len(table.names)):
            if is_numeric(sample, column):
                point, comma, _ = _readings(_bare(sample.text(column))[0])
                points, commas = points or (point & ~comma).any(), commas or (comma & ~point).any()
    return None if points == commas else "." if points else ","
