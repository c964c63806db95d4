import re
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evlab
from evlab.commands.cli import main
from evlab.operation import ControlRoom, operate, plan_ahead
from evlab.readers.actuals import read_actual
from evlab.readers.results import read_result
from evlab.risk import assess, day_with, draw_day
from evlab.study import Allowance, Uncertainty
from evlab.vehicles import violated_sets
from tests.generation.cases import case, small_study


def day_of(study, load=0.0, charging=0.0):
    errors = np.zeros((24, 1 + len(study.wind) + len(study.aggregators)))
    errors[:, 0], errors[:, -len(study.aggregators) :] = load, np.reshape(charging, (-1, 1))
    return day_with(study, errors)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 21), st.integers(0, 99))
def test_days_that_agree_up_to_an_hour_get_the_same_decisions_one_hour_longer(room, hour, seed):
    study = room.study
    one, other = (draw_day(study, seed, day).errors(study) for day in (0, 1))
    other[: hour + 1] = one[: hour + 1]
    first, second = (room.record(day_with(study, errors)) for errors in (one, other))
    for name in ("told_mw", "p_mw", "vm_pu"):
        assert np.array_equal(getattr(first, name)[: hour + 2], getattr(second, name)[: hour + 2])
    assert not np.array_equal(first.p_mw[hour + 2], second.p_mw[hour + 2])


def test_with_no_error_and_no_margin_the_plan_comes_back(plate, few):
    for study in (replace(evlab.load_study(plate), uncertainty=Uncertainty()), few):
        plan = evlab.solve(study)
        result = operate(study, day_of(study), plan=plan)
        assert result.status == "secure" and "No margin was kept" in result.message
        assert result.schedule_mw == pytest.approx(plan.schedule_mw, abs=1e-6)
        assert result.hours.output_moved_mw.max() < 1e-6
        assert result.objectives.total == pytest.approx(plan.objectives.total, rel=1e-7)


def test_a_lasting_error_that_breaks_the_plan_is_met_by_the_units_within_their_ramps(unsaturated):
    plan, room = unsaturated, ControlRoom(unsaturated)
    day = day_of(room.study, load=np.linspace(0, 0.2, 24))
    assert evlab.risk.judge(plan.study, day, plan.schedule_mw).insecure
    result = room.run(day)
    assert result.status == "secure"
    assert (np.abs(np.diff(result.record.p_mw, axis=0)) <= [45.01, 60.01, 60.01]).all()
    assert np.abs(np.diff(result.record.p_mw[:, 0])).max() > 44.9
    expected_mw = 200 * room.study.load_factor[14] * (1 + 0.8 * 0.2 * 13 / 23) + result.record.told_mw[14, 0]
    assert result.record.p_mw[14].sum() == pytest.approx(expected_mw, abs=0.01)

    frozen = ControlRoom(plan, levers=["charging"]).run(day)
    assert frozen.status == "insecure" and not frozen.hours.output_moved_mw.any()


def test_missed_energy_is_made_up_and_what_cannot_be_is_reported(room):
    early = room.run(day_of(room.study, charging=-0.5 * (np.arange(24) < 4)))
    assert early.schedule_mw.sum() == pytest.approx(240, abs=0.05) and early.record.told_mw.sum() > 255
    late = room.run(day_of(room.study, charging=-1.0 * (np.arange(24) == 23)))
    assert late.shortfall_mwh == pytest.approx(late.record.told_mw[23, 0], abs=0.01)
    assert f"a shortfall of {late.shortfall_mwh:.1f} MWh" in late.message


def test_an_hour_that_cannot_be_secure_gets_the_least_charging_and_the_day_goes_on(room):
    result = room.run(day_of(room.study, load=0.7 * np.isin(range(24), [12, 13])))
    assert result.status == "insecure" and not result.hours.secure_as_expected[13]
    assert result.record.told_mw[13, 0] == pytest.approx(5, abs=0.01)
    assert result.hours.secure[17:].all() and result.shortfall_mwh < 0.1
    assert "No secure action was found for hour" in result.message
    assert "In hour 12 the error was more than the margins allowed for" in result.message


def test_a_state_with_no_solution_does_not_end_the_day(few):
    result = operate(few, day_of(few, load=0.4 * np.isin(range(24), [18, 19])))
    assert not result.screening.solved[19].all() and not result.hours.secure_as_expected[19]
    assert np.isfinite(result.record.told_mw).all() and result.hours.secure[:18].all()


def test_vehicles_can_follow_the_plan_after_every_hour():
    study = replace(evlab.load_study("paper", vehicles=600), energy="vehicle", listed_outages=())
    room, decision = ControlRoom(evlab.solve(study)), None
    errors = day_of(study, charging=-0.6 * (np.arange(24) < 14)).errors(study)
    for hour in range(16):
        decision = room.decide(errors[:hour], decision)
        taken_mw = decision.plan_mw * np.vstack([1 + errors[:hour, -3:], np.ones((24 - hour, 3))])
        for each, mw in zip(study.aggregators, taken_mw.T, strict=True):
            assert not len(violated_sets(each.fleet, mw * (1 - 1e-4))[0])
    missed_mwh = 0.6 * room.schedule_mw[:14].sum()
    assert 0.01 < study.forecast_mw.sum() - taken_mw.sum() < 0.9 * missed_mwh  # those who left at noon cannot return


