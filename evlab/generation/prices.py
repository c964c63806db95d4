"""What one more MWh costs at each aggregator's bus, hour by hour."""

from dataclasses import replace

from evlab.dispatch import running
from evlab.generation.fixed import solve_fixed, with_charging_fixed
from evlab.quantities import Floats
from evlab.solvers.optimise import Options, Outcome


def prices(outcome: Outcome, options: Options | None = None) -> Floats:
    """In dollars per MWh, of shape (hours, aggregators): the slope of the least cost that this commitment allows.

    It holds fuel, losses and every limit that binds, but no start. If the day was not solved for cost alone, the units
    are first dispatched again for cost alone around the same charging, as a market's pricing run does.
    """
    study, cost = outcome.study, outcome.study.terms[-1]
    if any(study.weights) or len(study.terms) > 1 or outcome.marginal is None:
        generation = replace(study.generation, cost_weight=1.0)
        study = replace(
            with_charging_fixed(study, outcome.schedule_mw), weights=(0, 0, 0), terms=(), generation=generation
        )
        outcome = solve_fixed(study, running(study), options or Options(), outcome)
        cost = outcome.study.terms[-1]
    assert outcome.marginal is not None
    return outcome.marginal * cost.scale / cost.weight
