"""Clocks and memory gauges that the benchmarks share."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time in seconds, and the last answer."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), answer


def peak_mb(children: bool = False) -> float:
    """The most memory that this process, or any finished child of it, has held."""
    if sys.platform == "win32":
        import psutil

        return float("nan") if children else psutil.Process().memory_info().peak_wset / 1e6
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN if children else resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
