"""vehicles.parquet: what each vehicle draws in each hour."""

from pathlib import Path

import pyarrow as pa
from numpy.typing import ArrayLike

from evlab.quantities import HOURS
from evlab.study import Study
from evlab.vehicles.sharing import dispatch_in_batches

_NUMBERS = ("arrival_h", "stay_h", "max_kw", "need_kwh", "count")


def write_vehicles(study: Study, schedule_mw: ArrayLike, path: str | Path) -> None:
    """Write every vehicle's dispatch as a Parquet file, a batch at a time. The schedule is (hours, aggregators)."""
    import pyarrow.parquet as pq  # slow to load, and most runs never need it

    batches = dispatch_in_batches(study, schedule_mw)
    numbers = [*_NUMBERS, *(f"h{hour}" for hour in range(HOURS))]
    schema = pa.schema([("aggregator", pa.string()), *((column, pa.float64()) for column in numbers)])
    partial = Path(f"{path}.partial")
    try:
        with pq.ParquetWriter(partial, schema, use_dictionary=["aggregator"]) as writer:
            for name, fleet, rows, drawn_kw in batches:
                about = [getattr(fleet, column)[rows] for column in _NUMBERS]
                writer.write_table(pa.table([pa.repeat(name, drawn_kw.shape[1]), *about, *drawn_kw], schema=schema))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
