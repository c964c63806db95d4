"""The method: solve, check every contingency in AC, add what broke, and repeat."""

import os
from time import monotonic

from evlab.model.formulation import declare_resources, declare_security, require_ties
from evlab.model.problem import Problem
from evlab.opf.contingencies import Contingencies
from evlab.opf.day import Day
from evlab.opf.hours import solve_hour
from evlab.opf.infeasible import find_infeasible
from evlab.opf.ipopt import minimise
from evlab.opf.rounds import Round, has_settled, outcome
from evlab.opf.violations import find_violations
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.optimise import Options, Outcome

MAX_ROUNDS = 100
PRICES = 1e-4, 1e-2, 1.0  # for passing a limit by one tolerance, as shares of the total. A low one solves faster


def optimal_power_flow(day: Day, options: Options) -> Outcome:
    """The best secure day under the study's commitment, or else the least-violating, starting from `day`."""
    contingencies, energy, prices = Contingencies(day), energy_rows(day.study), list(PRICES)
    rounds: list[Round] = []

    while len(rounds) < (options.max_iterations or MAX_ROUNDS) and monotonic() < options.deadline:
        # 1. Solve the intact day, with the contingencies that have broken so far.
        t = monotonic()
        solution = minimise(_problem(day, contingencies, energy, options), prices[0], options)
        if not solution.converged and monotonic() >= options.deadline:
            break
        day = day.moved_to(solution)

        # 2. Check every contingency in AC.
        found = find_violations(day, day.study.outages if options.security else (), contingencies.infeasible)
        rounds.append(Round.of(day, solution, found, len(contingencies.cuts.hour)))
        options.progress(f"round {len(rounds)}: {len(found.broken())} states violated, with {contingencies}")

        # 3. Before a contingency is pursued any further, see whether any dispatch can secure it.
        unkept = contingencies.unkept(day, found)
        infeasible = find_infeasible(day, contingencies.untested(unkept), contingencies.infeasible, options)
        if os.environ.get("V"):
            print(
                f"{len(rounds)} total {rounds[-1].iteration.total:.7f} worst {found.by_state[found.by_state < 1e300].max(initial=0):.2f} unsolved {(found.by_state > 1e300).sum()} broken {len(found.broken())} {len(contingencies.cuts.hour)}c {len(contingencies.whole) - 24}w unkept {len(unkept)} inf {len(infeasible.contingencies)}/{infeasible.limits.sum()} price {prices[0]:g} strict {sum(v > 1 for v in contingencies.whole.values())} {rounds[-1].unkept} {solution.steps}it {solution.seconds:.1f}s {solution.ending[:9]} {monotonic() - t:.2f}s",
                [
                    (h, day.study.grid.outage_name(o), round(float(v), 1))
                    for (h, o), v in list(found.broken().items())[:3]
                ],
                flush=True,
            )

        # 4. Add what broke, and any limit of the vehicles that the schedule passes. A hard hour gets a better start.
        energy, before = add_vehicle_rows(day.study, energy, day.schedule_mw), energy
        learnt = contingencies.add(day, solution, found, unkept, infeasible) or energy is not before
        for hour in (hard := contingencies.hard_hours(unkept)):
            day, whole = solve_hour(day, hour, contingencies.infeasible, options)
            contingencies.whole.update(whole)
        if learnt or hard:
            continue

        # 5. With nothing to add, the day is secure, or passing a limit was cheaper than keeping it.
        if rounds[-1].violation > 0:
            prices.pop(0)
        if not prices or has_settled(rounds, contingencies.bind(day)):
            return outcome(day, rounds, options, finished=True)
    return outcome(day, rounds, options, finished=False)


def _problem(day: Day, contingencies: Contingencies, energy: EnergyRows, options: Options) -> Problem:
    problem, (states, cuts) = Problem(day.study), contingencies.at(day)
    declare_resources(problem, day.schedule_mw, states.flow.first(len(problem.hours)))
    require_ties(problem, energy)
    declare_security(problem, states, cuts)
    problem.extend(options.extra)
    return problem
