"""Unit commitment as a mixed-integer linear problem, for HiGHS.

The network enters only through `Estimates`: planes that earlier AC solves have given. With none, this is the
classic commitment on a copper plate.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Thread
from time import monotonic
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from evlab.dispatch import net_load_mw, ranges_mw
from evlab.generation.adequacy import held_over
from evlab.generation.estimates import Estimates
from evlab.generators import Units, fuel_usd
from evlab.objectives import deviation_base_mw
from evlab.quantities import HOURS, TOLERANCE_MW, Bools, Floats
from evlab.solvers.energy import energy_rows
from evlab.study import Study

_SIZE = 1e6  # the objective is scaled to about this, which suits the solver's absolute tolerances
_PENALTY = 0.02  # of the total, for each tolerance past a limit or out of balance
_ROUNDING_MW = 1e-4  # a reserve that is met exactly must not start another unit
_FIRST_TANGENTS, _DEVIATION_TANGENTS = 10, 13
_MOST_REFINEMENTS = 6
_MOST_NODES = 2000  # unlike a limit on time, this gives the same answer on every machine


@dataclass(frozen=True, eq=False)
class Goal:
    """What to minimise, in units in which a day's total is about 1."""

    per_usd: float
    charging_mw: Floats | None = None  # (hours, aggregators) to pay for; None makes charging a decision
    per_deviation: float = 0.0  # for one aggregator's squared relative change in one hour
    per_hour_off: Floats | float = 0.0  # (hours, 1): a reason to keep units on
    gap: float = 1e-6


@dataclass(frozen=True, eq=False)
class Proposal:
    """The best commitment found, and what the solver proved about it."""

    on: Bools  # (hours, units)
    value: float  # with exact fuel costs, and with the penalties for any limit passed
    penalty: float  # the part of the value that is those penalties
    bound: float  # no commitment has a lower value

    @property
    def keeps_limits(self) -> bool:
        """As far as the planes can tell."""
        return self.penalty < _PENALTY / 2

    @property
    def gap(self) -> float:
        """The share of its value, penalties aside, by which another commitment might be better."""
        return max(self.value - self.bound, 0.0) / max(abs(self.value - self.penalty), 1e-9)


class _NoAnswer(Exception):
    """HiGHS stopped with neither a commitment nor a proof that there is none."""


def propose(
    study: Study,
    goal: Goal,
    estimates: Estimates,
    deadline: float = np.inf,
    on_failure: Callable[[], None] = lambda: None,
) -> Proposal | None:
    """The best commitment that has not been tried, or None if there is no other.

    If HiGHS fails, or meets a limit before it finds one, `on_failure` is called and the None proves nothing.
    Quadratic costs are replaced by tangents, and more are added at the answer until the gap is met.
    """
    units = study.generation.units
    points = [
        np.linspace(low, high, _FIRST_TANGENTS if pieces[:, 2].any() else 1)
        for low, high, pieces in zip(*ranges_mw(study), units.costs, strict=True)
    ]
    best, bound = None, -np.inf
    for _ in range(_MOST_REFINEMENTS):
        problem, on, p_mw, fuel, penalties = _problem(study, goal, estimates, points)
        try:
            proved = _solve(problem, goal.gap / 2, deadline)
        except _NoAnswer:
            if best is None:
                on_failure()
            break
        if proved is None:
            break
        running, output_mw, bound = np.asarray(on.value) > 0.5, np.asarray(p_mw.value), max(bound, proved / _SIZE)
        missed = goal.per_usd * np.maximum(fuel_usd(units, running, output_mw) - np.asarray(fuel.value), 0)
        value = problem.value / _SIZE + missed.sum()
        found = Proposal(running, value, float(np.asarray(penalties.value)), bound)
        best = found if best is None or value < best.value else replace(best, bound=bound)
        enough = max(goal.gap * abs(value) / 2, (problem.value - proved) / _SIZE)
        if best.gap <= goal.gap or missed.sum() <= enough:
            break
        coarse = missed > enough / missed.size
        points = [np.union1d(old, output_mw[coarse[:, unit], unit].round(2)) for unit, old in enumerate(points)]
    return best


