"""How a solve went: what the paper plots, and what the lessons show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.limits import SOLVED
from evlab.objectives import objectives
from evlab.quantities import Floats
from evlab.security import Screening
from evlab.solvers.descent import Descent
from evlab.solvers.lagrangian import Response
from evlab.solvers.slave import Cut
from evlab.study import Study


@dataclass(frozen=True, eq=False)
class Iteration:
    """One master solve, the screening of its trial schedule, and the slaves that followed."""

    schedule_mw: Floats  # (hours, aggregators)
    total: float
    violated: int  # states
    lowest_vm_pu: float
    master_s: float
    models: int  # convex models solved
    responses: tuple[tuple[Response, ...], ...] = ()  # for each model, the prices tried
    cuts: tuple[Cut, ...] = ()
    longest_slave_s: float = 0.0
    solver: str = "master"  # or "direct"


def record(study: Study, descent: Descent, screening: Screening, seconds: float, **more: Any) -> Iteration:
    """Sum up a descent and the screening of its schedule."""
    return Iteration(
        schedule_mw=descent.schedule_mw,
        total=objectives(study, descent.schedule_mw).total,
        violated=int((screening.unwaived > SOLVED).sum()),
        lowest_vm_pu=float(np.fmin.reduce(screening.min_vm_pu, axis=None)),
        master_s=seconds,
        models=descent.steps,
        responses=descent.responses,
        **more,
    )


_COLUMNS = ["iteration", "solver", "total", "violated", "cuts", "lowest_vm_pu", "models", "master_s", "longest_slave_s"]


def iteration_table(history: tuple[Iteration, ...]) -> pd.DataFrame:
    """A row per iteration, counted from 1."""
    rows = [{**vars(it), "iteration": number, "cuts": len(it.cuts)} for number, it in enumerate(history, 1)]
    return pd.DataFrame([[row[column] for column in _COLUMNS] for row in rows], columns=_COLUMNS)


def price_table(history: tuple[Iteration, ...]) -> pd.DataFrame:
    """A row per Lagrangian step. With several energy rows, it shows the one whose gap matters most."""
    rows = []
    for number, iteration in enumerate(history, 1):
        for model, responses in enumerate(iteration.responses, 1):
            for step, response in enumerate(responses, 1):
                row = np.argmax(np.where(response.price != 0, np.abs(response.gap_mwh), response.gap_mwh))
                rows.append((number, model, step, response.price[row], response.gap_mwh[row]))
    return pd.DataFrame(rows, columns=["iteration", "model", "step", "price", "gap_mwh"])
