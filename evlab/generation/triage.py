"""What to do about states that no dispatch can make secure.

The least sum of excesses would break a hundred sound states a little to ease one hopeless state. So the states that a
model cannot mend are *set aside*: their excess becomes a cost, too small to buy the breaking of any other limit.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from evlab.grid import INTACT
from evlab.limits import SOLVED
from evlab.quantities import HOURS, Bools, Floats, Ints
from evlab.security import Screening
from evlab.solvers.descent import MOST_PER_HOUR, State
from evlab.solvers.model import Model
from evlab.solvers.tangents import NO_LIMIT, Rows, Tangents
from evlab.study import Study

ASIDE = 1e-3  # the share of the penalty that the excess of such a state still costs
_CLOSE = 50  # tolerances: this near, a limit has a row in its three worst states and not only in its worst
_ROWS_ASIDE = 6
_ROWS_AN_HOUR = 800


def weighed(model: Model, share: Floats) -> Model:
    """The model in which each state's excess costs its `share` of the penalty."""
    if (share == 1).all():
        return model
    rows = model.limits.only(share[model.limits.state] > 0)
    own = share[rows.state]
    return replace(model, limits=rows._replace(gradient=rows.gradient * own[:, None], bound=rows.bound * own))


def hopeless(hour: Ints, left: Floats, suspect: Bools) -> Bools:
    """Of the states that a model leaves broken by `left`, those to set aside first: the deepest of each hour.

    Suspects go before the others, and the intact grid goes last.
    """
    rank = (left > 0) * (1 + (np.arange(len(hour)) >= HOURS) + 2 * suspect)
    first, deepest = np.zeros((2, HOURS))
    np.maximum.at(first, hour, rank)
    np.maximum.at(deepest, hour, left := left * (rank == first[hour]))
    return left > deepest[hour] / 3


def new_states(screening: Screening, known: Collection[State], aside: Collection[State] = ()) -> list[State]:
    """Levers break one limit in many states at once, so each limit brings only the state in which it is worst.

    A state that is set aside stands for no other. If it is the intact grid, the others are hopeless too.
    """
    found, modelled, added = [], set(known), Counter[int]()
    column = {outage: at for at, outage in enumerate(screening.outages.tolist())}
    limits = np.where(screening.solved, screening.worst_limit, -1 - np.arange(len(column)))
    seen = {(hour, limits[hour, 0]) for hour, outage in aside if outage == INTACT}
    contested = {(hour, limits[hour, column[outage]]) for hour, outage in aside if outage in column} - seen
    for hour, outage in screening.violated(by=SOLVED / 10):
        limit = hour, limits[hour, column[outage]]
        most = MOST_PER_HOUR * (3 if limit in contested else 1)
        if limit not in seen and added[hour] < most and (hour, outage) not in modelled:
            found.append((hour, outage))
            added[hour] += 1
        if limit not in contested:
            seen.add(limit)
    return found


def worth_a_row(study: Study, hour: Ints, outage: Ints, share: Floats, past: Floats) -> Bools:
    """Which limits of which states get a tangent: in each hour, a limit matters most in the state where it is worst."""
    assert study.levers is not None
    wanted, units = past >= past.max(axis=1, keepdims=True), len(study.grid.unit_index)
    aside = past[share < 1]
    wanted[share < 1] = aside >= np.sort(aside, axis=1)[:, -_ROWS_ASIDE, None]
    most = min(4 * (len(set(study.levers.output_unit)) + len(study.levers.voltage_bus)) + 40, _ROWS_AN_HOUR)
    for states in (np.flatnonzero((hour == each) & (share == 1)) for each in np.unique(hour[share == 1])):
        rank = np.argsort(np.argsort(-past[states], axis=0), axis=0)
        score = np.where((rank == 0) | ((rank < 3) & (past[states] > -_CLOSE)), past[states], -np.inf)
        score[:, -2 * units :][rank[:, -2 * units :] > 1] = -np.inf
        wanted[states] |= np.isfinite(score) & (score >= np.sort(score, axis=None)[-min(most, score.size)])
    for side in (1, 2):  # in the intact grid, an output that is a lever has its bounds
        wanted[np.ix_(outage == INTACT, study.levers.output_unit - side * units)] = False
    return wanted & (share > 0)[:, None]


def lowered(rows: Rows, tangents: Tangents) -> Rows:
    """Older rows, with any that overshoots here put as far below the truth. It may still tell of a kink further off."""
    over = rows.excess(tangents.charging_mw[rows.state]) - tangents.excess[rows.state, rows.limit]
    over = np.where(rows.limit == NO_LIMIT, 0, over.clip(0))
    return rows._replace(bound=rows.bound + 2 * over).only(np.isfinite(over))
