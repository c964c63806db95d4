"""The work that `python -m benchmarks commitment operation` times: choosing which units run, and operating them."""

import time
from pathlib import Path

import evlab
from benchmarks.jobs import Timing
from benchmarks.measuring import timed
from evlab.risk import ControlRoom, draw_day, plan_ahead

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


def operated_day(days: int) -> Timing:
    """The median of so many drawn days of `committed`, each with its full check. They share one plan and one room."""
    study = evlab.load_study("committed")
    optimum = evlab.solve(study)
    plan_s, plan = timed(lambda: plan_ahead(study, optimum))
    room_s, room = timed(lambda: ControlRoom(plan))
    drawn = (draw_day(study, study.seed, number) for number in range(days))
    seconds, _ = timed(lambda: room.run(next(drawn)), days)
    return seconds, {"seconds for the plan's margins": round(plan_s, 1), "for the room": round(room_s, 1)}
