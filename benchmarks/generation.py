"""The work that `python -m benchmarks commitment` times: choosing which units run."""

import time
from pathlib import Path

import evlab
from benchmarks.jobs import Timing
from benchmarks.measuring import timed

KAZARLIS = Path(__file__).parents[1] / "tests" / "generation" / "kazarlis"
KAZARLIS_USD = 563_937.69  # its proved optimum


def commit(source: str | Path, commitment: str) -> Timing:
    """`evlab.solve`, with the power flow already compiled."""
    study = evlab.load_study(source, commitment=commitment)
    evlab.solve(evlab.load_study("paper"), max_iterations=1)
    began = time.process_time()
    seconds, result = timed(lambda: evlab.solve(study))
    return seconds, {
        "CPU seconds": round(time.process_time() - began, 1),
        "status": result.status,
        "cost": round(result.objectives.cost, 2),
        "total": round(result.objectives.total, 5),
        "gap": f"{result.search.gap:.4%}",
        "commitments tried": len(result.search.rounds),
    }
