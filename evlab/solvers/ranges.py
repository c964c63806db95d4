"""Range scaling: divide each objective by how far it moves when each of the three is minimised alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np

from evlab.objectives import objectives, scales
from evlab.security import PASSED
from evlab.solvers.optimise import Options, optimise
from evlab.study import Study

_NAMES = ("voltage", "losses", "deviation")


def with_ranges(study: Study, progress: Callable[[str], None] = Options.progress, deadline: float = math.inf) -> Study:
    """The study with its scales fixed by three secure solves, or with a note of why one keeps its default."""
    progress("solving for each objective alone, to find its range")
    ends = []
    for weights in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        if monotonic() >= deadline:
            break
        end = optimise(replace(study, weights=weights, bill_weight=0.0), Options(deadline=deadline))
        if end.status not in PASSED:
            break
        values = objectives(end.study, end.schedule_mw)
        ends.append([values.voltage, values.losses, values.deviation])

    default = scales(study)
    if len(ends) == len(_NAMES):
        spread, why = np.ptp(ends, axis=0), "it is the same whichever is minimised"
    elif monotonic() >= deadline:
        spread, why = 0 * default, "the time limit came first"
    else:
        spread, why = 0 * default, "a solve for one objective found no secure schedule"
    found = spread > 1e-6 * default
    missing = [name for name, has_range in zip(_NAMES, found, strict=True) if not has_range]
    notes = [f"The {name} objective has no range, as {why}. It keeps its default scale." for name in missing]
    return replace(study, fixed_scales=tuple(np.where(found, spread, default).tolist()), notes=(*study.notes, *notes))
