from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import evlab
from evlab.commands.cli import main
from evlab.limits import excess
from evlab.operation import chance_constraints, plan_ahead
from evlab.powerflow import Controls, power_flow
from evlab.readers.results import read_result
from evlab.risk import day_with, draw_day, judge
from evlab.study import Uncertainty
from evlab.uncertainty.error_model import ErrorModel, Spread
from tests.generation.cases import small_study
from tests.oracle import loading_percent, pandapower_flow


def test_each_unit_keeps_its_share_of_the_errors_in_hand(unsaturated):
    plan = unsaturated
    for hour, unit, limit_mw, share in ((14, 0, 150, -1 / 2), (2, 1, 20, 1 / 3), (2, 2, 10, 1 / 6)):
        error_mw = np.hypot(0.03 * 200 * plan.study.load_factor[hour], 0.05 * plan.schedule_mw[hour, 0])
        room_mw = share * stats.norm.isf(0.1 / 72) * error_mw
        assert plan.study.plan.p_mw[hour, unit] - limit_mw == pytest.approx(room_mw, rel=0.02)
    assert plan.schedule_mw.sum() == pytest.approx(240, abs=0.01)
    assert np.abs(np.diff(plan.study.plan.p_mw[:, 0])).max() <= 45.01


def test_the_plan_keeps_to_its_risk_where_the_optimum_fails_every_day(unsaturated, unsaturated_optimum):
    plan, optimum, study = unsaturated, unsaturated_optimum, unsaturated.study
    days = [draw_day(study, 3, day) for day in range(150)]
    fragile, robust = (np.mean([judge(r.study, d, r.schedule_mw).insecure for d in days]) for r in (optimum, plan))
    assert fragile > 0.9 and 0 < robust < 0.1
    assert plan.objectives.cost > optimum.objectives.cost == plan.optimum.cost


def test_with_saturation_the_cheapest_unit_stays_at_its_maximum(plan):
    assert plan.study.plan.p_mw[14, 0] == pytest.approx(150, abs=0.01) and plan.margin_kept.min() > 0.97
    assert plan.objectives.cost == pytest.approx(plan.optimum.cost, rel=1e-4)


@pytest.mark.parametrize("most_states", [48, 3])
def test_no_plausible_error_does_more_than_the_worst_margin_allows(few, most_states, monkeypatch):
    monkeypatch.setattr(chance_constraints, "_MOST_STATES", most_states)
    hour, charging_mw, errors = 19, 0.7 * few.forecast_mw[19], ErrorModel.of(few, 0.5)
    spread = errors.spread(np.zeros((24, 6)), hour)
    model = chance_constraints.linearise(chance_constraints.OperatingPoint(few, hour, Controls(), charging_mw, spread))
    worst = model.limits.at(charging_mw, spread.expected).argmax()
    foreseen = model.limits.at(charging_mw, spread.expected)[worst]

    ways = np.random.default_rng(0).normal(size=(60, 6))
    for way in ways / np.linalg.norm(ways, axis=1, keepdims=True) * np.sqrt(spread.shape.diagonal()):
        day = day_with(few, np.tile(way, (24, 1)))
        flow = power_flow(day.study, charging_mw * day.charging_factor[hour], hour, [-1, *few.outages])
        assert excess(day.study, flow).max() < foreseen

    day = day_with(few, np.tile(spread.worst(model.limits.per_error[[worst]]), (24, 1)))
    nets = [pandapower_flow(day.study, charging_mw * day.charging_factor[hour], hour, out) for out in few.outages]
    found = max(max((0.9 - net.res_bus.vm_pu.min()) / 1e-4, (loading_percent(net).max() - 130) / 0.05) for net in nets)
    assert foreseen == pytest.approx(found + chance_constraints._CUSHION, abs=1)


def test_the_worst_errors_for_the_line_of_a_saturating_unit_lie_where_it_saturates():
    """The line carries the unit's output, which stops rising at no extra demand, less a local load."""
    demand, local = np.array([1.0, 1.0]), np.array([0.5, 0.0])
    spread = Spread(np.zeros(2), np.eye(2), np.array([[-9, -9], [9, 9]]))

    def line(errors):
        return np.minimum(errors @ demand, 0) - errors @ local

    along = np.outer([-1, -0.5, 0, 0.5, 1], spread.worst(demand[None]))
    slopes = spread.secants(-local[None], demand, along, line(along)[:, None])
    angle = np.linspace(0, 2 * np.pi, 3601)
    most = line(np.column_stack([np.cos(angle), np.sin(angle)])).max()
    assert [line(spread.worst(slopes))[0], spread.reach(slopes)[0]] == pytest.approx([most, most], abs=1e-3)
    assert line(spread.worst(-local[None]))[0] < 0 < most  # the tangent points to harmless errors


