import copy
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import evlab
from evlab.grid import Grid
from evlab.readers.results import read_result
from evlab.study import Margins
from evlab.writers import result_folder as folder
from evlab.writers.result_folder import write_result

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def study():
    return evlab.load_study(SAVED / "study.toml")


@pytest.fixture(scope="module")
def checked(study):
    return evlab.check(study)


def contents(path):
    return {each.name: each.read_bytes() for each in path.iterdir()}


def test_pandapower_alone_repeats_a_saved_state(tmp_path):
    study = replace(evlab.load_study(SAVED.parent / "reference"), margins=Margins(0.01, 2))
    evlab.check(study, study.min_mw).save(tmp_path)
    net = pp.from_json(str(tmp_path / "network.json"))
    for row in pd.read_csv(tmp_path / "setpoints.csv").query("hour == 8").itertuples(index=False):
        net[row.element].loc[row[2], row.variable] = row.value
    assert net.load.set_index("name").p_mw[study.names].to_numpy() == pytest.approx(study.min_mw[8])
    state = pd.read_csv(tmp_path / "security.csv").query("hour == 8 and outage == '26-27'").squeeze()
    net[state.element].loc[state["index"], "in_service"] = False
    pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False, lightsim2grid=False)
    assert net.res_bus.vm_pu.min() == pytest.approx(state.min_vm_pu, abs=1e-6)
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    assert loading == pytest.approx(state.max_loading_percent, abs=1e-3)
    assert net.bus.min_vm_pu.to_numpy() == pytest.approx(0.91)
    assert net.line.max_loading_percent_nminus1.to_numpy() == pytest.approx(128)
    notes = " ".join(read_result(tmp_path).summary["notes"])
    assert f"delivers {study.min_mw.sum():,.2f} MWh" in notes and "outside its bounds" not in notes


def test_a_reference_at_its_q_limit_is_not_saved_as_the_reference(study, tmp_path):
    net = copy.deepcopy(study.net)
    net.gen.loc[net.gen.slack, "max_q_mvar"] = 0.0
    result = evlab.check(replace(study, net=net, grid=Grid.from_net(net)))
    write_result(result, tmp_path)
    saved = pp.from_json(str(tmp_path / "network.json"))
    for _, element, index, variable, value in pd.read_csv(tmp_path / "setpoints.csv").query("hour == 0").values:
        saved[element].loc[index, variable] = value
    pp.runpp(saved, distributed_slack=True, enforce_q_lims=True, numba=False, lightsim2grid=False)
    assert saved.res_gen.q_mvar[net.gen.slack].item() == pytest.approx(0, abs=1e-4)
    assert saved.res_bus.vm_pu.min() == pytest.approx(result.security.min_vm_pu[0], abs=1e-6)


def test_a_result_reads_back_as_it_was_written(checked, tmp_path):
    write_result(checked, tmp_path)
    saved = read_result(tmp_path)
    assert (saved.status, saved.summary["energy"], saved.summary["outages"]) == ("secure_with_waivers", None, "listed")
    assert np.array_equal(saved.schedule_mw, checked.schedule_mw)
    pd.testing.assert_frame_equal(saved.security, checked.security)
    pd.testing.assert_frame_equal(saved.violations, checked.violations)
    (waived,) = saved.summary["waived"]
    assert (waived["outage"], waived["where"], waived["hours"]) == ("4-9", "bus 9", list(range(24)))
    assert waived["value"] == checked.violations.value.min() < waived["without_charging"] < waived["limit"]
    reasons = pd.DataFrame(saved.summary["not_studied"]).reason.value_counts().to_dict()
    assert reasons == {"not in the study's list": 4, "its loss splits the grid": 3}


