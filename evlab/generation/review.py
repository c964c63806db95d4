"""A second hearing for the states that were set aside, which a model far from the answer may have misjudged."""

from contextlib import suppress

import numpy as np

from evlab.generation.loop import SLOW, LeverLoop, lost_states
from evlab.limits import KEPT
from evlab.quantities import HOURS, Bools, Floats
from evlab.solvers.descent import Step

_REVIEWS = 2


class ReviewingLoop(LeverLoop):
    """At rest, it takes back the states that a fresh model can mend, and keeps the outcome where it is no worse."""

    reviews = 0
    reviewed: tuple[Floats, dict[int, float], Floats] | None = None  # the schedule, shares and broken states before

    def make_stricter(self, step: Step) -> bool:
        gained, self.reviewed = self.reviewed is None or self.keep_better(*self.reviewed), None
        if self.shares and gained and self.reviews < _REVIEWS:
            before, aside = dict(vars(self)), self.share < 1
            self.shares, self.damping, self.reviews = {}, np.minimum(self.damping, 1), self.reviews + 1
            self.idle, self.slow = 0, np.full(HOURS, SLOW)
            self.centre, self.tangents = self.evaluate(self.centre.schedule_mw)
            with suppress(ArithmeticError):
                self.solve_model(self.build_model(), self.relaxation, tuple(before["shares"]))
                cleared = (self.by_hour(aside) > 0) & (self.by_hour(self.share < 1) == 0)
                if cleared.any() or (self.broken() & aside & (self.share == 1)).any():
                    self.reviewed = self.centre.schedule_mw, before["shares"], self.by_hour(self.broken())
                    return True
            vars(self).update(before, reviews=_REVIEWS)
        return super().make_stricter(step)

    def broken(self) -> Bools:
        return (self.violation(self.centre) > KEPT / 2) | lost_states(self.tangents) | (self.share == 0)

    def keep_better(self, schedule: Floats, shares: dict[int, float], broken: Floats) -> bool:
        """Go back to the day before the review in the hours that it did not improve. Say whether it improved any."""
        now = self.by_hour(self.broken())
        better = (now < broken) | (now == 0)
        if not self.keeps_ties(np.where(better[:, None], self.centre.schedule_mw, schedule)):
            better[:] = now.sum() < max(broken.sum(), 1)
        self.shares = {
            state: share
            for new, each in enumerate((shares, self.shares))
            for state, share in each.items()
            if better[self.states[state][0]] == new
        }
        self.centre, self.tangents = self.evaluate(np.where(better[:, None], self.centre.schedule_mw, schedule))
        return bool((better & (now < broken)).any())


class MendingLoop(ReviewingLoop):
    """Takes the shortest steps that keep the limits, whatever they cost."""

    @property
    def resting(self) -> Bools:
        return np.ones(HOURS, bool)