def test_a_quantity_that_does_not_bend_keeps_its_slopes_where_the_errors_are_cut_off():
    demand, slopes = np.array([1.0, -3.0]), np.array([[1.1, -3.0], [-0.5, 0.2]])
    spread = Spread(np.zeros(2), np.eye(2), np.array([[-9, -0.2], [9, 9]]))
    less, more = spread.worst(np.array([-demand, demand]))
    along = np.array([less, less / 2, 0 * less, more / 2, more])
    assert spread.secants(slopes, demand, along, along @ slopes.T) == pytest.approx(slopes)


def test_no_work_starts_after_the_time_limit_and_the_result_says_so(plate, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("evlab.operation.look_ahead.DispatchModel", None)
    assert main(["solve", str(plate), "--day-ahead", "--time-limit", "1e-6", "--out", str(tmp_path)]) == 1
    summary, said = read_result(tmp_path).summary, " ".join(capsys.readouterr().out.split())
    assert summary["status"] == "not_converged" and summary["day_ahead"]["cut_short"]
    assert "The time limit came before the margins were made" in said and "ramp" not in said


def test_a_time_limit_in_the_search_for_more_units_keeps_the_finished_plan(tmp_path, monkeypatch):
    study = small_study(tmp_path, shape=[0.68] * 24, more="[uncertainty]\nday_ahead_risk = 0.05")
    said = []
    monkeypatch.setattr("evlab.operation.day_ahead._STEPS", 1)
    monkeypatch.setattr("evlab.operation.look_ahead.monotonic", lambda: np.inf if "trying" in said[-1] else 0)
    on = np.tile([True, False, False], (24, 1))
    optimum = evlab.solve(replace(study, generation=replace(study.generation, commitment=on)))
    optimum = replace(optimum, study=replace(optimum.study, generation=study.generation))
    plan = plan_ahead(study, optimum, progress=said.append, time_limit_s=60)
    assert plan.status == "secure" and (plan.study.plan.on == on).all() and len(said) == 2
    assert "The risk level is not met" in plan.message and "The time limit stopped the search" in plan.message


def test_a_unit_is_started_for_the_margins_only_where_the_study_may_choose(tmp_path):
    more, shape = "[uncertainty]\nday_ahead_risk = 0.05", [0.5] * 12 + [0.68] * 12
    study = small_study(tmp_path, shape=shape, more=more)
    optimum = evlab.solve(study)
    assert optimum.study.plan.on.sum() == 24  # 146 MW of the first unit's 150
    plan = plan_ahead(study, optimum)
    assert plan.study.plan.on.sum(axis=1).tolist() == [1] * 12 + [2] * 12
    assert plan.margin_kept.min() > 0.97

    fixed = replace(study, generation=replace(study.generation, commitment=optimum.study.plan.on))
    short = plan_ahead(fixed)
    assert short.status == "secure" and "The risk level is not met" in short.message
    assert short.margin_kept[12:] == pytest.approx(4 / (stats.norm.isf(0.05 / 72) * np.hypot(2.72, 0.5)), abs=0.01)


def test_margins_that_charging_cannot_give_cost_neither_the_energy_nor_the_limits(few):
    plan = plan_ahead(replace(few, uncertainty=Uncertainty(day_ahead_risk=0.01)))
    assert plan.status == "secure" and "The risk level is not met" in plan.message
    assert plan.schedule_mw.sum() == pytest.approx(few.forecast_mw.sum(), abs=0.01)
    assert plan.objectives.total > plan.optimum.total


def test_the_command_plans_at_the_risk_that_the_study_states(plate, plan, tmp_path, capsys):
    assert main(["solve", str(plate), "--day-ahead", "--out", str(tmp_path)]) == 0
    summary = read_result(tmp_path).summary
    assert (summary["method"], summary["day_ahead"]["risk"]) == ("day-ahead", 0.1)
    assert summary["objectives"]["cost"] == pytest.approx(plan.objectives.cost)
    assert main(["solve", "paper", "--day-ahead", "--out", str(tmp_path)]) == 2
    assert "Add day_ahead_risk" in capsys.readouterr().err
