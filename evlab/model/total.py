"""The total (1). Numbers in brackets are the paper's equations."""

import casadi as ca
import numpy as np

from evlab.dispatch import ranges_mw, resource_ranges_mw, running
from evlab.generators import starts_usd
from evlab.model.charging import relative_change
from evlab.model.problem import Problem, diagonal
from evlab.model.renewables import curtailed_mwh
from evlab.objectives import DESIRED_VM_PU, NO_LOAD_MW, bill_per_mw, cost_scale, further_terms, scales, total_weight
from evlab.quantities import TOLERANCE_MW
from evlab.study import Study

TIE_BREAK = "tie-break"  # a term that is not part of the total
_TIE_BREAK_SHARE = 1e-5  # of the total, for curtailing everything
_EFFORT = 0.1  # of the total, so that passing a limit costs more
_USUAL_PU = 0.1  # the width of a bus's range of voltage


def declare_total(problem: Problem) -> None:
    """The paper's three objectives, the cost and any others. A term whose weight is 0 is left out."""
    study, grid = problem.study, problem.study.grid
    voltage, losses, deviation = study.weights / scales(study) / len(study.load_factor)
    if voltage:
        problem.add_to_total(voltage * (problem.vm_pu - DESIRED_VM_PU) ** 2 / len(grid.bus_names), "voltage")  # (2)
    if losses:
        (start_mw,) = problem.at_start(problem.load_mw)
        lost = problem.variable("losses_mw", -ca.inf, ca.inf, 0.01 * start_mw, scale=problem.base_mva)
        problem.equate(lost, problem.losses_mw, "losses")
        (share,) = problem.each(_loss_ratio, [lost, problem.load_mw])
        problem.add_to_total(losses * share, "losses")  # (3)
    if deviation:
        problem.add_to_total(deviation * relative_change(problem) ** 2 / len(study.aggregators), "deviation")  # (4)
    if study.generation and study.generation.cost_weight:
        usd = ca.sum1(problem.fuel_usd) + starts_usd(study.generation.units, running(study), study.horizon.step_h)
        problem.add_to_total(study.generation.cost_weight * usd / cost_scale(study), "cost")
    declare_further_terms(problem)


def declare_further_terms(problem: Problem, factor: float = 1.0) -> None:
    """The bill and the curtailment. With no weight on it, a farm is still not curtailed for nothing."""
    study, terms = problem.study, further_terms(problem.study)
    if study.bill_weight:
        problem.add_to_total(factor * bill_per_mw(study)[problem.hours] * ca.sum2(problem.charging_mw), "bill")
    if "curtailment" in terms:
        weight, scale = terms["curtailment"]
        name, weight = ("curtailment", weight) if weight else (TIE_BREAK, _TIE_BREAK_SHARE * usual_total(study))
        problem.add_to_total(factor * weight / scale * curtailed_mwh(problem), name)


def has_objective(study: Study) -> bool:
    """Whether any term of the study's own has a weight. The day that waivers count from has none."""
    return total_weight(study) > 0


def usual_total(study: Study) -> float:
    """The size of the total: each objective is scaled to about 1."""
    return total_weight(study) or 1.0


def declare_centring(problem: Problem, weight: float) -> None:
    """For a problem that only seeks to keep its limits: draw outputs and voltages to the middle of their ranges."""
    study, (least_mw, most_mw) = problem.study, ranges_mw(problem.study)
    share = weight / len(study.load_factor)
    middle_mw = problem.on @ diagonal((least_mw + most_mw) / 2)
    off_centre = (problem.unit_mw - middle_mw) @ diagonal(1 / (most_mw - least_mw).clip(1))
    problem.add_to_total(share * off_centre**2 / len(most_mw))
    problem.add_to_total(share * ((problem.vm_pu - DESIRED_VM_PU) / _USUAL_PU) ** 2 / len(study.grid.bus_names))


def declare_control_effort(problem: Problem) -> None:
    """For a problem that only seeks a secure day: keep to the forecast, and use no farm or battery without need.

    Unlike the least curtailment, this is convex, and gives no reason to waste power in the lines or in a battery.
    """
    study, weight = problem.study, _EFFORT / problem.study.horizon.steps
    moved = (problem.charging_mw - study.forecast_mw[problem.hours]) / study.forecast_mw.max().clip(TOLERANCE_MW)
    used = problem.resource_mw @ diagonal(1 / np.abs(resource_ranges_mw(study)).max(axis=(0, 1)).clip(TOLERANCE_MW))
    problem.add_to_total(weight * ca.horzcat(moved**2 / moved.shape[1], used**2 / used.shape[1]))
    for name in sorted(problem.variables.keys() & {"battery charge", "battery discharge"}):
        problem.add_to_total(weight * problem.variables[name].symbol / used.shape[1])


def declare_damping(problem: Problem, weight: float) -> None:
    """A proximal term: the squares of the control variables' moves from the start, as shares of their ranges."""
    study, weight = problem.study, weight / problem.study.horizon.size
    (least_mw, most_mw), (_, lowest_mw, highest_mw) = ranges_mw(study), resource_ranges_mw(study)
    controls = ca.horzcat(problem.unit_mw, problem.setpoint_pu, problem.resource_mw)
    widths = [
        (most_mw - least_mw).clip(1),
        np.full(problem.setpoint_pu.shape[1], _USUAL_PU),
        (highest_mw - lowest_mw).max(axis=0).clip(TOLERANCE_MW),
    ]
    (start,) = problem.at_start(controls)
    problem.add_to_total(weight * ((controls - start) @ diagonal(1 / np.concatenate(widths))) ** 2)


def _loss_ratio(losses_mw: ca.SX, load_mw: ca.SX) -> list[ca.SX]:
    return [ca.if_else(load_mw > NO_LOAD_MW, losses_mw / load_mw, 0)]
