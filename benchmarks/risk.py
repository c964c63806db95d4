"""Time `evlab risk` from a cold start, and watch its memory: python -m benchmarks.risk [DAYS ...] [--operate]"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def measure(days: int, workers: int, operate: bool) -> tuple[float, float, float, float]:
    """Wall seconds, CPU seconds, and the peak resident MB of the main process and of all processes together."""
    cpu_s: dict[int, float] = {}
    main_mb = all_mb = 0.0
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        what = ["committed", "--operate"] if operate else ["paper"]
        words = ["risk", *what, "--days", str(days), "--workers", str(workers), "--out", folder]
        began = time.perf_counter()
        run = psutil.Popen([sys.executable, "-m", "evlab", *words], stdout=log, stderr=subprocess.STDOUT)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [run, *run.children(recursive=True)]
                sizes = [process.memory_info().rss / 1e6 for process in family]
                main_mb, all_mb = max(main_mb, sizes[0]), max(all_mb, sum(sizes))
                cpu_s |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            time.sleep(0.1)
        if run.returncode:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
        return time.perf_counter() - began, sum(cpu_s.values()), main_mb, all_mb


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", type=int, nargs="*", default=[200, 1000, 2000])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--operate", action="store_true", help="operate committed, in place of holding paper")
    args = parser.parse_args()
    print(
        "| Days | Time (s) | CPU time (s) | Peak memory, main process (MB) | All processes (MB) |\n" + "|---" * 5 + "|"
    )
    for days in args.days:
        figures = " | ".join(f"{figure:,.0f}" for figure in measure(days, args.workers, args.operate))
        print(f"| {days:,} | {figures} |", flush=True)
