"""`solve(study, extra=function)`."""

import json
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import evlab
from evlab.powerflow import power_flow
from tests.generation.cases import QUADRATIC, SHAPE, case, small_study

LINES = ("1 2 0.01 0.05 0 0", "1 2 0.01 0.05 0 0")


@pytest.fixture
def study(tmp_path):
    grid = case([(1, 20, 250), (2, 20, 150)], QUADRATIC[:2], lines=LINES)
    return small_study(tmp_path, "redispatch = true\nvoltage_control = true", grid=grid, charging_mw=(10, 0, 30))


def test_a_cap_on_one_hour_moves_the_energy_evenly_to_the_others(study):
    alone = replace(study, generation=None, weights=(0, 0, 1))
    result = evlab.solve(alone, extra=lambda problem: problem.require(problem.charging_mw[18, 0] <= 3.1))
    assert (result.status, result.method) == ("secure", "ipopt") and "extra" not in result.objectives.more
    assert result.schedule_mw[:, 0] == pytest.approx(np.where(np.arange(24) == 18, 3.1, 10.3), abs=1e-3)


@pytest.mark.parametrize("size", [1e-3, 1, 1e6])
def test_a_bill_in_any_unit_fills_the_cheapest_hours(study, size):
    tariff = size * np.roll(np.arange(24) + 1.0, 5)
    result = evlab.solve(
        replace(study, generation=None),
        weights=(0, 0, 0),
        extra=lambda problem: problem.add_to_total(problem.charging_mw * tariff),
    )
    assert result.status == "secure"
    assert result.schedule_mw[:, 0] == pytest.approx(30 * (tariff < 8.5 * size), abs=1e-3)
    assert result.objectives.total == result.objectives.extra == pytest.approx(30 * 36 * size, rel=1e-6)


def test_a_variable_of_ones_own_levels_the_peak(study):
    def least_peak(problem):
        peak_mw = problem.variable("peak_mw", 0, np.inf)
        problem.require(problem.load_mw <= peak_mw)
        problem.add_to_total(peak_mw / 100)

    result = evlab.solve(replace(study, generation=None), weights=(0, 0, 0), extra=least_peak)
    assert (200 * np.array(SHAPE) + result.schedule_mw[:, 0]).max() == pytest.approx(200, abs=1e-3)


def test_outputs_voltages_flows_and_losses_are_the_power_flows(study):
    def extra(problem):
        problem.require(problem.vm_pu[:, 0] <= 1.01)
        problem.require(problem.flow_mw[12, 0] == 40)
        problem.require(ca.sum1(problem.output_mw[:, 1] ** 2) <= 24 * 70**2)
        problem.add_to_total(problem.losses_mw / 1000, "losses")

    result = evlab.solve(study, extra=extra)
    flow = power_flow(result.study, result.schedule_mw)
    assert result.status == "secure" and flow.vm_pu[:, 0].max() == pytest.approx(1.01, abs=1e-5)
    assert flow.p_mw[12, 0] == pytest.approx(80, abs=0.01)
    assert result.objectives.extra == pytest.approx(flow.losses_mw.sum() / 1000, rel=1e-4)


def test_a_constraint_that_cannot_hold_is_named(study):
    result = evlab.solve(study, extra=lambda problem: problem.require(problem.charging_mw <= 9, "feeder"))
    assert result.status == "infeasible" and 'the constraint "feeder"' in result.message


def test_prices_and_the_folder_know_of_it(study, tmp_path):
    def extra(problem):
        problem.require(problem.output_mw[:, 0] <= 60)
        problem.add_to_total(ca.sumsqr(problem.charging_mw - 10))

    result = evlab.solve(study, extra=extra)
    assert result.prices.iloc[0, 0] == pytest.approx(20 + 0.04 * result.generation.p_mw[1], abs=0.01)
    result.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["terms"] == {"extra": {"weight": 1, "scale": 1}} and "extra" in summary["objectives"]
    assert any("function in Python" in note for note in summary["notes"])


def test_a_term_with_no_value_is_no_success(study):
    result = evlab.solve(study, extra=lambda problem: problem.add_to_total(ca.log(-1 - problem.charging_mw)))
    assert result.status == "not_converged" and "IPOPT ended with Invalid_Number_Detected" in result.message


def test_it_must_be_a_function(study):
    with pytest.raises(evlab.InputError, match="give a function"):
        evlab.solve(study, extra=3)