def test_what_is_waived_is_not_chased(few):
    grid = replace(few.grid, min_vm_pu=np.where(np.array(few.grid.bus_names) == "39", 0.99, few.grid.min_vm_pu))
    study = replace(few, grid=grid, waiver=Allowance(vm_pu=0.05))
    result = operate(study, day_of(study, load=-0.01))
    assert result.hours.secure_as_expected.all() and result.coverage["waived"]
    assert result.schedule_mw.sum() == pytest.approx(study.forecast_mw.sum(), abs=0.1)


def test_the_folder_holds_what_was_decided_and_pandapower_finds_what_happened(plate, room, tmp_path):
    load = 1 + 0.01 * np.sin(np.arange(24))
    pd.DataFrame({"hour": range(24), "load": load, "EV": 0.9}).to_csv(tmp_path / "day.csv", index=False)
    assert main(["operate", str(plate), "--actual", str(tmp_path / "day.csv"), "--out", str(tmp_path / "out")]) == 0
    saved, record = read_result(tmp_path / "out"), room.record(day_of(room.study, load - 1, -0.1))
    assert (saved.summary["method"], saved.summary["energy"]) == ("operate", None)
    assert saved.schedule_mw == pytest.approx(0.9 * record.told_mw, abs=1e-3)
    assert saved.generation.p_mw.to_numpy() == pytest.approx(record.p_mw.ravel(), abs=1e-3)
    assert len(saved.summary["operation"]["hours"]) == 24

    net = pp.from_json(str(tmp_path / "out" / "network.json"))
    for row in (
        pd.read_csv(tmp_path / "out" / "setpoints.csv").query("hour == 14 and variable != 'in_service'").itertuples()
    ):
        net[row.element].loc[row.index, row.variable] = row.value
    assert net.gen.p_mw.to_numpy() == pytest.approx(record.p_mw[14], abs=1e-3)
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert net.res_load.p_mw.sum() == pytest.approx(200 * load[14] + 0.9 * record.told_mw[14, 0], abs=1e-3)
    assert saved.generation.query("hour == 14").actual_p_mw.sum() == pytest.approx(net.res_gen.p_mw.sum(), abs=1e-3)


@pytest.mark.full
def test_risk_operates_the_same_days_and_resumes_on_workers(plate, room, tmp_path, monkeypatch):
    study = evlab.load_study(plate)
    risk = assess(study, 3, operate=True, folder=tmp_path / "whole")
    assert list(risk.shares.index) == ["forecast", "no_security", "secure", "day_ahead", "operated"]
    assert "Operated hour by hour" in (tmp_path / "whole" / "report.html").read_text(encoding="utf-8")
    table, result = pd.read_csv(tmp_path / "whole" / "risk.csv"), room.run(draw_day(study, study.seed, 2))
    assert table.operated_status[2] == result.status
    assert table.operated_cost_usd[2] == pytest.approx(result.objectives.cost, abs=0.01)
    assert table.operated_output_moved_mwh[2] == pytest.approx(result.hours.output_moved_mw.sum(), abs=0.06)
    assert risk.means.cost_usd["secure"] == pytest.approx(table.secure_cost_usd.mean())

    monkeypatch.setattr("evlab.risk.report._page", lambda risk, summary: "")
    assess(study, 1, operate=True, folder=tmp_path / "parts")
    with pytest.raises(evlab.InputError, match="differs in its operate"):
        assess(study, 3, folder=tmp_path / "parts", resume=True)
    assess(study, 3, operate=True, folder=tmp_path / "parts", resume=True, workers=2)
    assert (tmp_path / "parts" / "risk.csv").read_bytes() == (tmp_path / "whole" / "risk.csv").read_bytes()


def test_risk_names_a_lost_unit_and_says_when_no_outage_was_studied(tmp_path, few):
    study = small_study(tmp_path, "redispatch = true", more="[security]\nunit_outages = [1]")
    risk = assess(study, 2, schedules={"forecast": study.forecast_mw})
    assert set(risk.states.query("outage == 'unit 1'").element) == {"gen"}
    assert risk.findings[0] == "Outages studied: 2 of 2 branches, and 1 units."
    intact = assess(replace(few, listed_outages=()), 1, schedules={"least": few.min_mw})
    assert "say nothing of N-1" in intact.findings[0]


