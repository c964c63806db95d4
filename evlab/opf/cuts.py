"""Feasibility cuts (15), from the power flow's sensitivities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from evlab.limits import excess_slopes
from evlab.model.cuts import Cuts
from evlab.opf.day import Day
from evlab.opf.states import can_bind, marked, standing
from evlab.opf.violations import State
from evlab.powerflow import Flow
from evlab.quantities import TOLERANCE_PERCENT, Complexes, Floats, Ints
from evlab.security import batches
from evlab.study import Study

_RESTING = 0.02  # tolerances: a day that is this near to a cut rests on it
_MOST_EARLIER = 3  # cuts for one limit of one state
_ALIKE = 0.02  # two cuts whose slopes differ by less than this share say the same


def fresh_cuts(day: Day, limits: Mapping[State, set[int]]) -> Cuts:
    """A cut at this day for each of the given limits of each state. A state with no solution has none."""
    study, decisions, states = day.study, day.decisions, sorted(limits)
    parts = [Cuts.none(decisions.shape[1])]
    for batch in batches(study, len(states), 1 + decisions.shape[1] // 10):
        flow = day.flow(*np.array(states[batch]).T, sensitivities=True, thorough=False)
        past = standing(study, flow)[1]
        state, limit = np.nonzero(
            marked(limits, states[batch], past.shape[1]) & np.isfinite(past) & can_bind(study, flow)
        )
        value, slope, radius = _linearised(study, flow, state, limit, past[state, limit])
        hour = flow.hour[state]
        parts.append(Cuts(hour, flow.outage[state], limit, value, slope, decisions[hour], radius, np.ones(len(hour))))
    return _joined(*parts)


def with_earlier(fresh: Cuts, earlier: Cuts) -> Cuts:
    """Add the earlier cuts on which the day rests.

    A limit has a kink where a unit reaches a Q limit. A fresh cut sees one side of it, so fresh cuts alone would send
    the solver to and fro. Where two cuts show that the limit is not convex, the earlier one is moved out of the way.
    """
    twin = pd.MultiIndex.from_arrays(fresh[:3]).get_indexer(pd.MultiIndex.from_arrays(earlier[:3]))
    old, new = earlier.only(twin >= 0), fresh.only(twin[twin >= 0])
    too_strict_here = old.excess(new.centre) - new.excess(new.centre)
    too_strict_there = new.excess(old.centre) - old.excess(old.centre)
    relief = np.maximum(2 * too_strict_here, too_strict_there).clip(0)
    resting = old.excess(new.centre) > -_RESTING
    differs = (np.abs(old.slope - new.slope) > _ALIKE * np.abs(new.slope).max(axis=1, keepdims=True)).any(axis=1)
    circle = old.radius > 0
    old = old._replace(value=old.value - relief * ~circle, radius=old.radius + relief * circle)
    old = old.only(resting & differs)
    age = pd.Series(old.limit).groupby(list(old[:3])).cumcount().to_numpy()
    return _joined(fresh, old.only(age < _MOST_EARLIER))


def _joined(*parts: Cuts) -> Cuts:
    return Cuts._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


def _linearised(
    study: Study, flow: Flow, state: Ints, limit: Ints, past: Floats
) -> tuple[Complexes, Complexes, Floats]:
    """The values, slopes and radii of `Cuts`."""
    value, slope, radius = past.astype(complex), excess_slopes(study, flow, state, limit).astype(complex), 0 * past
    branch = limit - 2 * len(study.grid.bus_names)
    if (rows := (branch >= 0) & (branch < len(study.grid.branch_names))).any():
        loading, change = flow.per_mw.complex_loading((state[rows],), branch[rows])
        value[rows], slope[rows] = loading / TOLERANCE_PERCENT, change / TOLERANCE_PERCENT
        radius[rows] = np.abs(value[rows]) - past[rows]
    return value, slope, radius
