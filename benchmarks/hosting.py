"""The work that `python -m benchmarks host simbench` times."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import evlab
from benchmarks.jobs import Timing
from benchmarks.measuring import timed


def simbench_day(day: str) -> Timing:
    """From the study file to the result."""
    path = Path(__file__).parent / "studies" / "simbench.toml"
    seconds, result = timed(lambda: evlab.solve(evlab.load_study(path, settings={"time": {"start": day}})))
    return seconds, {"status": result.status, "MWh curtailed": round(result.objectives.curtailment)}


def command(*words: str) -> Timing:
    """`evlab host paper` in a new process. After `--scheduler` comes a cluster on this machine. Gives hosting.csv."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if "--scheduler" in words:
            from distributed import LocalCluster

            cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
            words += (stack.enter_context(cluster).scheduler_address,)
        line = [sys.executable, "-m", "evlab", "host", "paper", "--out", folder, *words]
        seconds, _ = timed(lambda: subprocess.run(line, check=True, capture_output=True), 3)
        return seconds, Path(folder, "hosting.csv").read_text(encoding="utf-8")
