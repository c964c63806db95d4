"""Unit commitment as a mixed-integer linear problem. Its units and charging are those of `evlab.model`.

The network enters only as cuts from earlier AC solves. With none, this is the classic problem on a copper plate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from evlab.dispatch import load_mva, net_load_mw, ranges_mw, unit_setpoints_mw, withheld_range_mw
from evlab.generation import combinations, highs
from evlab.generation.cuts import Network, copper_plate
from evlab.generators import Units, fuel_usd
from evlab.model.charging import declare_charging, relative_change, require_energy
from evlab.model.commitment import declare_commitment, require_dispatch_rule
from evlab.model.matrices import Matrices
from evlab.model.problem import Problem, flat
from evlab.model.renewables import declare_wind
from evlab.model.resources import declare_resource_powers, withheld_mw
from evlab.model.storage import declare_batteries
from evlab.model.total import declare_further_terms
from evlab.model.units import declare_fuel, require_ramps, require_reserve
from evlab.objectives import deviation_base_mw
from evlab.quantities import TOLERANCE_MW, Bools, Floats
from evlab.solvers.energy import energy_rows
from evlab.study import Study

MOST_LOSSES = 0.1  # as a share of the load, for what must hold whatever the power flow
PENALTY = 0.02  # of the total, for each tolerance past a limit or out of balance
_PER_HOUR_OFF = 0.005  # for a unit that is wanted: less than that penalty,
_COST_ASIDE = 0.02  # and more than it could save once costs are shrunk by this
_TANGENTS = 13  # to a square, to begin with
_MOST_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Goal:
    """What to minimise, in units in which a day's total is about 1."""

    per_usd: float
    charging_mw: Floats | None = None  # (hours, aggregators) to commit for; None makes that a decision
    gap: float = 1e-6  # how near to the least is near enough
    per_total: float = 0.0  # for what is measured in the study's total: cuts, and the user's own terms
    per_deviation: float = 0.0  # for one aggregator's squared relative change in one hour
    per_hour_off: Floats | float = 0.0  # (hours, units): a reason to keep units on
    extra: Callable[[Problem], None] | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """The best commitment found, and what HiGHS proved about it."""

    on: Bools  # (hours, units)
    value: float  # with exact fuel costs, and with the penalties for any limit passed
    penalty: float  # the part of the value that is those penalties
    bound: float  # no commitment has a lower value
    tangents_mw: list[Floats]  # each unit's outputs at which its cost was exact


def cheapest(study: Study, charging_mw: Floats | None, gap: float) -> Goal:
    """The goal of the least cost. A condenser that costs nothing stays on, unless the network objects."""
    all_on_usd = fuel_usd(study.generators.units, np.array(True), unit_setpoints_mw(replace(study, plan=None)))
    condenser = ~ranges_mw(study).any(axis=0) & ~all_on_usd.any(axis=0)
    usual_usd = study.horizon.energy(np.abs(all_on_usd)).sum()
    return Goal(1 / max(usual_usd, 1.0), charging_mw, gap, per_hour_off=np.where(condenser, gap, 0))


def including(study: Study, wanted: Bools, charging_mw: Floats, gap: float = 1e-3) -> Goal:
    """The goal of running the `wanted` (hours, units), and only then of the least cost."""
    cost = cheapest(study, charging_mw, gap)
    per_hour_off = np.where(wanted, _PER_HOUR_OFF, _COST_ASIDE * cost.per_hour_off)
    return Goal(_COST_ASIDE * cost.per_usd, charging_mw, _COST_ASIDE * gap, per_hour_off=per_hour_off)


def cheapest_including(study: Study, wanted: Bools, schedule_mw: Floats, deadline: float = np.inf) -> Bools | None:
    """The cheapest commitment for this charging that keeps the minimum times and runs the `wanted` where it can.

    None if HiGHS finds none in time.
    """
    try:
        found = propose(study, including(study, wanted, schedule_mw), copper_plate(study), deadline)
    except highs.NoAnswer:
        return None
    return found.on if found else None


