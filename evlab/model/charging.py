"""The aggregators' charging. Numbers in brackets are the paper's equations."""

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.problem import Problem, constant, diagonal
from evlab.objectives import deviation_base_mw
from evlab.quantities import Floats
from evlab.solvers.energy import EnergyRows


def declare_charging(problem: Problem, start_mw: Floats) -> None:
    """Each aggregator draws its charging at its own bus and power factor."""
    study, hours = problem.study, problem.hours
    size_mw = float(np.clip(study.max_mw.max(), 1e-3 * problem.base_mva, problem.base_mva))
    charging = problem.variable(
        "charging_mw", study.min_mw[hours], study.max_mw[hours], start_mw[hours], scale=size_mw
    )  # (6)

    # The grid sees a copy, so that the multiplier of this equation is the price at each aggregator's bus.
    drawn = problem.variable("drawn_mw", -np.inf, np.inf, start_mw[hours], scale=size_mw)
    problem.equate(charging, drawn, "price")
    bus = [study.grid.load_bus[each.load] for each in study.aggregators]
    problem.inject(bus, -drawn, -drawn @ diagonal([each.q_over_p for each in study.aggregators]))
    problem.load_mw += ca.sum2(drawn)
    problem.charging_mw, problem.drawn_mw = charging, drawn


def require_energy(problem: Problem, rows: EnergyRows, charging_mw: ca.MX | None = None) -> None:
    """The energy under the study's rule, and what the vehicles can draw in some sets of steps."""
    member = rows.member.swapaxes(1, 2).reshape(len(rows), -1)
    charging_mw = problem.charging_mw if charging_mw is None else charging_mw

    def energy_mwh(chosen: np.ndarray) -> ca.MX:
        return constant(sparse.csc_array(member[chosen])) @ ca.vec(charging_mw)

    problem.equate(energy_mwh(rows.equal), rows.energy_mwh[rows.equal], "energy")  # (5)
    if (limits := ~rows.equal).any():
        problem.require(energy_mwh(limits) <= rows.energy_mwh[limits], "vehicles", tolerance=0)


def relative_change(problem: Problem) -> ca.MX:
    """How far each aggregator is from its forecast. (4) is the mean of the squares."""
    study, hours = problem.study, problem.hours
    return (problem.charging_mw - study.forecast_mw[hours]) / deviation_base_mw(study)[hours]
