"""`solve` end to end. The reference values come from a separate solver; see reference/README.md."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evlab
from evlab import changes
from evlab.limits import SOLVED
from evlab.powerflow import power_flow
from evlab.study import Allowance
from tests.oracle import pandapower_flow
from tests.studies import branch, study_on, with_charging, with_net

METHODS = pytest.mark.parametrize("method", ["benders", "direct"])
OPTIMUM = pd.read_csv(Path(__file__).parent / "reference" / "optimum.csv")


def assert_allowed(result):
    study, schedule = result.study, result.schedule_mw
    assert ((schedule >= study.min_mw) & (schedule <= study.max_mw)).all()
    axis = None if study.energy == "total" else 0
    np.testing.assert_allclose(schedule.sum(axis), study.forecast_mw.sum(axis), rtol=1e-6)


def test_the_optimum_without_security(reference):
    result = evlab.solve(reference, security=False)
    values = result.objectives
    assert (values.voltage, values.losses, values.deviation) == pytest.approx((5.139e-4, 5.497e-3, 0.0415), rel=2e-3)
    assert values.total == pytest.approx(0.722592, abs=1e-6)
    assert result.status == "insecure"
    assert result.security.min_vm_pu.min() == pytest.approx(0.8862, abs=1e-4)
    broken = result.security.query("not secure").groupby("outage").hour.apply(list).to_dict()
    assert broken == {"15-16": [11, 12, 13, 17, 18, 19], "26-27": [20, 21]}
    np.testing.assert_allclose(result.schedule.scheduled_mw, OPTIMUM.no_security_mw, atol=2)


@pytest.mark.parametrize(
    ("weights", "voltage", "losses", "deviation", "total", "lowest"),
    [
        ((0.5, 0.25, 0.25), 5.114e-4, 5.496e-3, 0.0554, 0.723753, 0.9),
        ((1, 0, 0), 5.005e-4, 5.456e-3, 0.20, 0.90755, 0.9057),
        ((0, 1, 0), 5.038e-4, 5.433e-3, 0.19, 0.97360, 0.9),
        ((0, 0, 1), 5.226e-4, 5.557e-3, 0.0320, 0.031990, 0.9),
    ],
)
def test_the_secure_optima(reference, weights, voltage, losses, deviation, total, lowest):
    settings = [{}, {"relaxation": False}, {"method": "direct"}]
    results = [evlab.solve(reference, weights=weights, **each) for each in settings]
    for result in results:
        values = result.objectives
        assert result.status == "secure"
        assert (values.voltage, values.losses) == pytest.approx((voltage, losses), rel=2e-4)
        assert values.deviation == pytest.approx(deviation, abs=1e-4 if weights[2] else 5e-3)
        assert values.total == pytest.approx(total, abs=1e-5)
        assert result.security.min_vm_pu.min() == pytest.approx(lowest, abs=1e-4)
        assert_allowed(result)
    assert np.ptp([result.objectives.total for result in results]) < 1e-5
    assert "direct" not in set(results[0].iterations.solver)


@METHODS
def test_the_secure_schedule(reference, method):
    result = evlab.solve(reference, method=method)
    np.testing.assert_allclose(result.schedule.scheduled_mw, OPTIMUM.secure_mw, atol=2)
    assert set(zip(result.binding.outage, result.binding["where"], strict=True)) == {
        ("15-16", "bus 15"),
        ("26-27", "branch 2-3"),
    }
    net = pandapower_flow(reference, result.schedule_mw[18], 18, branch(reference, "15-16"))
    assert net.res_bus.vm_pu.min() == pytest.approx(0.9, abs=1e-5)


def test_the_history_is_the_papers_method(reference):
    lines = []
    result = evlab.solve(reference, progress=lines.append)
    table = result.iterations
    assert table.cuts.tolist()[:2] == [8, 3]
    assert table.cuts.iloc[-1] == table.violated.iloc[-1] == 0
    assert (table.longest_slave_s[table.cuts > 0] > 0).all()
    assert len(lines) == len(table)
    gaps = result.price_steps.groupby(["iteration", "model"]).gap_mwh
    assert gaps.first().abs().max() > 100
    assert gaps.last().abs().max() < 1e-3


@pytest.mark.parametrize("weights", [(0.5, 0.25, 0.25), (1, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize("energy", ["total", "aggregator"])
def test_relaxation_does_not_move_the_master(reference, weights, energy):
    a, b = (evlab.solve(reference, security=False, weights=weights, energy=energy, relaxation=r) for r in (True, False))
    assert a.objectives.total == pytest.approx(b.objectives.total, abs=1e-5)
    assert_allowed(a)
    assert len(a.price_steps) > 0 == len(b.price_steps)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(0, 9)] * 3).filter(any), st.sampled_from(["total", "aggregator"]))
def test_benders_agrees_with_direct_for_any_weights(reference, weights, energy):
    a, b = (evlab.solve(reference, weights=weights, energy=energy, method=m) for m in ("benders", "direct"))
    assert a.status == b.status == "secure"
    assert a.objectives.total == pytest.approx(b.objectives.total, abs=1e-5 * sum(weights))
    assert_allowed(a)


def test_literal_sums_barely_leave_the_forecast(reference):
    result = evlab.solve(reference, security=False, scaling="literal")
    flow, moved = power_flow(reference, result.schedule_mw), result.schedule_mw / reference.forecast_mw - 1
    sums = ((flow.vm_pu - 1) ** 2).sum(), (flow.losses_mw / flow.load_mw).sum(), (moved**2).sum()
    assert result.objectives.total == pytest.approx(np.dot(reference.weights, sums))
    assert 0 < np.abs(moved).max() < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_the_bundled_study_has_its_three_properties(seed):
    study = evlab.load_study("paper", seed=seed)
    assert evlab.check(study, np.zeros((24, 3))).status == "secure"
    assert evlab.solve(study, security=False).status == "insecure"
    assert evlab.solve(study).status == "secure"


def spiked(study, mw):
    forecast = study.forecast_mw
    forecast[12, 0] = mw
    return with_charging(study, forecast, max_mw=np.maximum(study.max_mw, forecast))


@pytest.mark.parametrize(("mw", "intact_solves"), [(600, True), (1500, False)])
def test_a_forecast_with_no_power_flow_is_still_solved(reference, mw, intact_solves):
    study = spiked(reference, mw)
    solved = evlab.check(study).screening.solved
    assert not solved.all()
    assert solved[:, 0].all() == intact_solves
    a, b = (evlab.solve(study, method=method, weights=(0, 0, 1)) for method in ("benders", "direct"))
    assert a.status == b.status == "secure"
    assert "direct" not in set(a.iterations.solver)
    assert a.objectives.total == pytest.approx(b.objectives.total, abs=1e-5)
    assert evlab.solve(study).status == "secure"


@METHODS
def test_voltage_collapse_can_be_the_only_limit(reference, method):
    net = changes.with_emergency_rating(changes.with_voltage_limits(reference.net, 0.3, 1.1), 5)
    study = spiked(with_net(reference, net), 700)
    result = evlab.solve(study, method=method, weights=(0, 0, 1))
    assert result.status == "secure"
    outage = branch(study, "2-3")
    assert pandapower_flow(study, result.schedule_mw[12], 12, outage) is not None
    assert not power_flow(study, 1.02 * result.schedule_mw[12], 12, outage).solved


def test_solutions_can_end_abruptly_at_a_q_limit():
    """With this outage the last free unit reaches its Q limit at a healthy voltage, and no solution lies beyond."""
    study = study_on("case_ieee30", ["3", "6", "2"], 2.0, waiver=Allowance(0.05, 50, 50))
    study = replace(study, listed_outages=(5,), weights=(0, 0, 1))
    a, b = (evlab.solve(study, method=method) for method in ("benders", "direct"))
    assert a.status == b.status == "secure_with_waivers"
    assert len(a.history) < 8
    assert a.objectives.total == pytest.approx(b.objectives.total, rel=0.02)
    inside, outside = (power_flow(study, share * a.schedule_mw[18], 18, 5) for share in (1, 1.02))
    assert inside.vm_pu.min() > 0.9
    assert not outside.solved


@METHODS
def test_infeasible_names_what_blocks(reference, method):
    study = with_net(reference, changes.with_voltage_limits(reference.net, 0.911, 1.1))
    result = evlab.solve(study, method=method)
    best = pandapower_flow(study, study.min_mw[18], 18, branch(study, "15-16")).res_bus.vm_pu.min()
    assert result.status == "infeasible"
    assert result.iterations.solver.iloc[-1] == "direct"
    for words in ("hour 18", "15-16 out", "bus 15", "limit of 0.911 pu", f"shortfall of {0.911 - best:.4f} pu"):
        assert words in result.message
    assert_allowed(result)


@METHODS
def test_a_limit_that_cannot_be_kept_does_not_excuse_the_others(reference, method):
    """Hour 18 cannot fall below its forecast at bus 10, which sinks bus 15; the outage of 2-3 can still be cured."""
    forecast, low = reference.forecast_mw, reference.min_mw
    low[18, 1] = forecast[18, 1] = 280
    result = evlab.solve(
        with_charging(reference, forecast, low, np.maximum(reference.max_mw, low)), method=method, weights=(0, 0, 1)
    )
    unavoidable = evlab.check(reference, low).screening.violated()
    assert result.status == "infeasible"
    assert set(result.screening.violated()) == set(unavoidable)


@METHODS
def test_infeasible_only_because_the_energy_does_not_fit(reference, method):
    """Every hour is secure at its minimum, but the quiet hours have no room for what the busy ones must shed."""
    study = with_charging(reference, max_mw=1.01 * reference.forecast_mw)
    assert evlab.check(study, study.min_mw).status == "secure"
    result = evlab.solve(study, method=method)
    assert result.status == "infeasible"
    assert_allowed(result)


@METHODS
def test_an_hour_with_no_solution_at_all_is_infeasible_even_with_waivers(reference, method):
    study = replace(reference, load_factor=reference.load_factor * np.where(np.arange(24) == 3, 5, 1))
    result = evlab.solve(study, method=method)
    assert result.status == "infeasible"
    assert "in hour 3" in result.message
    assert np.isnan(result.objectives.total)
    assert evlab.solve(replace(study, waiver=Allowance()), method=method).status == "infeasible"


def test_without_security_the_intact_limits_still_hold(reference):
    free = evlab.solve(reference, security=False).screening.min_vm_pu[:, 0].min()
    study = with_net(reference, changes.with_voltage_limits(reference.net, free + 0.0005, 1.1))
    held = evlab.solve(study, security=False)
    assert held.screening.min_vm_pu[:, 0].min() == pytest.approx(free + 0.0005, abs=1e-5)
    study = with_net(reference, changes.with_voltage_limits(reference.net, 0.99, 1.1))
    assert evlab.solve(study, security=False).status == "infeasible"


@pytest.mark.parametrize("settings", [{}, {"method": "direct"}, {"security": False}])
def test_an_iteration_limit_is_never_hidden(reference, settings):
    result = evlab.solve(reference, max_iterations=2, **settings)
    assert result.status == "not_converged" and "stopped at its iteration limit. Allow more" in result.message
    assert_allowed(result)
    again = evlab.solve(result.study, **settings)
    assert again.study.notes == reference.notes


def test_zero_forecasts_and_fixed_hours(reference):
    forecast, low, high = reference.forecast_mw, reference.min_mw, reference.max_mw
    forecast[:3] = low[:3] = high[0] = 0
    low[6] = high[6] = forecast[6]
    a, b = (evlab.solve(with_charging(reference, forecast, low, high), method=m) for m in ("benders", "direct"))
    assert a.status == b.status == "secure"
    assert a.objectives.total == pytest.approx(b.objectives.total, abs=1e-5)
    assert_allowed(a)


def test_another_grid_with_waivers():
    study = study_on("case30", [7, 21, 30, 12], 1.0, load=0.9, waiver=Allowance(0.01, 6))
    a, b = (evlab.solve(study, method=method) for method in ("benders", "direct"))
    assert a.status == b.status == "secure_with_waivers"
    assert a.objectives.total == pytest.approx(b.objectives.total, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weights": (1, -1, 0)}, "none negative"),
        ({"weights": (0, 0, 0)}, "not all zero"),
        ({"weights": (1, np.nan, 0)}, "three numbers"),
        ({"method": "simplex"}, "benders, direct"),
        ({"energy": "vehicle"}, "needs vehicles"),
        ({"max_iterations": 0}, "1 or more"),
    ],
)
def test_bad_settings_are_refused(reference, settings, words):
    with pytest.raises(evlab.InputError, match=words):
        evlab.solve(reference, **settings)


def test_a_result_shows_itself_as_a_table_with_names_escaped(reference):
    net = changes.with_margins(reference.net)
    net.bus["name"] = net.bus.name.astype(str).replace("3", "<b>3")
    page = evlab.check(with_net(reference, net))._repr_html_()
    assert "<table" in page
    assert "13 of 864" in page
    assert "&lt;b&gt;3" in page


def test_the_energy_must_fit_under_the_rule_that_is_solved(reference):
    """The first aggregator's own energy is 0.005 MWh past its bounds; the others have room for it."""
    high = reference.max_mw
    high[:, 0] = reference.forecast_mw[:, 0] - 0.005 / 24
    study = with_charging(reference, max_mw=high)
    assert_allowed(evlab.solve(study, security=False))
    with pytest.raises(evlab.InputError, match=r'"EV1" needs ([\d,.]+) MWh, but .* to (?!\1\.)'):
        evlab.solve(study, energy="aggregator")