def can_balance(study: Study, deadline: float = np.inf) -> bool:
    """Whether some commitment and charging meet the load on a copper plate. May raise `NoAnswer`."""
    free = tuple(np.zeros((1, 3)) for _ in study.generators.units.names)
    form = Matrices(formulate(replace(study, unit_outages=()), Goal(0.0), Network(losses=None), free))
    form.high[form.span["short"]] = form.high[form.span["surplus"]] = TOLERANCE_MW
    return highs.minimise(form, np.inf, deadline) is not None


def propose(
    study: Study,
    goal: Goal,
    network: Network,
    deadline: float = np.inf,
    *,
    start: Proposal | None = None,
    only: Bools | None = None,
) -> Proposal | None:
    """The best commitment, or None if there is none. With `only`, the value of that one. May raise `NoAnswer`.

    Quadratic costs are replaced by tangents, and more are added at the answer until the gap is met.
    """
    units, best, step_h = study.generators.units, start, study.horizon.step_h
    tangents_mw = start.tangents_mw if start else _first_tangents_mw(study)
    for refinement in range(_MOST_REFINEMENTS):
        pieces = _tangents(units, tangents_mw)
        form = Matrices(formulate(study, goal, network, pieces))
        if only is not None:
            form.low[form.span["on"]] = form.high[form.span["on"]] = flat(only)
        guess = np.full(len(form.low), np.nan)
        guess[form.span["on"]] = flat(best.on) if best else np.nan
        try:
            answer = highs.minimise(form, goal.gap / 2, deadline, guess if best else None)
        except highs.NoAnswer:
            if refinement == 0:
                raise
            break
        if answer is None:
            break
        on, output_mw = form.values("on", answer.x) > 0.5, form.values("output_mw", answer.x)
        exact_usd = step_h * fuel_usd(units, on, output_mw)
        under_usd = exact_usd.sum(axis=1) - answer.of(form.problem.fuel_usd)
        missed = np.maximum(goal.per_usd * under_usd - form.values("more", answer.x)[:, 0], 0).sum()
        penalty = float(answer.of(form.problem.terms["penalty"])[0])
        found = Proposal(on, answer.value + missed, penalty, answer.bound, tangents_mw)
        best = found if best is None or found.value < best.value else replace(best, bound=answer.bound)
        enough = max(goal.gap / 2, answer.value - answer.bound)
        if best.value - best.bound <= goal.gap or missed <= enough:
            break
        linear_usd = step_h * fuel_usd(replace(units, costs=pieces), on, output_mw)
        coarse = goal.per_usd * (exact_usd - linear_usd) > enough / on.size
        tangents_mw = [np.union1d(old, output_mw[coarse[:, at], at].round(2)) for at, old in enumerate(tangents_mw)]
    return best


