"""Reports that put a date on a row of its own, above each day's rows."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evlab.quantities import Ints
from evlab.readers.tables.cells import Cells, Texts, tidy_all
from evlab.readers.tables.layout import DATE, HEADING, TOTAL
from evlab.readers.tables.spellings import read_date


def without_headings(cells: Cells, rows: Ints, header: int | None) -> tuple[Ints, Texts | None]:
    """The rows that are neither a day's heading nor its total; and, if they have no dates, each cell row's heading."""
    first = next((row for row in (int(rows[0]), (header or 0) - 1) if row >= 0 and _heading(cells, row)), None)
    if first is None:
        return rows, None
    columns = [tidy_all(cells.column(column, rows)) for column in range(cells.width)]
    lines = pc.replace_substring_regex(pc.binary_join_element_wise(*columns, " "), " +", " ")
    likely = pc.match_substring_regex(lines, rf"^\D*(?:{DATE})( 00:00:00)?\D*$").to_numpy(zero_copy_only=False)
    dates = {row: date for row in [first, *rows[likely].tolist()] if (date := _heading(cells, row))}
    totals = [row - 1 for row in dates if row > rows[0] and TOTAL.match(" ".join(cells.row(row - 1)).strip())]
    kept = np.setdiff1d(rows, [*dates, *totals])
    if len(kept) in (0, len(rows)):
        return rows, None
    if any(re.search(DATE, cell) for cell in cells.row(int(kept[0]))):
        return kept, None
    above = np.searchsorted(list(dates), np.arange(len(cells.lines)))
    return kept, pa.array(["", *dates.values()]).take(above)


def with_column(cells: Cells, place: int, texts: Texts) -> Cells:
    """The first `place` columns, and then this one."""
    return replace(
        cells,
        width=place + 1,
        row=lambda row: [*cells.row(row)[:place], texts[row].as_py()],
        column=lambda column, rows: texts.take(rows) if column == place else cells.column(column, rows),
    )


def _heading(cells: Cells, row: int) -> str | None:
    text = " ".join(filter(None, cells.row(row)))
    match = re.match(HEADING, text.replace(" 00:00:00", "") if cells.row_word == "row" else text)  # a workbook's date
    return match[1] if match and read_date(match[1]) else None
