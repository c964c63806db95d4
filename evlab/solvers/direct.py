"""The secure optimum with no decomposition: the N-1 limits and (5) in one model. It is the check on Benders."""

import math
from collections import Counter
from collections.abc import Callable

from evlab.limits import SOLVED
from evlab.quantities import Floats
from evlab.security import Screening, screen
from evlab.solvers.descent import MAX_STEPS, Descent, State, descend
from evlab.study import Study

_MOST_PER_HOUR = 12  # once an hour has this many states in the model, only its very worst is added


def direct(
    study: Study,
    *,
    max_steps: int = MAX_STEPS,
    report: Callable[[Screening], None] = lambda screening: None,
    start: Descent | None = None,
    relaxation: bool = False,
    deadline: float = math.inf,
) -> Descent:
    """Minimise the total within every N-1 limit or, where that cannot be done, with the least violation.

    Each step screens all states. One that has been violated has its limits in the model from then on.
    The violation is the sum over those states of each one's largest excess.
    """

    def find_states(schedule_mw: Floats, known: list[State]) -> list[State]:
        screening = screen(study, schedule_mw)
        report(screening)
        return worst_states(study, screening, known)

    return descend(
        study, relaxation=relaxation, start=start, find_states=find_states, max_steps=max_steps, deadline=deadline
    )


def worst_states(study: Study, screening: Screening, known: list[State]) -> list[State]:
    """The violated states that are worth adding to those `known`.

    Levers break one limit in many states at once, so each limit then brings only the state in which it is worst.
    """
    found, modelled, held = [], set(known), Counter(hour for hour, _ in known)
    column = {outage: at for at, outage in enumerate(screening.outages.tolist())}
    seen: Counter[tuple[int, int]] = Counter()
    added: Counter[int] = Counter()
    for hour, outage in screening.violated(by=SOLVED / 10):
        group = hour, screening.worst_limit[hour, column[outage]] if study.has_levers else 0
        seen[group] += 1
        if study.has_levers:
            wanted = seen[group] == 1 and added[hour] < _MOST_PER_HOUR
        else:
            wanted = seen[group] == 1 or held[hour] + added[hour] < _MOST_PER_HOUR
        if wanted and (hour, outage) not in modelled:
            found.append((hour, outage))
            added[hour] += 1
    return found
