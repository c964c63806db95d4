"""The limits of some states as linear inequalities in the charging, even where the power flow has no solution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evlab.limits import excess, excess_per_mw, waived, without_charging
from evlab.powerflow import Flow, power_flow
from evlab.study import Study
from evlab.units import TOLERANCE_PU, Bools, Floats, Ints

_ROWS_PER_STATE = 12  # the limits nearest to breaking; others follow when a later point breaks them
_BACK_OFF = 0.995  # how near to voltage collapse a schedule may go, as a share of the way there
NO_LIMIT = -1  # marks a row that stands for a cut or for the edge of collapse


class Rows(NamedTuple):
    """Inequalities `gradient @ charging_mw[hour] <= bound`, in tolerances (see `evlab.limits`)."""

    hour: Ints  # (rows,)
    gradient: Floats  # (rows, aggregators)
    bound: Floats  # (rows,)
    state: Ints  # (rows,) the position of the state, and of the limit, that each row is a tangent to
    limit: Ints

    def excess(self, charging_mw: Floats) -> Floats:
        """How far each row is passed, by charging of shape (rows, aggregators) or (aggregators,)."""
        return (self.gradient * charging_mw).sum(axis=1) - self.bound

    def only(self, keep: Bools) -> "Rows":
        """The rows that `keep` marks."""
        return Rows._make(field[keep] for field in self)


def join(*parts: Rows) -> Rows:
    """Several sets of rows as one."""
    return Rows._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


@dataclass(frozen=True, eq=False)
class Tangents:
    """Some states, linearised at one level of charging each."""

    charging_mw: Floats  # (states, aggregators)
    solved_at_mw: Floats  # the same, or the nearest charging that has a solution
    flow: Flow  # at `solved_at_mw`
    excess: Floats  # (states, limits) at `charging_mw`, less waivers; -inf where no charging has a solution
    rows: Rows

    def overshooting(self, rows: Rows) -> Bools:
        """Which older rows claim more excess here than there is. That happens where a limit is not convex."""
        claimed = rows.excess(self.charging_mw[rows.state])
        return (rows.limit != NO_LIMIT) & (claimed > self.excess[rows.state, rows.limit] + 1e-4)


def linearise(study: Study, charging_mw: Floats, hour: Ints, outage: Ints) -> Tangents:
    """Tangents to the limits that charging within its bounds can reach. Arguments have a row per state.

    A state with no solution is linearised where it last had one, and gains a row for that edge.
    """
    permitted = 0.0 if study.waiver is None else waived(study, excess(study, without_charging(study, hour, outage)))
    at_mw, flow = charging_mw, power_flow(study, charging_mw, hour, outage, sensitivities=True)
    lost = ~flow.solved & np.isfinite(np.max(permitted, axis=-1))
    if lost.any():
        at_mw = charging_mw.copy()
        at_mw[lost] = _last_solvable(study, charging_mw[lost], hour[lost], outage[lost])
        flow = power_flow(study, at_mw, hour, outage, sensitivities=True)
    past, gradient = excess(study, flow) - permitted, excess_per_mw(study, flow)
    past[~flow.solved], gradient[~flow.solved] = -np.inf, 0.0

    def along(step_mw: Floats, slopes: Floats = gradient) -> Floats:
        return (slopes @ step_mw[..., None])[..., 0]

    low, high = study.min_mw[hour], study.max_mw[hour]
    reach = past + along((low + high) / 2 - at_mw) + along((high - low) / 2, np.abs(gradient))
    here = past + along(charging_mw - at_mw)
    nearest = np.argsort(np.where(reach > 0.01, -here, np.inf), axis=1)[:, :_ROWS_PER_STATE]
    state, rank = np.nonzero(np.take_along_axis(reach, nearest, axis=1) > 0.01)
    limit = nearest[state, rank]
    slopes = gradient[state, limit]
    rows = Rows(hour[state], slopes, (slopes * at_mw[state]).sum(axis=1) - past[state, limit], state, limit)
    if (lost & flow.solved).any():
        rows = join(rows, _edges(flow, np.flatnonzero(lost & flow.solved), at_mw, charging_mw))
    return Tangents(charging_mw, at_mw, flow, here, rows)


def _last_solvable(study: Study, charging_mw: Floats, hour: Ints, outage: Ints) -> Floats:
    """Bisect towards each state from a charging that has a solution: none at all or, failing that, the most."""
    anchor = np.where(without_charging(study, hour, outage).solved[:, None], 0.0, study.max_mw[hour])
    live = power_flow(study, anchor, hour, outage).solved
    share = np.zeros((len(hour), 1))
    for stride in 0.5 ** np.arange(1, 13):
        trial = anchor + (share + stride) * (charging_mw - anchor)
        share[live] += stride * power_flow(study, trial[live], hour[live], outage[live]).solved[:, None]
    return anchor + _BACK_OFF * share * (charging_mw - anchor)


def _edges(flow: Flow, state: Ints, at_mw: Floats, beyond_mw: Floats) -> Rows:
    """Near collapse the weakest voltage falls fastest straight towards the edge: its gradient is the normal."""
    slopes = flow.per_mw.vm_pu[state]
    change = (slopes @ (beyond_mw - at_mw)[state, :, None])[..., 0]
    weakest = np.arange(len(state)), np.abs(change).argmax(axis=1)
    normal = slopes[weakest] * np.sign(change[weakest])[:, None] / TOLERANCE_PU
    return Rows(flow.hour[state], normal, (normal * at_mw[state]).sum(axis=1), state, np.full(len(state), NO_LIMIT))