def test_a_table_of_what_happened_is_read_as_errors(few, tmp_path):
    table = pd.DataFrame({"Hour": range(24), "Load": 1.02, "wind_35": 350.0, "EV2": 0.9})[::-1]
    table.to_csv(tmp_path / "day.csv", sep=";", decimal=",", index=False)
    day = day_with(few, read_actual(tmp_path / "day.csv", few))
    assert day.study.load_factor == pytest.approx(1.02 * few.load_factor)
    assert day.study.wind[0].output_mw == pytest.approx(few.wind[0].output_mw)
    assert day.study.wind[1].output_mw == pytest.approx(350)
    assert day.charging_factor == pytest.approx(np.tile([1, 0.9, 1], (24, 1)))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"wind_31": 5}, '"wind_31" is none of "load", "wind_30"'),
        ({"load": 4500}, "a multiple of the forecast"),
        ({"load": 0}, "out of range"),
        ({"EV1": -0.1}, "is negative"),
        ({"EV1": 95}, "a multiple of what it was told"),
        ({"wind_35": 701}, "capacity of 700"),
        ({"load": ["x"] + [1] * 23}, '"x"'),
        ({"hour": range(23), "load": 1}, "23"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(few, tmp_path, columns, words):
    pd.DataFrame({"hour": range(24)} | columns).to_csv(tmp_path / "day.csv", index=False)
    with pytest.raises(evlab.InputError, match=f"day.csv.*{words}"):
        operate(few, tmp_path / "day.csv")


def test_bad_arguments_are_refused(room, plan):
    with pytest.raises(evlab.InputError, match="give a list of any of"):
        ControlRoom(plan, levers="outputs")
    with pytest.raises(evlab.InputError, match=r"deciding hour 0 .* shape \(0, 2\)"):
        room.decide(np.zeros((1, 2)))
    with pytest.raises(evlab.InputError, match="whole numbers from 0"):
        operate(plan.study, -1)
    with pytest.raises(evlab.InputError, match="as a share from 0 to 1"):
        plan_ahead(replace(plan.study, uncertainty=Uncertainty(day_ahead_risk=5)))


def test_an_operated_days_report_names_the_day_and_keeps_decided_and_actual_apart(plate, plan, tmp_path):
    (tmp_path / "tuesday.csv").write_text(
        "hour,load\n" + "".join(f"{hour},{1 + hour % 2 / 20}\n" for hour in range(24))
    )
    result = operate(evlab.load_study(plate), tmp_path / "tuesday.csv", plan=plan)
    result.save(tmp_path / "out")
    page, unit = (tmp_path / "out" / "report.html").read_text("utf-8"), result.generation.query("unit == '1'")
    assert "the day in tuesday.csv" in page.split("</header>")[0] and "day-ahead plan" in page
    assert page.split("Hour by hour")[1].split("</table>")[0].count(">+5.0") == 12
    row = page.split("<tr><th>1<td")[1].split("<tr>")[0]
    shown = re.findall(r'class="n">([\d,]+)', row)
    assert shown == [f"{unit.p_mw.sum():,.0f}", f"{unit.actual_p_mw.sum():,.0f}"] and shown[0] != shown[1]
    assert operate(evlab.load_study(plate), 3, seed=8, plan=plan).message.startswith("This is day 3 of seed 8.")


@pytest.mark.parametrize("generation", ["", "redispatch = true"])
def test_the_declared_ramps_reserve_and_piecewise_costs_hold_in_closed_loop(tmp_path, generation):
    """The running units have 250 MW, so a reserve of 15% leaves 17.4 MW for charging beside a load of 200."""
    grid = case([(1, 20, 150), (1, 20, 100)], ["1 0 0 3 20 300 100 1100 150 3100", "1 0 0 2 20 500 100 2500"])
    table, shape = "unit,ramp_mw_per_h\n1,22\n1#2,22\n", [0.8] * 12 + [1.0] * 12
    charging_mw = [5] * 12 + [25] * 12, 0, 30
    settings = {"objective": "weights = [0, 0, 1]\ncost_weight = 1", "charging_mw": charging_mw}
    study = small_study(tmp_path, f"reserve = 0.15\n{generation}", table, grid, shape, **settings)
    record = ControlRoom(evlab.solve(study)).record(day_of(study, load=-0.02))
    assert 21 < np.abs(np.diff(record.p_mw, axis=0)).max() < 22.01
    assert -0.1 < record.told_mw[12:].max() - (250 / 1.15 - 200) < 0.01
    if generation:  # the first unit's second piece costs more than the other unit's only one
        assert record.p_mw[20, 1] == pytest.approx(100, abs=0.01) and record.p_mw[2, 0] == pytest.approx(100, abs=0.01)


def test_a_small_saving_does_not_send_a_unit_far_from_the_plan(tmp_path):
    """The second unit costs 1% more, so on cost alone it would take the whole of a fall in load."""
    grid = case([(1, 0, 100), (1, 0, 100), (1, 0, 100)], ["2 0 0 2 10 0", "2 0 0 2 10.1 0", "2 0 0 2 10 0"], 260)
    room = ControlRoom(evlab.solve(small_study(tmp_path, "redispatch = true", grid=grid, shape=[1] * 24)))
    record = room.record(day_of(room.study, load=-0.15))
    assert record.planned_p_mw[12] == pytest.approx([100, 70, 100], abs=0.01)
    fall_mw = record.planned_p_mw[12] - record.p_mw[12]
    assert fall_mw.sum() == pytest.approx(0.8 * 0.15 * 260, abs=0.01)
    assert fall_mw[1] > fall_mw[0] == pytest.approx(fall_mw.mean(), abs=1)