def formulate(study: Study, goal: Goal, network: Network, costs: tuple[Floats, ...]) -> Problem:
    """The integer problem, with these linear pieces for each unit's cost."""
    problem = Problem(study)
    declare_wind(problem)
    declare_resource_powers(problem)
    declare_batteries(problem)
    declare_charging(problem, study.forecast_mw)
    starts_usd = declare_commitment(problem)
    require_energy(problem, energy_rows(study))
    require_ramps(problem)
    require_reserve(problem)

    # A commitment in advance is paid for at the forecast, while any charging at all may serve to keep it secure.
    paid_mw = problem.charging_mw if goal.charging_mw is None else ca.DM(goal.charging_mw)
    if goal.charging_mw is not None:
        moved_mw = _penalised(problem, "moved_mw", len(problem.hours), TOLERANCE_MW)
        require_reserve(problem, ca.sum2(paid_mw) - moved_mw, "reserve in advance")
    paid = ca.horzcat(problem.output_mw, problem.on, paid_mw, problem.resource_mw)
    further_mw = ca.sum2(paid_mw) + ca.sum2(withheld_mw(problem))  # beyond the net load
    _require_balance(problem, network, paid, further_mw)
    few = study.generators.units.scheduled.sum() <= combinations.MOST_UNITS and not study.resources
    if few and not study.generators.redispatch and network.losses is not None:
        unbalanced_mw = combinations.declare_combinations(problem, network.losses, goal.charging_mw)
        problem.add_to_total(PENALTY / TOLERANCE_MW * unbalanced_mw, "penalty")
    else:
        declare_fuel(problem, costs)
        if network.losses is not None:
            _require_outputs_near_rule(problem, goal, further_mw)
    _require_limits(problem, network)

    problem.add_to_total(_hourly_value(problem, goal, network, paid), "hours")
    problem.add_to_total(goal.per_usd * starts_usd, "starts")
    per_step_off = np.broadcast_to(goal.per_hour_off, problem.on.shape) / study.horizon.size
    problem.add_to_total((1 - problem.on) * per_step_off, "hours off")
    if goal.per_total:
        declare_further_terms(problem, goal.per_total)
    if goal.per_deviation:
        problem.add_to_total(goal.per_deviation * _squared_change(problem), "deviation")  # (4)
    if goal.extra is not None:
        _add_extra(problem, goal.extra, goal.per_total)
    return problem


def _penalised(problem: Problem, name: str, count: int, tolerance: float) -> ca.MX:
    """Amounts by which rows are passed. With them there is always a commitment: at worst, the least-violating."""
    amount = problem.variable(name, np.zeros(count), np.inf)
    problem.add_to_total(PENALTY / tolerance * amount, "penalty")
    return amount


def _require_balance(problem: Problem, network: Network, decisions: ca.MX, further_mw: ca.MX) -> None:
    """The units meet the load, the charging and the losses, and could do so without any one whose loss is studied."""
    study, most_mw = problem.study, ranges_mw(problem.study)[1]
    if network.losses is None:
        load_mw = np.abs(load_mva(study).real).sum(axis=1) + study.max_mw.sum(axis=1)
        losses_mw = problem.variable("losses_mw", 0, MOST_LOSSES * load_mw)
    else:
        losses_mw = network.losses.of(decisions)
    short, surplus = (_penalised(problem, name, len(problem.hours), TOLERANCE_MW) for name in ("short", "surplus"))
    given_mw = ca.sum2(problem.unit_mw)
    problem.equate(given_mw + short - surplus, further_mw + losses_mw + net_load_mw(study), "balance")
    for unit in study.unit_outages:
        others_mw = problem.on @ ca.DM(most_mw * (np.arange(len(most_mw)) != unit))
        problem.require(given_mw <= others_mw + short, f"loss of unit {unit}", tolerance=0)


def _require_outputs_near_rule(problem: Problem, goal: Goal, further_mw: ca.MX) -> None:
    """Without redispatch the outputs follow the dispatch rule. With a range, they stay near its day at the forecast."""
    study, generation = problem.study, problem.study.generators
    if not generation.redispatch:
        least_mw = study.min_mw if goal.charging_mw is None else goal.charging_mw
        least_total_mw = net_load_mw(study) + least_mw.sum(axis=1) + withheld_range_mw(study)[0]
        require_dispatch_rule(problem, problem.unit_mw, least_total_mw)
    elif generation.redispatch_range_mw is not None:
        reach_mw = np.full(problem.on.shape, generation.redispatch_range_mw)
        moved_mw, forecast_mw = problem.variable("redispatch_mw", -reach_mw, reach_mw), study.forecast_mw.sum(axis=1)
        least_mw, most_mw = ranges_mw(study)
        problem.equate(moved_mw @ ca.DM(1.0 * (least_mw < most_mw)), further_mw - forecast_mw, "redispatch")
        require_dispatch_rule(problem, problem.unit_mw - moved_mw, net_load_mw(study) + forecast_mw)


