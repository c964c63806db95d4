"""The method: solve, check every contingency in AC, add what broke, and repeat."""

import os
from dataclasses import replace
from time import monotonic, perf_counter

import numpy as np

from evlab.errors import WARNING
from evlab.limits import KEPT
from evlab.model.formulation import declare_resources, declare_security, require_ties
from evlab.model.network import SHED_SHARE
from evlab.model.problem import Problem
from evlab.objectives import objectives
from evlab.opf.contingencies import AIM, Contingencies, P
from evlab.opf.day import Day
from evlab.opf.infeasible import infeasible_contingencies
from evlab.opf.ipopt import Solution, minimise
from evlab.opf.violations import Violations, find_violations
from evlab.security import screen
from evlab.solvers.benders import Iteration
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.optimise import Options, Outcome

MAX_ROUNDS = 100
_FIRST_PRICE, _LAST_PRICE = P["price"], 1e-1  # of the total, for passing a limit by one tolerance
_FLAT = P["flat"]  # of the total: a round that changes it by less has gained nothing


def optimal_power_flow(day: Day, options: Options) -> Outcome:
    """The best secure day under the study's commitment, or else the least-violating. Its scales must be fixed."""
    outages = np.array(day.study.outages if options.security else (), np.int64)
    contingencies, energy, price = Contingencies(), energy_rows(day.study), _FIRST_PRICE
    rounds, finished = list[_Round](), False

    while not finished and len(rounds) < (options.max_iterations or MAX_ROUNDS) and monotonic() < options.deadline:
        began = perf_counter()
        solution = _solve(day, contingencies, energy, price, options)
        if not solution.converged and monotonic() >= options.deadline:
            break
        day, seconds = day.moved_to(solution), perf_counter() - began
        found = find_violations(day, outages, contingencies.infeasible)

        if suspects := contingencies.suspects(day, found):
            infeasible = infeasible_contingencies(day, suspects, options)
            contingencies.judge(suspects, infeasible)
        rounds.append(now := _Round(day, solution, found, price, seconds, contingencies.count))
        options.progress(f"round {len(rounds)}: {now.iteration.violated} states violated, {contingencies}")
        if os.environ.get("V"):
            print(
                f"{len(rounds)} total {now.iteration.total:.7f} worst {found.by_state[np.isfinite(found.by_state)].max(initial=0):.2f} unsolved {np.isposinf(found.by_state).sum()} broken {now.iteration.violated} {contingencies} suspects {len(suspects)} price {price:g} {now.broken_ties} {perf_counter() - began:.2f}s",
                flush=True,
            )

        exact = not contingencies.rests_on_cuts(day) and _is_exact(solution, now)
        energy, before = add_vehicle_rows(day.study, energy, day.schedule_mw), energy
        if contingencies.add(day, found) or energy is not before or (suspects and infeasible):
            continue
        earlier = rounds[-2] if len(rounds) > 1 else None
        if now.violation == 0:
            flat = earlier is not None and abs(now.iteration.total - earlier.iteration.total) < _FLAT * _size(day)
            finished = flat or exact
        elif earlier is not None and now.violation > 0.7 * earlier.violation and not contingencies.sharpening:
            finished, price = price >= _LAST_PRICE, 10 * price
    return _outcome(day, rounds, finished, options)


def _solve(day: Day, contingencies: Contingencies, energy: EnergyRows, price: float, options: Options) -> Solution:
    problem, states = Problem(day.study), contingencies.states(day)
    declare_resources(problem, day.schedule_mw, states.flow.first(len(problem.hours)))
    require_ties(problem, energy)
    declare_security(problem, states, contingencies.cuts(day))
    if options.extra is not None:
        options.extra(problem)
    return minimise(problem, _size(day), price, options.deadline, options.progress)


def _size(day: Day) -> float:
    """The total's usual size."""
    return (sum(day.study.weights) + (day.study.generation.cost_weight if day.study.generation else 0)) or 1.0


def _is_exact(solution: Solution, now: "_Round") -> bool:
    return solution.converged and abs(sum(solution.terms.values()) - now.running_total) < _FLAT * _size(now.day)


class _Round:
    """One solve, and what the AC check made of it."""

    def __init__(
        self, day: Day, solution: Solution, found: Violations, price: float, seconds: float, cuts: int
    ) -> None:
        study = day.study
        self.day, self.ending, self.converged = day, solution.ending, solution.converged
        self.extra = solution.terms.get("extra")
        values = objectives(study, day.schedule_mw)
        own = solution.terms.get("extra", 0.0) + solution.terms.get("centring", 0.0)
        self.running_total = values.total + own
        if study.generation:
            from evlab.generators import starts_usd

            self.running_total -= (
                study.generation.cost_weight * starts_usd(study.generation.units, study.plan.on) / study.cost_scale
            )
        self.broken_ties = _broken_ties(day, solution)
        past = np.append(found.by_state[found.by_state > AIM], list(self.broken_ties.values()))
        self.violation = float(past.clip(max=1e5).sum())
        self.worst = float(past.max(initial=0))
        violated = int((found.by_state > AIM).sum())
        self.iteration = Iteration(
            day.schedule_mw,
            values.total + own,
            violated,
            found.lowest_vm_pu,
            seconds,
            solution.steps,
            solver="ipopt",
            limit_cuts=cuts,
        )
        marginal = solution.multiplier["price"].reshape(day.schedule_mw.shape, order="F")
        shedding = (
            price
            * _size(day)
            / (SHED_SHARE * np.abs(day.flow(np.arange(len(marginal)), -1).load_mw[:, None]).clip(1e-9))
        )
        self.marginal = np.where(np.abs(marginal) < shedding / 4, -marginal, np.nan)


def _broken_ties(day: Day, solution: Solution) -> dict[str, float]:
    """The constraints beside the grid's limits that a day passes, each with its largest excess in tolerances."""
    problem = Problem(day.study)
    declare_resources(problem, day.schedule_mw, day.flow(problem.hours, -1))
    require_ties(problem, energy_rows(day.study))
    own = {name: each for name, each in problem.constraints.items() if each.tolerance.all()}
    values = problem.at_start(*(each.excess for each in own.values()))
    past = {name: value.ravel(order="F") / own[name].tolerance for name, value in zip(own, values, strict=True)}
    past |= {name: solution.passed[name] for name in solution.form.problem.extras}
    return {name: float(each.max()) for name, each in past.items() if each.max() > AIM}


def _outcome(day: Day, rounds: list[_Round], finished: bool, options: Options) -> Outcome:
    """The best round, with the status that a full AC check gives it."""
    history = tuple(each.iteration for each in rounds)
    if not rounds:
        return Outcome(day.study, day.schedule_mw, "not_converged", screen(day.study, day.schedule_mw))
    best = rounds[-1]
    study, schedule_mw = best.day.study, best.day.schedule_mw
    screening = screen(study, schedule_mw)
    holds = (screening.unwaived[:, : None if options.security else 1] <= KEPT).all()
    notes = [
        f"{WARNING}No schedule was found that keeps this constraint: {name}."
        for name, past in best.broken_ties.items()
        if past > KEPT
    ]
    status = "not_converged" if not finished else screening.status if holds and not notes else "infeasible"
    return Outcome(
        replace(study, notes=(*study.notes, *notes)), schedule_mw, status, screening, history, best.marginal, best.extra
    )
