"""The method: solve, check every contingency in AC, add what broke, and repeat."""

from dataclasses import replace
from time import monotonic

from evlab.limits import KEPT
from evlab.model.formulation import declare_resources, declare_security
from evlab.model.problem import Problem
from evlab.model.total import has_objective
from evlab.opf.contingencies import Contingencies
from evlab.opf.coupling import Coupling, one_way, with_even_charging
from evlab.opf.day import Day
from evlab.opf.hours import solve_hour
from evlab.opf.infeasible import find_infeasible
from evlab.opf.ipopt import FIRST_PENALTY, minimise
from evlab.opf.rounds import LAST_PENALTY, Round, has_settled, has_stalled, higher_penalty, is_level, outcome
from evlab.opf.violations import find_violations
from evlab.solvers.optimise import Options, Outcome

MAX_ROUNDS = 100


def optimal_power_flow(day: Day, options: Options) -> Outcome:
    """The best secure day under the study's commitment, or else the least-violating, starting from `day`."""
    start, day = day, with_even_charging(day)
    contingencies, coupling, penalty = Contingencies(day), Coupling(day), FIRST_PENALTY
    rounds: list[Round] = []
    since = 0  # the first round that had the present cohorts

    while len(rounds) < (options.max_iterations or MAX_ROUNDS) and monotonic() < options.deadline:
        # 1. Solve the intact day, with the contingencies that have broken so far.
        solution = minimise(_problem(day, contingencies, coupling, penalty, options), penalty, options)
        if not solution.converged and monotonic() >= options.deadline:
            break
        day = day.moved_to(solution)
        possible, both_ways = one_way(day, solution)
        day = day if both_ways else possible

        # 2. Check every contingency in AC, and whether the vehicles and the stores can follow the answer.
        found = find_violations(day, day.study.outages if options.security else (), contingencies.infeasible)
        unmet = ["vehicles"] * (not coupling.can_follow(solution)) + [f"one way for each {name}" for name in both_ways]
        rounds.append(Round.of(possible, solution, found, penalty, len(contingencies.cuts.hour), unmet))
        if "vehicles" not in unmet and (not found.broken() or contingencies.infeasible or penalty > FIRST_PENALTY):
            coupling.bar(both_ways, solution)  # no sooner, as a limit that is yet to come may need the other way
        options.progress(f"round {len(rounds)}: {len(found.broken())} states violated, with {contingencies}")

        # 3. Find the contingencies that no dispatch can secure, before they are pursued any further.
        infeasible = find_infeasible(day, contingencies.suspects(day, found), contingencies.infeasible, options)
        if monotonic() >= options.deadline:
            break
        if infeasible and not options.least_violating and (infeasible.hours == contingencies.infeasible.hours).all():
            stopped = outcome(day, rounds[-1:], infeasible, options, finished=True)
            # A trial finds only a local optimum, and this day may have done better.
            if (hours := infeasible.hours & (stopped.screening.unwaived > KEPT).any(axis=1)).any():
                return replace(stopped, infeasible_hours=hours)
        if infeasible and options.least_violating and has_objective(day.study):
            penalty = LAST_PENALTY  # the day cannot be secure, so no saving is worth a larger violation
        if infeasible and not unmet and has_stalled(rounds, penalty):
            return outcome(day, rounds, infeasible, options, finished=True)

        # 4. Add what broke. An hour that has proved hard is solved alone, for a better start.
        update = contingencies.add(day, solution, found, infeasible)
        for hour in update.hard_hours:
            day, whole = solve_hour(day, hour, infeasible, options)
            contingencies.whole.update(whole)
        complete = not update.changed and not unmet
        settled = complete and has_settled(rounds[since:], contingencies.bind(day))
        too_cheap = penalty == rounds[-1].penalty and bool(update.conflicts or (complete and rounds[-1].violation > 0))

        # 5. Once the prices are known, drop the cohorts of vehicles that are more cautious than useful.
        priced = settled or (not found.broken() and is_level(rounds[since:]))
        if (priced or too_cheap or "cohorts" in rounds[-1].unkept) and (fewer := coupling.release(possible, solution)):
            day, since = fewer, len(rounds)
        elif settled:
            return outcome(day, rounds, infeasible, options, finished=True)

        # 6. If it was cheaper to pass a limit than to keep it, raise the penalty. Beyond that, it cannot be kept.
        elif too_cheap:
            if higher := higher_penalty(rounds[-1], bool(infeasible)):
                penalty = higher
            elif update.conflicts:
                contingencies.give_up(day, update.conflicts)
            else:
                return outcome(day, rounds, infeasible, options, finished=True)
    return outcome(start, rounds, contingencies.infeasible, options, finished=False)


def _problem(day: Day, contingencies: Contingencies, coupling: Coupling, penalty: float, options: Options) -> Problem:
    problem, (states, cuts) = Problem(day.study), contingencies.at(day, penalty)
    declare_resources(problem, day.schedule_mw, states.flow.first(len(problem.hours)))
    coupling.require(problem)
    declare_security(problem, states, cuts)
    problem.extend(options.extra)
    return problem