@METHODS
def test_a_limit_is_kept_however_much_that_costs(method):
    """With deviation alone, literal scaling only multiplies the total, so the schedule cannot change."""
    study = study_on("case30", [28, 24, 26, 6], 0.693, load=0.984, waiver=Allowance(0.01, 6), weights=(0, 0, 1))
    mean, literal = (evlab.solve(study, method=method, scaling=scaling) for scaling in ("forecast", "literal"))
    assert mean.status == literal.status == "secure_with_waivers"
    assert max(mean.screening.unwaived.max(), literal.screening.unwaived.max()) <= SOLVED
    np.testing.assert_allclose(literal.schedule_mw, mean.schedule_mw, atol=1e-3)
    assert literal.objectives.total == pytest.approx(24 * 4 * mean.objectives.total, rel=1e-3)


@METHODS
def test_huge_costs_still_end_in_a_verdict(method):
    """Charging in an hour with no forecast costs ten thousand times as much, and no outage here is waived."""
    study = study_on("case30", [24, 29, 28, 23], 1.35, load=0.97, weights=(0, 0, 1), scaling="literal")
    forecast = study.forecast_mw
    forecast[1::4] = 0
    study = with_charging(study, forecast, study.min_mw, study.max_mw)
    assert evlab.check(study, study.min_mw).status == "insecure"
    assert evlab.solve(study, method=method).status == "infeasible"
