"""What one more MWh costs at each aggregator's bus, hour by hour."""

from dataclasses import replace

import numpy as np

from evlab.dispatch import running
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.limits import KEPT
from evlab.model.problem import Extra, Problem
from evlab.objectives import cost_scale, for_cost_alone, is_cost_alone
from evlab.quantities import Floats
from evlab.solvers.optimise import Options, Outcome


def prices(outcome: Outcome, options: Options | None = None) -> Floats:
    """In dollars per MWh, of shape (hours, aggregators): the slope of the least cost that this commitment allows.

    It holds fuel, losses and every limit that binds, but no start. If the day was not solved for cost alone, the units
    are first dispatched again for cost alone around the same charging, as a market's pricing run does. `options` says
    whether outages count. The price is NaN where a limit is broken, or would be by one more MW, or if the solve failed.
    """
    study, options = outcome.study, options or Options()
    if not is_cost_alone(study) or options.extra or outcome.marginal is None:
        study = for_cost_alone(with_charging_fixed(study, outcome.schedule_mw), 1.0)
        outcome = solve_fixed(study, running(study), replace(options, extra=_constraints_of(options.extra)), outcome)
    assert outcome.marginal is not None
    past = outcome.screening.unwaived[:, : None if options.security else 1]
    priced = (past <= KEPT).all(axis=1, keepdims=True) & (outcome.status != "not_converged")
    usd_per_mw = outcome.marginal * cost_scale(study) / study.generators.cost_weight
    return np.where(priced, usd_per_mw / study.horizon.step_h, np.nan)


def _constraints_of(extra: Extra | None) -> Extra:
    """A user's constraints shape the prices, but their terms are not costs."""

    def constraints(problem: Problem) -> None:
        problem.extend(extra)
        problem.terms.pop("extra", None)

    return constraints
