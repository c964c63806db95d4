"""Whole states for the problem, and whether a solution's states are those that the power flow finds."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT, TOLERANCES, excess, in_tolerances, limit_values, per_limit, permitted
from evlab.model.states import States
from evlab.opf.day import Day
from evlab.opf.ipopt import Solution
from evlab.opf.violations import AIM, Infeasible, State
from evlab.powerflow import Flow
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PU, Bools, Floats
from evlab.study import Study

WHOLE_AT_A_TIME = 4  # the most states that enter an hour in one round. Securing them usually secures others too
_NEAR_INTACT = np.inf, 40, np.inf  # pu, points of loading and MW: a limit this near gets a row, and keeps it
_NEAR_AFTER = 0.01, 10, 50
_MARGINS = 1e-3, 3e-3, 1e-2  # of the demand, for a state that keeps ending with no solution
_STRICTER, _STRICTEST = 30, 1e5  # the rise of the penalty on a state's voltage regulators, and its limit


class WholeStates(dict[State, float]):
    """The states whose equations are in a problem, the intact ones first, each with the penalty on its regulators."""

    def __init__(self, hours: Iterable[int], first_penalty: float = 1.0) -> None:
        super().__init__({(hour, INTACT): first_penalty for hour in hours})
        self._first_penalty = first_penalty
        self._broken: dict[State, set[int]] = defaultdict(set)
        self._back_off: dict[State, Floats] = {}  # in tolerances: how far inside each limit the state is held
        self._far = np.zeros((0, 0), bool)  # the limits that the last problem left out
        self._collapses, self._recovered, self._on_edge = Counter[State](), set[State](), set[State]()

    def add(self, states: Iterable[State]) -> None:
        """Take in contingencies."""
        self.update({state: self._first_penalty for state in states if state not in self})

    def remove(self, states: Iterable[State]) -> None:
        """Leave contingencies out again."""
        for state in states:
            self.pop(state, None)

    def at(self, day: Day, infeasible: Infeasible) -> States:
        """For a problem that starts from this day."""
        (hour, outage), grid = np.array(list(self)).T, day.study.grid
        flow, intact = day.flow(hour, outage), outage == INTACT
        allowed, past = standing(day.study, flow)
        far = past < -np.where(intact[:, None], in_tolerances(grid, *_NEAR_INTACT), in_tolerances(grid, *_NEAR_AFTER))
        self._far = far & ~marked(self._broken, list(self), past.shape[1])
        watched = ~self._far & can_bind(day.study, flow) & np.isfinite(allowed)
        strictness = np.array(list(self.values()))
        back_off = np.array([self._back_off.get(state, np.zeros(past.shape[1])) for state in self])
        eased = np.nan_to_num(allowed, posinf=0) - back_off
        return States(
            step=np.asarray(np.searchsorted(hour[intact], hour)),
            flow=flow,
            bound=limit_values(day.study)[1 * ~intact] + eased * per_limit(grid, TOLERANCES),
            excess=past,
            watched=watched,
            tolerance=infeasible.tolerance(hour[:, None], outage[:, None], np.arange(past.shape[1])),
            margin=np.array([self._margin(state, solved) for state, solved in zip(self, flow.solved, strict=True)]),
            strictness=strictness,
            frozen=(strictness > self._first_penalty) & flow.solved & ~intact,
        )

    def failed(self, day: Day, infeasible: Infeasible) -> set[State]:
        """The last problem's states in which a day breaks a limit that was in that problem."""
        flow = day.flow(*np.array(list(self)).T)
        broken = (standing(day.study, flow)[1] > KEPT) & ~self._far & ~infeasible.limits[flow.hour]
        return {state for state, own in zip(self, broken, strict=True) if own.any()}

    def correct(self, day: Day, solution: Solution, infeasible: Infeasible) -> set[State]:
        """Set the last problem's states beside their power flows, and return those that the next will have better.

        A limit that is broken keeps a row from now on. Where IPOPT's voltages are not the power flow's, it has bent the
        regulators' rule, unless it had to pass a limit even so. The penalty on that rule then rises, and the state is
        frozen: its units keep to the Q limits that the power flow has them at.
        """
        flow, corrected = day.flow(*np.array(list(self)).T), set()
        past, error_pu = standing(day.study, flow)[1], np.abs(flow.vm_pu - solution["vm_pu"]).max(axis=1)
        past[infeasible.limits[flow.hour]] = -np.inf
        admits = passes_a_limit(solution)
        corrected |= self._leave_plateaus(past, _has_saturated(day, flow), admits)
        for state, own, error, admitted in zip(self, past, error_pu, admits, strict=True):
            if new := set(np.flatnonzero(own > AIM).tolist()) - self._broken[state]:
                self._broken[state] |= new
                corrected.add(state)
            matters = state[1] == INTACT or not (own <= AIM).all()
            if matters and not admitted and not error <= AIM * TOLERANCE_PU and self[state] < _STRICTEST:
                self[state] *= _STRICTER
                corrected.add(state)
        return corrected

    def _leave_plateaus(self, past: Floats, saturated: Bools, admits: Bools) -> set[State]:
        """Back off from the limits that IPOPT thought kept in states with a saturated unit. Returns those that change.

        Such a unit gives its maximum after the outage until its intact output has fallen some way, so a small step
        gains nothing. The back-off doubles until the limit is kept, and then it ends.
        """
        before, self._back_off = self._back_off, {}
        for state, own, far, stuck in zip(self, past, self._far, saturated & ~admits, strict=True):
            if stuck and (missed := (own > AIM) & ~far).any():
                self._back_off[state] = np.where(missed, 2 * before.get(state, 0) + own, 0)
        return (before.keys() | self._back_off.keys()) - set(compress(self, admits))

    def _margin(self, state: State, solved: bool) -> float:
        """An optimum can lie on the very edge of collapse, where a power flow fails. It keeps a margin once it has."""
        if solved and self._collapses[state]:
            self._recovered.add(state)
        if not solved:
            self._collapses[state] += 1
            self._on_edge |= self._recovered & {state}
        if solved and state not in self._on_edge:
            return 0.0
        return _MARGINS[min(self._collapses[state], len(_MARGINS)) - 1]


