"""A search as a line of hosting.csv, and back. Every finding is made from these lines, so a resumed run has all."""

import csv
import io
from collections.abc import Iterable

import numpy as np
import pandas as pd

from evlab.hosting.search import Found
from evlab.study import Study
from evlab.writers.atomic import as_text

Case = tuple[str, str, str]  # the day and the bus, each "" for the study's own, and the kind of charging

_SIZES = ("multiple", "vehicles", "energy_mwh", "forecast_peak_mw")
_COLUMNS = ("day", "bus", "charging", *_SIZES, *Found._fields[1:])
HEADER = ",".join(_COLUMNS) + "\n"


def line(case: Case, study: Study, found: Found) -> str:
    """The sizes are of all the fleets together."""
    forecast_mw = study.forecast_mw.sum(axis=1)
    vehicles = np.floor(found.multiple * sum(each.vehicles or np.nan for each in study.aggregators))
    sizes = [f"{found.multiple * size:.6g}" for size in (study.horizon.energy(forecast_mw), forecast_mw.max())]
    cells: list[str | float] = [*case, found.multiple, vehicles, *sizes, *found[1:]]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(map(_cell, cells))
    return text.getvalue()


def whole_lines(earlier: Iterable[str], cases: list[Case]) -> list[str]:
    """The searches of an earlier run, up to a torn or damaged line."""
    header, *lines = [*earlier] or [""]
    for count, (text, case) in enumerate(zip(lines, cases, strict=False)):
        try:
            whole = header == HEADER and text.endswith("\n") and text.startswith(_start(case)) and len(read([text]))
        except (ValueError, csv.Error):
            whole = False
        if not whole:
            return lines[:count]
    return lines[: len(cases)]


def read(lines: list[str]) -> pd.DataFrame:
    """The table."""
    table = pd.DataFrame(csv.reader(lines), columns=_COLUMNS).map(lambda cell: (cell or "").removeprefix("'"))
    return table.assign(**{name: [float(cell or "nan") for cell in table[name]] for name in (*_SIZES, "hour")})


def _start(case: Case) -> str:
    csv.writer(text := io.StringIO(), lineterminator=",").writerow(map(_cell, case))
    return text.getvalue()


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return as_text(" ".join(value.splitlines()))
    return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
