"""Summarise published charging logs and wind forecasts for lessons 2 and 10: `python -m tools.measured DIR`.

notebooks/measured/README.md names the files that DIR must hold, and explains each table.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.fleet import forecast
from evlab.quantities import DAY_H, Floats
from evlab.readers.logs import ChargingLog, LogOptions, read_log
from evlab.readers.profiles import History, ProfileOptions, read_history
from evlab.writers.atomic import write_files
from tools.shape import NOTEBOOKS

MEASURED = NOTEBOOKS / "measured"
LOGS = {  # the American logs are stamped in UTC. The others are read on the clock that they are written in
    "Norway": ("norway_residential.csv", LogOptions(date_order="dmy")),
    "California": ("acn_office1.json", LogOptions(timezone="America/Los_Angeles")),
    "Switzerland": ("epfl_Session_data.xlsx", LogOptions()),
    "Colorado": ("boulder_first3000.csv", LogOptions(timezone="America/Denver")),
}
WIND_FILES = ("rts_gmlc_DAY_AHEAD_wind_jan-aug.csv", "rts_gmlc_REAL_TIME_wind_jan-apr.csv")
CAPACITY_MW = {"309_WIND_1": 148.3, "317_WIND_1": 799.1, "303_WIND_1": 847.0, "122_WIND_1": 713.5}
PERCENTS = [10, 25, 50, 75, 90]
ERROR_EDGES = np.linspace(-1.025, 1.025, 42)  # shares of capacity, with a bin centred on no error
LAGS_H = range(1, 13)


def charging_tables(logs: dict[str, ChargingLog]) -> dict[str, pd.DataFrame]:
    """Each site's totals, arrivals by hour, quantiles, and the uncontrolled load of its mean session."""
    sites, arrivals, quantiles, load_kw = {}, {}, {}, {}
    for site, log in logs.items():
        summary = log.summary()
        sites[site] = {key: summary[key] for key in ("first_day", "last_day", "rows", "sessions", "energy_kwh")}
        arrivals[site] = np.bincount(log.arrival_h.astype(int), minlength=DAY_H)
        columns = {key: np.percentile(getattr(log, key), PERCENTS) for key in ("arrival_h", "stay_h", "energy_kwh")}
        quantiles[site] = pd.DataFrame(columns, PERCENTS)
        load_kw[site] = 1000 * forecast(log.fleet(vehicles=1)).forecast_mw
    return {
        "charging_sites": pd.DataFrame.from_dict(sites, orient="index").rename_axis("site").round(3),
        "charging_arrivals": pd.DataFrame(arrivals).rename_axis("hour"),
        "charging_quantiles": pd.concat(quantiles, names=["site", "percent"]).round(2),
        "charging_load_kw": pd.DataFrame(load_kw).rename_axis("hour").round(4),
    }


def wind_tables(histories: dict[str, History]) -> dict[str, pd.DataFrame]:
    """The size, tails and correlations of each farm's hourly errors: outcome less forecast, as shares of capacity."""
    errors = {farm: history.actual - history.forecast for farm, history in histories.items()}
    if len({history.dates.tobytes() for history in histories.values()}) > 1:
        raise InputError("the wind farms have whole days on different dates. Fill the gaps, or remove those days.")
    farms = {}
    for farm, error in errors.items():
        others = [_correlation(error, each) for other, each in errors.items() if other != farm]
        farms[farm] = {
            "capacity_mw": CAPACITY_MW[farm],
            "days": len(error),
            "repeated_days": len(error) - len(np.unique(error, axis=0)),
            "mean": error.mean(),
            "sd": error.std(),
            "beyond_3_sd": np.mean(np.abs(error - error.mean()) > 3 * error.std()),
            "correlation_with_others": np.mean(others),
        }
    counts = {farm: np.histogram(error, ERROR_EDGES)[0] for farm, error in errors.items()}
    bins = pd.MultiIndex.from_arrays([ERROR_EDGES[:-1].round(3), ERROR_EDGES[1:].round(3)], names=["low", "high"])
    lagged = {farm: [_correlation(e[:, :-lag], e[:, lag:]) for lag in LAGS_H] for farm, e in errors.items()}
    return {
        "wind_farms": pd.DataFrame.from_dict(farms, orient="index").rename_axis("farm").round(4),
        "wind_histogram": pd.DataFrame(counts, bins),
        "wind_autocorrelation": pd.DataFrame(lagged, pd.Index(LAGS_H, name="lag_h")).round(4),
    }


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def find_files(folder: Path) -> dict[str, Path]:
    """Each publisher's file, by its name. It may lie in a subfolder."""
    found = {name: sorted(folder.rglob(name)) for name in (*(name for name, _ in LOGS.values()), *WIND_FILES)}
    if faults := [f"{len(paths) or 'none'} named {name}" for name, paths in found.items() if len(paths) != 1]:
        raise InputError(
            f"{folder}: must hold one of each file, but has {', '.join(faults)}. "
            "notebooks/measured/README.md says where each is published."
        )
    return {name: paths[0] for name, paths in found.items()}


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.measured", description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path, help="holds the publishers' files")
    parser.add_argument("--out", type=Path, default=MEASURED, help="where to write the tables (notebooks/measured)")
    args = parser.parse_args(argv)
    try:
        paths = find_files(args.folder)
        logs = {site: read_log(paths[name], options) for site, (name, options) in LOGS.items()}
        day_ahead, real_time = (paths[name] for name in WIND_FILES)
        histories = {
            farm: read_history(day_ahead, real_time, ProfileOptions(column=farm, unit="mw"), capacity_mw)
            for farm, capacity_mw in CAPACITY_MW.items()
        }
        tables = charging_tables(logs) | wind_tables(histories)
        write_files(args.out, {f"{name}.csv": table.to_csv(lineterminator="\n") for name, table in tables.items()})
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    notes = [note for each in (*logs.values(), *histories.values()) for note in each.notes]
    print(*notes, f"Wrote {len(tables)} tables to {args.out}.", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
