"""Delimited text to cells, keeping each row's own line number."""

import csv
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from evlab.errors import InputError
from evlab.quantities import Ints
from evlab.readers.tables.cells import Cells, check_size, is_value, tidy

_SAMPLE_LINES = 200
_MAX_LINE = 1_000_000


def csv_cells(text: str, source: str) -> Cells:
    """Split text at its separator, which a `sep=` line states or the first lines show."""
    line_count = text.count("\n") + (not text.endswith("\n"))
    check_size(source, line_count - 1, 0)
    stated = re.match(r'\s*"?sep=([\t -/:-@|~])"?[,;\t]*\n', text, re.IGNORECASE)
    if stated:
        text = "\n" * stated[0].count("\n") + text[stated.end() :]
    separator = stated[1] if stated else _find_separator(_head(text))
    if separator == " ":
        text, separator = re.sub(r"(?m)(?<=\S) +(?=\S)", "\t", text), "\t"
    if f'{separator} "' in text[:_MAX_LINE]:
        text = re.sub(f'{re.escape(separator)} +"', f'{separator}"', text)
    widths = [len(row) for row in _split(_head(text), separator) if row] or [1]
    check_size(source, 0, max(widths))
    try:
        columns, fields = _parse(text, source, separator, max(set(widths), key=widths.count))
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(f"{source}: a line is too long, or a quote is never closed. Save it again as CSV.") from None

    lines = np.arange(1, len(fields) + 1)
    if len(fields) != line_count or text.count('"') % 2:
        lines = _line_numbers(columns, source, separator)
    filled = np.zeros(len(fields), dtype=np.int64)
    for number, column in enumerate(columns, 1):
        filled[pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0] = number
    kept = np.flatnonzero(filled)
    return Cells(
        source,
        "line",
        lines[kept],
        len(columns),
        row=lambda index: [tidy(column[int(kept[index])].as_py()) for column in columns],
        column=lambda index, rows: columns[index].take(kept[rows]).combine_chunks(),
        fields=(fields[kept], filled[kept]),
        separator=separator,
    )


def _head(text: str) -> list[str]:
    return [line[:100_000] for line in text[:_MAX_LINE].split("\n") if line.strip()][:_SAMPLE_LINES]


def _split(lines: list[str], separator: str) -> list[list[str]]:
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves most numbers and dates whole. A decimal comma loses to the true separator."""
    body = [line.strip() for line in lines if re.match(r"\s*-?\d", line)]
    above = lines[: len(lines) - len(body)]
    if above and "," not in above[-1] and body and all(re.fullmatch(r"-?[\d.]+(,\d+)?", line) for line in body):
        return ";"  # one column with decimal commas

    def score(separator: str) -> tuple[int, int]:
        rows = [row for row in _split(lines, separator) if len(row) > 1]
        if 2 * len(rows) < len(lines) and not any(separator in line for line in body):
            return 0, 0
        return sum(is_value(cell.strip()) for row in rows for cell in row), len(rows)

    best = max("\t;|,", key=score)
    counts = {len(line.split()) for line in lines if not line.startswith("#")}
    return " " if score(best) == (0, 0) and len(counts) == 1 and counts != {1} else best


def _parse(text: str, source: str, separator: str, width: int) -> tuple[list[Any], Ints]:
    """Every record, blank ones too, as columns, and its number of fields. Arrow takes the rows of the usual width."""
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(index) for index in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader((text if text.endswith("\n") else text + "\n").encode(errors="replace")),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=16 * _MAX_LINE),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    fields = np.full(len(table) + len(odd), width)
    if not odd:
        return table.columns, fields
    rows = [next(csv.reader([record], delimiter=separator), []) for record in odd.values()]
    fields[list(odd)] = [len(row) for row in rows]
    check_size(source, 0, fields.max())
    order = np.argsort(np.concatenate([np.flatnonzero(fields == width), list(odd)]), kind="stable")
    columns = []
    for index in range(min(fields.max(), max(fields[:_SAMPLE_LINES].max(), width) + 1)):
        usual = table.column(index).chunks if index < width else [pa.repeat("", len(table))]
        last = index >= max(fields[:_SAMPLE_LINES].max(), width)  # one column gathers whatever overflows
        others = pa.array(["".join(row[index : None if last else index + 1]) for row in rows], pa.string())
        columns.append(pa.chunked_array([*usual, others]).take(order))
    return columns, fields


def _line_numbers(columns: list[Any], source: str, separator: str) -> Ints:
    """The line on which each record starts, when cells hold line breaks. Refuses a quote that swallowed rows."""
    breaks = [pc.count_substring(column, "\n").to_numpy() for column in columns]
    spans = 1 + np.sum(breaks, axis=0, dtype=np.int64)
    lines = np.cumsum(spans) - spans + 1
    for column, count in zip(columns, breaks, strict=True):
        if count.any():
            separators = pc.count_substring(column, separator).to_numpy()
            swallowed = (count > 0) & (separators >= np.maximum(count * (len(columns) - 2), 1))
            if swallowed.any():
                raise InputError(
                    f"{source}, line {lines[swallowed.argmax()]}: a quote opens here and is not closed on this line, "
                    "so it swallows the rows below. Close or remove it."
                )
    return lines