def _problem(
    study: Study, goal: Goal, estimates: Estimates, points: list[Floats]
) -> tuple[cp.Problem, cp.Variable, cp.Variable, cp.Variable, cp.Expression]:
    generation, units = study.generation, study.generation.units
    shape = HOURS, len(units.names)
    on, p_mw, fuel = cp.Variable(shape, boolean=True), cp.Variable(shape), cp.Variable(shape)
    start, stop, cold = (cp.Variable(shape, nonneg=True) for _ in range(3))
    charging = cp.Variable(study.forecast_mw.shape, bounds=[study.min_mw, study.max_mw])
    short, surplus, extra = (cp.Variable(HOURS, nonneg=True) for _ in range(3))
    network = cp.Variable(HOURS, nonneg=not len(estimates.network.hour))
    passed = cp.Variable(len(estimates.limits.hour) + 1, nonneg=True)
    decisions = cp.hstack([p_mw, on, charging])

    low, high = ranges_mw(study)
    paid_mw = cp.sum(charging, axis=1) if goal.charging_mw is None else goal.charging_mw.sum(axis=1)
    losses_mw = estimates.losses.at(cp.hstack([p_mw, on, charging if goal.charging_mw is None else goal.charging_mw]))
    output_mw, capacity_mw = cp.sum(p_mw, axis=1), on @ high
    reserve_mw = net_load_mw(study, generation.reserve) + (1 + generation.reserve) * paid_mw
    if goal.charging_mw is not None:  # where even every unit falls short, charging will have to move
        reserve_mw = np.minimum(reserve_mw, ~held_over(units)[1] @ high)
    unit, fixed_usd, per_mwh = _tangents(units, points)

    constraints = [
        output_mw + short - surplus == net_load_mw(study) + paid_mw + losses_mw,
        p_mw >= on @ sparse.diags_array(low),
        p_mw <= on @ sparse.diags_array(high),
        capacity_mw >= reserve_mw - _ROUNDING_MW,
        on @ (high > low) >= 1,  # one unit at least follows the load
        fuel[:, unit] >= on[:, unit] @ sparse.diags_array(fixed_usd) + p_mw[:, unit] @ sparse.diags_array(per_mwh),
        *(capacity_mw - high[k] * on[:, k] + short >= output_mw for k in study.unit_outages if units.scheduled[k]),
        *_timing(units, on, start, stop, cold),
        *_ramps(units, low, high, on, start, stop, p_mw),
        *_dispatch_rule(study, on, p_mw),
        *_energy(study, charging),
        *(cp.sum(cp.multiply(1.0 - 2 * tried, on)) + tried.sum() >= 1 for tried in estimates.tried),
    ]
    hourly = goal.per_usd * cp.sum(fuel, axis=1) + network / _SIZE
    if goal.per_deviation:
        squares, tangents = _deviation(study, charging)
        hourly, constraints = hourly + goal.per_deviation * cp.sum(squares, axis=1), constraints + tangents
    hourly = _SIZE * hourly + extra
    if len(estimates.limits.hour):
        constraints.append(estimates.limits.at(decisions) <= passed[1:])
    for planes, ceiling in ((estimates.network, network), (estimates.totals, hourly)):
        if len(planes.hour):
            constraints.append(_SIZE * planes.at(decisions) <= ceiling[planes.hour])

    starts_usd = cp.sum(start @ units.hot_start_usd + cold @ (units.cold_start_usd - units.hot_start_usd))
    # cvxpy keeps a constant term from HiGHS, which would then measure its gap against another total.
    one = cp.Variable(bounds=[1, 1]) if np.any(goal.per_hour_off) else 1
    reluctance = cp.sum(cp.multiply(np.broadcast_to(goal.per_hour_off, shape), one - on))
    penalties = _PENALTY * (cp.sum(short + surplus) / TOLERANCE_MW + cp.sum(passed))
    total = cp.sum(hourly) + _SIZE * (goal.per_usd * starts_usd + reluctance + penalties)
    return cp.Problem(cp.Minimize(total), constraints), on, p_mw, fuel, penalties


def _timing(
    units: Units, on: cp.Variable, start: cp.Variable, stop: cp.Variable, cold: cp.Variable
) -> list[cp.Constraint]:
    """Starts, stops, minimum times and cold starts. A unit with no `initial_h` looks back round midnight."""
    hours = np.arange(HOURS)
    ago = hours[:, None] - hours

    def within(values: cp.Expression, nearest_h: int, furthest_h: Floats) -> cp.Expression:
        """For each hour and unit, the sum of `values` from `furthest_h` to `nearest_h` hours before."""
        lags = (ago % HOURS if wraps else ago for wraps in np.isnan(units.initial_h))
        blocks = [
            sparse.csr_array(1.0 * ((lag >= nearest_h) & (lag <= h))) for lag, h in zip(lags, furthest_h, strict=True)
        ]
        return cp.reshape(sparse.block_diag(blocks) @ cp.vec(values, order="F"), values.shape, order="F")

    must, barred = held_over(units)
    was_on = within(on, 1, np.ones(len(units.names))) + np.outer(hours == 0, units.initial_h > 0)
    still_hot = (units.initial_h < 0) & (hours[:, None] - units.initial_h <= units.cold_after_h)
    return [
        start - stop == on - was_on,
        within(start, 0, np.maximum(np.ceil(units.min_up_h), 1) - 1) <= on,
        within(stop, 0, np.maximum(np.ceil(units.min_down_h), 1) - 1) <= 1 - on,
        on >= must,
        on <= ~barred,
        cold >= start - within(stop, 1, units.cold_after_h) - still_hot,
    ]


def _ramps(
    units: Units, low: Floats, high: Floats, on: cp.Variable, start: cp.Variable, stop: cp.Variable, p_mw: cp.Variable
) -> list[cp.Constraint]:
    """A unit may start at, and stop from, any output."""
    slow = np.flatnonzero(units.ramp_mw_per_h < high - low)
    if not len(slow):
        return []
    ramp, least, most = (sparse.diags_array(mw[slow]) for mw in (units.ramp_mw_per_h, low, high))
    rise, starts, stops = cp.diff(p_mw[:, slow]), start[1:, slow], stop[1:, slow]
    steady = on[1:, slow] - starts
    return [
        rise <= steady @ ramp + starts @ most - stops @ least,
        -rise <= steady @ ramp + stops @ most - starts @ least,
    ]