def _require_limits(problem: Problem, network: Network) -> None:
    if count := len(network.limits.hour):
        past = network.limits.of(ca.horzcat(problem.output_mw, problem.on, problem.charging_mw, problem.resource_mw))
        problem.require(past <= _penalised(problem, "past", count, 1.0), "limits", tolerance=0)  # (9), (10)
    for number, on in enumerate(network.failed):
        switched = ca.dot(problem.on, ca.DM(1.0 - 2 * on)) + on.sum()
        problem.require(switched >= 1, f"not commitment {number}", tolerance=0)


def _hourly_value(problem: Problem, goal: Goal, network: Network, decisions: ca.MX) -> ca.MX:
    """Each hour's fuel and its voltage and loss terms, or what AC showed of the same units if that is more."""
    hours, size = len(problem.hours), 1e3 / highs.SIZE
    terms, more = (problem.variable(name, np.zeros(hours), np.inf, scale=size) for name in ("terms", "more"))
    value = goal.per_usd * problem.fuel_usd + terms + more
    for name, cuts, ceiling in (("terms", network.terms, terms), ("values", network.values, value)):
        if goal.per_total and len(cuts.hour):
            above = goal.per_total * cuts.of(decisions) - ceiling[cuts.hour.tolist()]
            problem.require(above / size <= 0, name, tolerance=0)
    return value


def _squared_change(problem: Problem) -> ca.MX:
    """The squares of (4), from below."""
    study, change = problem.study, relative_change(problem)
    squares = problem.variable("squares", np.zeros(change.shape), np.inf)
    # An optimum is seldom far from the forecast, so the tangents are closest there.
    for number, share in enumerate(np.linspace(0, 1, _TANGENTS // 2 + 2)[1:] ** 2):
        for way, end_mw in (("down", study.min_mw), ("up", study.max_mw)):
            point = share * (end_mw - study.forecast_mw) / deviation_base_mw(study)
            problem.require(squares >= change * (2 * point) - point**2, f"square {way} {number}", tolerance=0)
    return squares


def _add_extra(problem: Problem, extra: Callable[[Problem], None], weight: float) -> None:
    """Take those of the user's constraints and terms that are linear and need no power flow. AC solves have all."""
    grid, hours = problem.study.grid, len(problem.hours)
    widths = {"vm_pu": len(grid.bus_names), "flow_mw": len(grid.branch_names), "setpoint_pu": len(grid.held_bus)}
    unknown = {name: ca.MX.sym(name, hours, width) for name, width in (widths | {"losses_mw": 1}).items()}
    vars(problem).update(unknown)
    own_terms, problem.terms = problem.terms, {}
    problem.extend(extra)
    variables = ca.vertcat(*(block.symbol for block in problem.variables.values()))
    known = {hash(symbol) for symbol in ca.symvar(variables)}

    def usable(expression: ca.MX) -> bool:
        return {hash(symbol) for symbol in ca.symvar(expression)} <= known and ca.is_linear(expression, variables)

    problem.constraints = {name: each for name, each in problem.constraints.items() if usable(each.excess)}
    problem.terms = own_terms | {"extra": weight * sum(filter(usable, problem.terms.values()), ca.MX(0))}


def _first_tangents_mw(study: Study) -> list[Floats]:
    counts = [_TANGENTS if pieces[:, 2].any() else 1 for pieces in study.generators.units.costs]
    return [np.linspace(low, high, count) for low, high, count in zip(*ranges_mw(study), counts, strict=True)]


def _tangents(units: Units, outputs_mw: list[Floats]) -> tuple[Floats, ...]:
    """Each unit's cost as linear pieces: the tangents to its own pieces at some outputs."""
    return tuple(
        np.array([(fixed - square * mw**2, linear + 2 * square * mw, 0) for fixed, linear, square in own for mw in at])
        for own, at in zip(units.costs, outputs_mw, strict=True)
    )
