"""The secure optimum with no decomposition: the N-1 limits and (5) in one model. It is the check on Benders."""

from collections.abc import Callable

import numpy as np

from evlab.limits import SOLVED
from evlab.security import Screening, screen
from evlab.solvers.descent import MAX_STEPS, Descent, State, descend
from evlab.study import Study
from evlab.units import Floats

_STATES_PER_HOUR = 8  # added at one step, worst first


def direct(
    study: Study, *, max_steps: int = MAX_STEPS, report: Callable[[Screening], None] = lambda screening: None
) -> Descent:
    """Minimise the total within every N-1 limit or, where that cannot be done, with the least violation.

    Each step screens all states. One that has ever been the worst of its hour has its limits in the model from then on.
    """

    def find_states(schedule_mw: Floats, known: list[State], worst: Floats) -> list[State]:
        screening = screen(study, schedule_mw)
        report(screening)
        past, column = screening.unwaived.copy(), {outage: k for k, outage in enumerate(screening.outages.tolist())}
        past[[hour for hour, _ in known], [column[outage] for _, outage in known]] = -np.inf
        ranked = np.argsort(-past, axis=1, kind="stable")[:, :_STATES_PER_HOUR]
        return [
            (hour, int(screening.outages[k]))
            for hour, columns in enumerate(ranked)
            for k in columns
            if past[hour, k] > worst[hour] + SOLVED / 10
        ]

    return descend(study, relaxation=False, find_states=find_states, max_steps=max_steps)