@pytest.mark.parametrize(("saturation", "ratings"), [(True, "current"), (False, "mva")])
def test_the_summary_and_the_report_say_which_rules_held(study, tmp_path, saturation, ratings):
    write_result(evlab.solve(replace(study, saturation=saturation, ratings=ratings)), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert [summary[key] for key in ("step_h", "saturation", "ratings", "terms")] == [1, saturation, ratings, {}]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("on its apparent power" in page, "stays there" in page) == (ratings == "mva", saturation)


def test_a_result_of_ipopt_is_named_so_and_shows_a_users_term(study, tmp_path):
    def extra(problem):
        problem.add_to_total(1e-3 * problem.charging_mw[18, 0])

    result = evlab.solve(study, method="direct", extra=extra)
    saved = write_result(result, tmp_path)
    assert result.method == saved.summary["method"] == "ipopt" and set(result.iterations.solver) == {"ipopt"}
    assert saved.summary["terms"] == {"extra": {"weight": 1, "scale": 1}} and "casadi" in saved.summary["versions"]
    assert result.price_steps.empty and "prices.csv" not in contents(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "· ipopt ·" in page and "<tr><td>extra" in page


def test_no_solution_is_blank_and_null_never_a_number(study, tmp_path):
    write_result(evlab.check(study, np.full((24, 2), 1e4)), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["status"], summary["objectives"]["voltage"]) == ("insecure", None)
    assert "outside its bounds in 48 of 48" in " ".join(summary["notes"])
    assert "\n0,none,-1,intact,,,,False" in (tmp_path / "security.csv").read_text()
    assert ">nan" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_vehicles_are_written_and_do_not_outlive_their_result(study, checked, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    result = evlab.solve(study, energy="vehicle")
    write_result(result, tmp_path)
    cars = pd.read_parquet(tmp_path / "vehicles.parquet")
    drawn_mw = cars.groupby("aggregator")[[f"h{hour}" for hour in range(24)]].sum().T / 1000
    assert drawn_mw.to_numpy() == pytest.approx(result.schedule_mw, abs=1e-3)
    assert sum(each["charging_vehicles"] for each in read_result(tmp_path).summary["fleets"]) == len(cars)
    write_result(checked, tmp_path)
    assert not {"vehicles.parquet", "prices.csv"} & set(contents(tmp_path))
    assert contents(tmp_path)["mine.txt"] == b"mine"


def test_a_failed_solve_that_vehicles_cannot_follow_is_still_written(study, checked, tmp_path):
    failed = replace(checked, study=replace(study, energy="vehicle"), method="direct", status="not_converged")
    write_result(replace(failed, schedule_mw=np.roll(study.forecast_mw, 6, axis=0)), tmp_path)
    assert "cannot follow" in read_result(tmp_path).summary["notes"][-1]


def test_a_failed_write_leaves_the_earlier_result(checked, tmp_path, monkeypatch):
    write_result(checked, tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(folder, "render_report", lambda *given: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_result(replace(checked, schedule_mw=0 * checked.schedule_mw), tmp_path)
    assert contents(tmp_path) == before


def test_a_users_file_of_the_same_name_is_not_replaced(checked, tmp_path):
    (tmp_path / "network.json").write_text("mine")
    with pytest.raises(evlab.InputError, match=r"network\.json but no earlier result"):
        write_result(checked, tmp_path)
    assert contents(tmp_path) == {"network.json": b"mine"}


def test_a_format_1_folder_still_opens_and_still_holds(study):
    saved = read_result(SAVED / "format1")
    assert [saved.summary[key] for key in ("step_h", "saturation", "ratings", "terms")] == [1, False, "current", {}]
    again = evlab.check(replace(study, saturation=False), saved.schedule_mw)
    assert saved.status == again.status == "secure_with_waivers"
    assert saved.security.min_vm_pu.to_numpy() == pytest.approx(again.security.min_vm_pu.to_numpy(), abs=1e-6)
    assert saved.summary["objectives"]["losses"] == pytest.approx(again.objectives.losses)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", "{", "holds no result"),
        ("summary.json", '{"format": 2, "status": "secure"}', "Upgrade evlab"),
        ("security.csv", "", "cannot be read"),
        ("schedule.csv", "hour\n0\n", 'no column "aggregator"'),
    ],
)
def test_a_damaged_folder_is_explained(tmp_path, name, text, message):
    shutil.copytree(SAVED / "format1", tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(evlab.InputError, match=message):
        read_result(tmp_path)


def test_a_long_table_of_violations_is_abridged_and_nothing_is_lost(reference, tmp_path, monkeypatch):
    result = evlab.check(reference, 1.3 * reference.forecast_mw)
    whole = result.violations
    monkeypatch.setattr("evlab.writers.result_folder._MOST_ROWS", len(whole) - 1)
    result.save(tmp_path)
    short = pd.read_csv(tmp_path / "violations.csv")
    assert len(short) < len(whole) and short.value[0] == pytest.approx(whole.value[0], nan_ok=True)
    for columns in (["hour", "outage"], ["kind"]):
        assert set(short[columns].itertuples(index=False)) == set(whole[columns].itertuples(index=False))
    pd.testing.assert_frame_equal(read_result(tmp_path).violations, whole)

    evlab.check(reference).save(tmp_path)
    assert not (tmp_path / "violations.parquet").exists() and len(read_result(tmp_path).violations) < len(whole)