def passes_a_limit(solution: Solution) -> Bools:
    """Whether each state does, by IPOPT's own account."""
    passes = np.zeros(len(solution["vm_pu"]), bool)
    for name, state in solution.form.problem.state_of.items():
        if len(state):
            passes[state[solution.passed[name] > KEPT]] = True
    return passes


def _has_saturated(day: Day, flow: Flow) -> Bools:
    """Whether, in each state, the outage has driven a unit to a P limit."""
    moved = np.abs(flow.p_mw - day.flow(flow.hour, INTACT).p_mw) > AIM * TOLERANCE_MW
    return (flow.on & moved & (flow.participation == 0)).any(axis=1)


def standing(study: Study, flow: Flow) -> tuple[Floats, Floats]:
    """What the waivers allow of each limit, and its excess beyond that. The excess is NaN with no solution."""
    past = excess(study, flow)
    allowed = np.zeros_like(past) if study.waiver is None else permitted(study, flow.hour, flow.outage)
    return allowed, past - allowed


def can_bind(study: Study, flow: Flow) -> Bools:
    """Each state's limits, less its lost branch and the P limits of units that take none of the slack."""
    grid, share, after = study.grid, study.grid.shares(flow.on), flow.outage != INTACT
    units = share > 0
    if study.saturation:  # they reach their limits together, so the largest stands for all
        units &= np.arange(share.shape[1]) == share.argmax(axis=1)[:, None]
    if study.generation and study.generation.redispatch:  # in the intact grid they are the outputs' bounds
        units &= after[:, None]
    branches = np.arange(len(grid.branch_names)) != flow.outage[:, None]
    buses = np.ones((len(share), 2 * len(grid.bus_names)), bool)
    return np.hstack([buses, branches, units, units]) & np.isfinite(limit_values(study)[1 * after])


def marked(limits: Mapping[State, set[int]], states: Sequence[State], count: int) -> Bools:
    """The given limits of some states, as (states, limits)."""
    marks = np.zeros((len(states), count), bool)
    for row, state in zip(marks, states, strict=True):
        row[list(limits.get(state, ()))] = True
    return marks