def _dispatch_rule(study: Study, on: cp.Variable, p_mw: cp.Variable) -> list[cp.Constraint]:
    """Hold outputs to the study's dispatch rule, or within their range of it."""
    generation = study.generation
    range_mw = generation.redispatch_range_mw if generation.redispatch else 0.0
    if range_mw is None:
        return []
    grid = study.grid
    follows = np.flatnonzero(generation.units.scheduled & (grid.min_p_mw < grid.max_p_mw))
    running, output, most = on[:, follows], p_mw[:, follows], np.maximum(grid.max_p_mw[follows], 0)
    constraints = []

    def shared(total_mw: cp.Expression, weights: Floats, lowest: float, highest: float) -> cp.Expression:
        """The total, shared by weight among the running units: each gives the hour's level times its weight."""
        level, own = cp.Variable((HOURS, 1), bounds=[lowest, highest]), cp.Variable(running.shape)
        apart = level @ np.ones((1, len(follows))) - own
        constraints.extend([own >= lowest * running, own <= highest * running, own @ weights == total_mw])
        constraints.extend([apart >= lowest * (1 - running), apart <= highest * (1 - running)])
        return own @ sparse.diags_array(weights)

    total_mw, pattern = cp.sum(output, axis=1), grid.case_p_mw[follows]
    if study.dispatch == "case" and pattern.sum() > 0:
        fixed = generation.units.scheduled & (grid.min_p_mw == grid.max_p_mw)
        load_mw = net_load_mw(study) - p_mw @ fixed
        reach = ((most + range_mw)[pattern > 0] / pattern[pattern > 0]).max()
        rule = shared(load_mw, pattern, -reach, reach) + shared(total_mw - load_mw, most, -1.0, 1.0)
    else:
        rule = shared(total_mw, most, -1.0 if grid.min_p_mw.min() < 0 else 0.0, 1.0)
    return [*constraints, output - rule <= range_mw, rule - output <= range_mw]


def _energy(study: Study, charging: cp.Variable) -> list[cp.Constraint]:
    rows = energy_rows(study)
    gap_mwh = rows.member.reshape(len(rows.equal), -1) @ cp.vec(charging, order="C") - rows.energy_mwh
    return [gap_mwh == 0]  # (5)


def _deviation(study: Study, charging: cp.Variable) -> tuple[cp.Variable, list[cp.Constraint]]:
    """The squares of (4), from below."""
    base_mw, squares = deviation_base_mw(study), cp.Variable(charging.shape, nonneg=True)
    change = cp.multiply(charging - study.forecast_mw, 1 / base_mw)
    points = (np.linspace(study.min_mw, study.max_mw, _DEVIATION_TANGENTS) - study.forecast_mw) / base_mw
    return squares, [squares >= cp.multiply(2 * point, change) - point**2 for point in points]


def _tangents(units: Units, points: list[Floats]) -> tuple[np.ndarray, Floats, Floats]:
    """For each piece of each unit's cost at each of its points: the unit, and the tangent's $/h and $/MWh."""
    lines = [
        (unit, fixed - square * mw**2, linear + 2 * square * mw)
        for unit, pieces in enumerate(units.costs)
        for fixed, linear, square in pieces
        for mw in points[unit]
    ]
    unit, fixed_usd, per_mwh = np.array(lines).T
    return unit.astype(int), fixed_usd, per_mwh


def _solve(problem: cp.Problem, gap: float, deadline: float, presolve: str = "choose") -> float | None:
    """Solve, and return the proved lower bound. None if the problem is proved infeasible."""
    limits = {"mip_rel_gap": gap, "mip_max_nodes": _MOST_NODES, "time_limit": max(deadline - monotonic(), 1e-3)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # a limit was reached: the gap says so
            warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
            _interruptibly(lambda: problem.solve(cp.HIGHS, threads=1, presolve=presolve, **limits))
        status = problem.status
    except (cp.SolverError, MemoryError, ValueError):  # the last is for a status that cvxpy lacks, as kMemoryLimit
        status = cp.SOLVER_ERROR
    if status == cp.INFEASIBLE:
        return None
    if status in cp.settings.SOLUTION_PRESENT:
        found: Any = problem.solver_stats.extra_stats
        if np.isfinite(found.objective_function_value):
            return problem.value - (found.objective_function_value - found.mip_dual_bound)
    elif presolve != "off":  # a second try, by another path
        return _solve(problem, gap, deadline, "off")
    raise _NoAnswer


def _interruptibly(work: Callable[[], object]) -> None:
    """Python cannot hear Ctrl-C from inside HiGHS, so the work gets a thread that may be left behind."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    (thread := Thread(target=run, daemon=True)).start()
    while thread.is_alive():
        thread.join(0.2)  # on Windows, an endless wait is deaf too
    if errors:
        raise errors[0]
