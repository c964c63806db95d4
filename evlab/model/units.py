"""The generating units: their outputs, ramps, reserve and fuel. Numbers in brackets are the paper's equations."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from evlab.dispatch import net_load_mw, ranges_mw, running, scheduled, unit_setpoints_mw, unit_setpoints_pu
from evlab.model.problem import Expression, Problem, diagonal, incidence
from evlab.model.resources import withheld_mw
from evlab.powerflow import Controls, Flow, power_flow
from evlab.quantities import TOLERANCE_MW, Floats
from evlab.study import Study, UnitPlan


def declare_outputs(problem: Problem, on: Expression, low_mw: Floats, high_mw: Floats, start_mw: Floats) -> None:
    """Outputs as decisions. `on` is the commitment: numbers, or in the integer problem variables."""
    output = problem.variable("output_mw", low_mw, high_mw, start_mw, scale=problem.base_mva)  # (7)
    problem.on, problem.unit_mw = on, output
    problem.output_mw += output


def declare_dispatch(problem: Problem, day: Flow) -> None:
    """The outputs under the study's commitment: decisions with `redispatch`, or else those of its dispatch rule.

    `day` is a power flow of the problem's hours. It gives a first guess, and says which units have saturated.
    """
    study, hours = problem.study, problem.hours
    on, solved = running(study)[hours], day.solved[:, None]
    start_mw = np.where(solved, day.p_mw, unit_setpoints_mw(study)[hours]) * scheduled(study)
    if study.generation and study.generation.redispatch:
        low_mw, high_mw = output_range_mw(study)
        declare_outputs(problem, ca.DM(1.0 * on), low_mw[hours], high_mw[hours], start_mw)
    else:
        slack = problem.variable("rule_mw", np.full(len(hours), -np.inf), np.inf, scale=problem.base_mva)
        participation = np.where(solved, day.participation, study.grid.shares(on))
        problem.on, problem.unit_mw = ca.DM(1.0 * on), start_mw + slack * participation
        problem.output_mw += problem.unit_mw


def require_ramps(problem: Problem) -> None:
    """A ramp limits the change between two steps in which a unit runs. It may start at, and stop from, any output."""
    study, (least_mw, most_mw) = problem.study, ranges_mw(problem.study)
    ramp_mw = study.horizon.step_h * study.generators.units.ramp_mw_per_h
    slow = np.flatnonzero(ramp_mw < most_mw - least_mw).tolist()
    if not slow:
        return
    output, on = problem.unit_mw[:, slow], problem.on[:, slow]
    change = output[1:, :] - output[:-1, :]
    # Big-M: the limit is lifted if the unit is off in either step. No ramp joins the last step to the first.
    hours_off = 2 - on[1:, :] - on[:-1, :]
    allowed = np.tile(ramp_mw[slow], (change.shape[0], 1)) + hours_off @ diagonal(np.fmax(most_mw, -least_mw)[slow])
    problem.require(change <= allowed, "ramp up", tolerance=TOLERANCE_MW)
    problem.require(-change <= allowed, "ramp down", tolerance=TOLERANCE_MW)


def require_reserve(problem: Problem, charging_mw: Expression | None = None, name: str = "reserve") -> None:
    """The running units could give the load and the charging, with a share to spare. Losses are not in it."""
    study, reserve = problem.study, problem.study.generators.reserve
    charging_mw = problem.charging_mw if charging_mw is None else charging_mw
    need_mw = net_load_mw(study, reserve)[problem.hours] + (1 + reserve) * ca.sum2(charging_mw)
    need_mw += ca.sum2(withheld_mw(problem))
    problem.require(need_mw <= problem.on @ ca.DM(ranges_mw(study)[1]), name, tolerance=TOLERANCE_MW)


def declare_fuel(problem: Problem, costs: Sequence[Floats]) -> None:
    """A running unit's hour costs the largest of its pieces, each (pieces, 3) as in `Units.costs`."""
    study, steps = problem.study, len(problem.hours)
    units = np.flatnonzero(scheduled(study)).tolist()

    def usd(unit: Sequence[int], pieces: Floats) -> ca.MX:
        on, output = problem.on[:, list(unit)], problem.unit_mw[:, list(unit)]
        linear = on @ diagonal(pieces[:, 0]) + output @ diagonal(pieces[:, 1])
        return linear + output**2 @ diagonal(pieces[:, 2]) if pieces[:, 2].any() else linear

    problem.fuel_usd = ca.DM(steps, 1)
    if smooth := [unit for unit in units if len(costs[unit]) == 1]:
        problem.fuel_usd += ca.sum2(usd(smooth, np.vstack([costs[unit] for unit in smooth])))
    if piecewise := [unit for unit in units if len(costs[unit]) > 1]:
        pieces = np.vstack([costs[unit] for unit in piecewise])
        owner = np.repeat(np.arange(len(piecewise)), [len(costs[unit]) for unit in piecewise])
        size_usd = max(np.abs(pieces[:, 1]).mean(), 1.0) * problem.base_mva
        fuel = problem.variable("fuel_usd", np.full((steps, len(piecewise)), -np.inf), np.inf, scale=size_usd)
        each_piece = usd(np.take(piecewise, owner).tolist(), pieces)
        problem.require(each_piece <= fuel @ incidence(owner, len(piecewise)).T, "fuel", tolerance=0)
        problem.fuel_usd += ca.sum2(fuel)
    problem.fuel_usd *= study.horizon.step_h


