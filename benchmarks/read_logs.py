"""Time `evlab forecast` on made-up logs of a million rows: python -m benchmarks.read_logs [--rows N] [FORM ...]

Each form is written to a temporary folder and read by a fresh process, so the time includes starting Python.
"""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd


def sessions(rows: int) -> pd.DataFrame:
    """Three years of sessions to the second, so that hardly any two times are the same."""
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 3 * 365 * 86_400, rows), "s")
    end = start + pd.to_timedelta(rng.integers(600, 50_000, rows), "s")
    station = pd.Series(rng.integers(0, 5000, rows)).map("Station {}".format)
    kwh = rng.uniform(1, 40, rows).round(3)
    return pd.DataFrame({"id": range(rows), "station": station, "start": start, "end": end, "kWh": kwh})


def spelt(log: pd.DataFrame, form: str) -> pd.DataFrame:
    return log.assign(start=log.start.dt.strftime(form), end=log.end.dt.strftime(form))


def nested(log: pd.DataFrame, path: Path) -> None:
    rows = spelt(log, "%a, %d %b %Y %H:%M:%S GMT").assign(timezone="America/Denver").to_json(orient="records")
    path.write_text(f'{{"_items": {rows}}}', encoding="utf-8")


def durations(log: pd.DataFrame, path: Path) -> None:
    split = log.assign(date=log.start.dt.date, start=log.start.dt.time, duration=log.end - log.start)
    split.drop(columns="end").to_csv(path, index=False)


def workbook(log: pd.DataFrame, path: Path) -> None:
    """openpyxl takes minutes to write a million rows, so it writes one, and the rest are copies with other values."""
    template = io.BytesIO()
    log.head(1).to_excel(template, index=False)
    start, end = ((log[name] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1) for name in ("start", "end"))
    with zipfile.ZipFile(template) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name in source.namelist():
            text = source.read(name).decode()
            if first := re.search(r'<row r="2".*</row>', text):
                form = re.sub(r'(r="[A-Z]?)2"', r'\1{0}"', first[0])
                form = re.sub(r'(r="([CDE])[^>]*><v>)[^<]*', lambda cell: f"{cell[1]}{{{'.CDE'.index(cell[2])}}}", form)
                rows = "".join(map(form.format, range(2, len(log) + 2), start, end, log.kWh))
                text = text.replace("A1:E2", f"A1:E{len(log) + 1}").replace(first[0], rows)
            book.writestr(name, text)


FORMS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "iso.csv": lambda log, path: log.to_csv(path, index=False),
    "european.csv": lambda log, path: spelt(log, "%d.%m.%Y %H:%M:%S").to_csv(path, sep=";", decimal=","),
    "month-names.csv": lambda log, path: spelt(log, "%B %d, %Y %I:%M:%S %p").to_csv(path, encoding="utf-16"),
    "compact.csv": lambda log, path: spelt(log, "%Y%m%d%H%M%S").to_csv(path, index=False),
    "durations.csv": durations,
    "30-columns.csv": lambda log, path: log.assign(**{f"note {n}": log.station for n in range(25)}).to_csv(path),
    "nested.json": nested,
    "epoch.jsonl": lambda log, path: log.assign(tz="Europe/Oslo").to_json(path, orient="records", lines=True),
    "workbook.xlsx": workbook,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", metavar="FORM", default=list(FORMS), help=", ".join(FORMS))
    parser.add_argument("--rows", type=int, default=1_000_000)
    args = parser.parse_args()
    log = sessions(args.rows)
    print("| Form | MB | Wall time, s | CPU time, s |\n|---|---|---|---|")
    for form in args.forms:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, form)
            FORMS[form](log, path)
            began, used = time.perf_counter(), sum(os.times()[2:4])
            command = [sys.executable, "-m", "evlab", "forecast", str(path), "--out", folder]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            wall_s, cpu_s = time.perf_counter() - began, sum(os.times()[2:4]) - used
            summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
            if summary["used"] != args.rows or abs(summary["energy_kwh"] - log.kWh.sum()) > 0.01:
                raise SystemExit(f"{form} was misread: {summary}")
            print(f"| `{form}` | {path.stat().st_size / 1e6:.0f} | {wall_s:.1f} | {cpu_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
