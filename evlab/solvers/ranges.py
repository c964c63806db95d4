"""Range scaling: divide each objective by how far it moves when each of the three is minimised alone."""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from evlab.objectives import objectives, scales
from evlab.security import PASSED
from evlab.solvers.optimise import Options, optimise
from evlab.study import Study


def with_ranges(study: Study, progress: Callable[[str], None] = Options.progress) -> Study:
    """The study with its scales fixed by three secure solves, or with a note of why one keeps its default."""
    default, names = scales(study), np.array(["voltage", "losses", "deviation"])
    progress("solving for each objective alone, to find its range")
    ends = [optimise(replace(study, weights=w), Options()) for w in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    spread = np.ptp([astuple(objectives(end.study, end.schedule_mw))[:3] for end in ends], axis=0)
    solved = all(end.status in PASSED for end in ends)
    found = solved & (spread > 1e-6 * default)
    why = "it is the same whichever is minimised" if solved else "a solve for one objective found no secure schedule"
    notes = [f"The {name} objective has no range, as {why}. It keeps its default scale." for name in names[~found]]
    return replace(study, fixed_scales=tuple(np.where(found, spread, default).tolist()), notes=(*study.notes, *notes))
