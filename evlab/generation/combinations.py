"""The dispatch rule for a few units, as a choice among every combination of them.

`require_dispatch_rule` suits any fleet, but units that are partly on escape it, and so seem about 2% cheaper than they
are. HiGHS takes many seconds to close that gap. Here each combination's outputs and fuel are worked out beforehand.
"""

from dataclasses import replace
from itertools import product

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import net_load_mw, ranges_mw, unit_setpoints_mw
from evlab.generation.cuts import Cuts
from evlab.generators import fuel_usd
from evlab.model.problem import Problem, constant
from evlab.quantities import Bools, Floats
from evlab.study import Study, UnitPlan

MOST_UNITS = 5  # with more, the combinations take longer than they save
_LEVELS = 7  # of charging, where that is a decision
_HALVINGS = 60


def declare_combinations(problem: Problem, losses: Cuts, charging_mw: Floats | None) -> ca.MX:
    """Each hour's outputs and fuel are those of one combination, between two of its levels of charging.

    A combination may also give its least or its most. Returns the MW by which that cannot balance, in each hour.
    """
    study, units = problem.study, problem.study.generators.units
    levels_mw = (
        np.linspace(study.min_mw, study.max_mw, _LEVELS, axis=1) if charging_mw is None else charging_mw[:, None]
    )
    on = np.array(list(product(*[(True, False) if unit else (True,) for unit in units.scheduled])))
    ends_mw = np.moveaxis(on[..., None] * ranges_mw(study).T, 1, 2)
    outputs_mw = _balanced_mw(study, losses, on, levels_mw)  # (hours, combinations, levels, units)
    outputs_mw = np.concatenate([outputs_mw, np.broadcast_to(ends_mw, (len(outputs_mw), *ends_mw.shape))], axis=2)
    short_mw, surplus_mw = (
        (sign * _surplus_mw(study, losses, outputs_mw, level_mw)).clip(0)
        for sign, level_mw in ((-1, levels_mw[:, :1]), (1, levels_mw[:, -1:]))
    )

    points = np.repeat(on, outputs_mw.shape[2], axis=0)
    share = problem.variable("combination", np.zeros((len(outputs_mw), len(points))), 1)

    def mixed(values: Floats) -> ca.MX:
        return ca.sum2(share * values.reshape(share.shape))

    problem.equate(ca.sum2(share), 1, "one combination")
    problem.equate(share @ constant(sparse.csr_array(1.0 * points)), problem.on, "combination's units")
    problem.equate(ca.horzcat(*map(mixed, np.moveaxis(outputs_mw, -1, 0))), problem.unit_mw, "combination's outputs")
    problem.fuel_usd = study.horizon.step_h * mixed(fuel_usd(units, on[:, None], outputs_mw).sum(axis=-1))
    return mixed((short_mw + surplus_mw).round(6))


def _balanced_mw(study: Study, losses: Cuts, on: Bools, levels_mw: Floats) -> Floats:
    """What the rule makes each combination give at each level of charging. Bisection finds the slack."""
    plans = (UnitPlan(np.tile(each, (len(levels_mw), 1))) for each in on)
    set_mw = np.stack([unit_setpoints_mw(replace(study, plan=plan)) for plan in plans], axis=1)[:, :, None]
    set_mw, share = set_mw * study.generators.units.scheduled, study.grid.shares(on)[:, None]
    least_mw, most_mw = ranges_mw(study)[:, None, None] * on[:, None] if study.saturation else (-np.inf, np.inf)
    step_mw = (np.abs(ranges_mw(study)).sum() + np.abs(set_mw).max()) / share[share > 0].min()
    slack_mw = np.zeros((*set_mw.shape[:2], levels_mw.shape[1], 1))
    for _ in range(_HALVINGS):
        outputs_mw, step_mw = (set_mw + slack_mw * share).clip(least_mw, most_mw), step_mw / 2
        slack_mw -= step_mw * np.sign(_surplus_mw(study, losses, outputs_mw, levels_mw))[..., None]
    return outputs_mw


def _surplus_mw(study: Study, losses: Cuts, outputs_mw: Floats, levels_mw: Floats) -> Floats:
    """What outputs give beyond the load, the charging and the losses, of shape (hours, combinations, levels)."""
    delivered = 1 - losses.slope[:, : outputs_mw.shape[-1]]
    drawn = 1 + losses.slope[:, -levels_mw.shape[-1] :]
    demand_mw = (net_load_mw(study) + losses.offset)[:, None] + np.einsum("hla,ha->hl", levels_mw, drawn)
    return np.einsum("hclu,hu->hcl", outputs_mw, delivered) - demand_mw[:, None]
