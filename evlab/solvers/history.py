"""How a solve went: what the paper plots, and what the lessons show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
