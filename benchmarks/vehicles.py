"""Time and peak memory of `energy="vehicle"` as the fleet grows: `python -m benchmarks.vehicles`.

Ten times the load would have no secure schedule on this grid. So a fleet that is k times as large has each
vehicle count for 1/k: the rows grow, and the grid sees the same load. Each size runs in a process of its own.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import evlab
from benchmarks.measuring import peak_mb
from evlab.fleet import forecast, hours_plugged
from evlab.quantities import DAY_H, Floats
from evlab.sampling import FleetModel, sample_fleet
from evlab.study import Study
from evlab.vehicles import write_vehicles

VEHICLES = 280_000  # for each aggregator of the bundled study


def measure(times: int) -> dict[str, object]:
    """Sample, solve and dispatch `times` the bundled fleet, then audit the file."""
    study, rng = evlab.load_study("paper"), np.random.default_rng(0)
    evlab.check(study)  # so that no stage pays for imports
    clock = [time.process_time()]
    aggregators = []
    for aggregator in study.aggregators:
        fleet = sample_fleet(times * VEHICLES, FleetModel(), rng)
        fleet = replace(fleet, count=fleet.count / times)
        aggregators.append(replace(aggregator, fleet=fleet, forecast=forecast(fleet)))
    study = replace(study, aggregators=tuple(aggregators))
    clock.append(time.process_time())
    result = evlab.solve(study, energy="vehicle")
    clock.append(time.process_time())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "vehicles.parquet"
        write_vehicles(study, result.schedule_mw, path)
        clock.append(time.process_time())
        sample_s, solve_s, write_s = np.diff(clock)
        return {
            "vehicles": f"{times * VEHICLES * len(aggregators):,}",
            "status": result.status,
            "sample (CPU s)": f"{sample_s:.1f}",
            "solve (CPU s)": f"{solve_s:.1f}",
            "dispatch and write (CPU s)": f"{write_s:.1f}",
            "peak memory (MB)": f"{peak_mb():.0f}",
            "file (MB)": f"{path.stat().st_size / 1e6:.0f}",
            **audit(path, study, result.schedule_mw),
        }


def audit(path: Path, study: Study, schedule_mw: Floats) -> dict[str, str]:
    """The largest errors in the file, read back a batch at a time."""
    rows, need_kwh, over_kw, summed_mw = 0, 0.0, 0.0, np.zeros_like(schedule_mw)
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            cars = file.read_row_group(group).to_pandas()
            drawn_kw = cars[[f"h{hour}" for hour in range(DAY_H)]].to_numpy()
            limit_kw = cars.max_kw.to_numpy()[:, None] * hours_plugged(cars.arrival_h, cars.stay_h)
            rows += len(cars)
            need_kwh = max(need_kwh, np.abs(drawn_kw.sum(axis=1) - cars.need_kwh).max())
            over_kw = max(over_kw, (drawn_kw - limit_kw).max(), -drawn_kw.min())
            for column, name in enumerate(study.names):
                summed_mw[:, column] += (cars["count"] * (cars.aggregator == name)).to_numpy() @ drawn_kw / 1000
    return {
        "vehicles that charge": f"{rows:,}",
        "error in a need (kWh)": f"{need_kwh:.0e}",
        "draw past a charger's limit (kW)": f"{over_kw:.0e}",
        "error in an hour's sum (MW)": f"{np.abs(summed_mw - schedule_mw).max():.0e}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("times", nargs="*", type=int, default=[1, 10], help="multiples of the bundled fleet")
    multiples = parser.parse_args().times
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print(pd.DataFrame(pool.map(measure, multiples), index=[f"x{times}" for times in multiples]).T.to_string())


if __name__ == "__main__":
    main()
