"""The secure optimum with no decomposition: the N-1 limits and (5) in one model. It is the check on Benders."""

from collections import Counter
from collections.abc import Callable

from evlab.limits import SOLVED
from evlab.quantities import Floats
from evlab.security import Screening, screen
from evlab.solvers.descent import MAX_STEPS, Descent, State, descend
from evlab.study import Study

_MOST_PER_HOUR = 12  # once an hour has this many states in the model, only its very worst is added


def direct(
    study: Study, *, max_steps: int = MAX_STEPS, report: Callable[[Screening], None] = lambda screening: None
) -> Descent:
    """Minimise the total within every N-1 limit or, where that cannot be done, with the least violation.

    Each step screens all states. One that has been violated has its limits in the model from then on.
    The violation is the sum over those states of each one's largest excess.
    """

    def find_states(schedule_mw: Floats, known: list[State]) -> list[State]:
        screening = screen(study, schedule_mw)
        report(screening)
        found, modelled, held = [], set(known), Counter(hour for hour, _ in known)
        rank: Counter[int] = Counter()
        for hour, outage in screening.violated(by=SOLVED / 10):
            rank[hour] += 1
            if (hour, outage) in modelled:
                continue
            if rank[hour] == 1 or held[hour] < _MOST_PER_HOUR:
                found.append((hour, outage))
                held[hour] += 1
        return found

    return descend(study, relaxation=False, find_states=find_states, max_steps=max_steps)
