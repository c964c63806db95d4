"""One solver pass as an entry in the history."""

from typing import Any

import numpy as np

from evlab.history import Iteration
from evlab.limits import SOLVED
from evlab.objectives import objectives
from evlab.security import Screening
from evlab.solvers.descent import Descent
from evlab.study import Study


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