def output_range_mw(study: Study) -> tuple[Floats, Floats]:
    """The least and most that each unit may be told to give under the study's commitment, as (hours, units)."""
    grid, on = study.grid, running(study)
    low, high = grid.min_p_mw, grid.max_p_mw
    if (reach_mw := study.generators.redispatch_range_mw) is not None:
        usual = power_flow(replace(study, plan=UnitPlan(on)), study.forecast_mw).p_mw
        near_low, near_high = (np.clip(usual + way * reach_mw, low, high) for way in (-1, 1))
        low, high = np.fmax(near_low, low), np.fmin(near_high, high)  # an hour with no power flow has no usual output
    return np.where(on & scheduled(study), low, 0.0), np.where(on & scheduled(study), high, 0.0)


def free_controls(study: Study) -> Controls:
    """The outputs, set-points and resources that the study makes decisions."""
    grid, redispatch = study.grid, bool(study.generation and study.generation.redispatch)
    movable = scheduled(study) & (grid.min_p_mw < grid.max_p_mw)
    return Controls(np.flatnonzero(movable & redispatch), controlled_buses(study), np.arange(len(study.resources)))


def controlled_buses(study: Study) -> np.ndarray:
    """With `voltage_control`, the buses whose units have a reactive range and may all be controlled."""
    grid, circuit = study.grid, study.grid.circuit
    if not (study.generation and study.generation.voltage_control):
        return np.zeros(0, np.int64)
    fixed = (grid.min_p_mw == grid.max_p_mw) & (grid.max_p_mw != 0)
    barred = circuit.unit_bus[fixed & np.equal(study.net.gen.get("controllable", True), False)]
    return np.setdiff1d(circuit.unit_bus[circuit.min_q < circuit.max_q], barred)


def declare_setpoints(problem: Problem) -> None:
    """The voltage that each bus's units hold, in every state of the hour. It is a decision at `controlled_buses`."""
    study, grid = problem.study, problem.study.grid
    start = np.empty((len(problem.hours), len(grid.held_bus)))
    start[:, grid.unit_held] = unit_setpoints_pu(study)[problem.hours]
    low, high = grid.min_vm_pu[grid.held_bus].clip(0.5, 1.5), grid.max_vm_pu[grid.held_bus].clip(0.5, 1.5)
    if study.generation and study.generation.voltage_range_pu is not None:
        low, high = (np.clip(end, low, high) for end in study.generation.voltage_range_pu)
    free = np.isin(grid.held_bus, controlled_buses(study))
    low, high = np.where(free, low, start), np.where(free, high, start)
    problem.setpoint_pu = problem.variable("setpoint_pu", low, high, start)
