import re
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import evlab
from evlab.commands import _starter
from evlab.commands._starter import Starter
from evlab.commands.cli import main
from evlab.powerflow import power_flow
from evlab.readers.grids import read_network
from tests.generation.cases import QUADRATIC, case
from tests.pglib import needs_pglib, pglib_cases
from tests.studies import with_charging


@pytest.fixture
def unhurried(monkeypatch):
    """No time limit, so that a slow machine makes the same choices."""
    for limit, seconds in (("_SEARCH_S", 1e9), ("_COSTING_S", 1e6), ("_FREEING_S", 1e6)):
        monkeypatch.setattr(_starter, limit, seconds)


def test_without_a_grid_it_is_the_bundled_study(tmp_path):
    assert main(["new", str(tmp_path / "mine")]) == 0
    study, paper = evlab.load_study(tmp_path / "mine", vehicles=500), evlab.load_study("paper", vehicles=500)
    assert study.name == "mine" and np.array_equal(study.forecast_mw, paper.forecast_mw)


def test_a_study_on_a_file_runs_at_once_wherever_it_is_moved(tmp_path, unhurried):
    net = pandapower.networks.case9()
    net.bus["name"] = [f'Süd "{at}"' for at in range(9)]
    net.load["name"] = ["EV1", "EV2", "other"]
    pp.to_json(net, str(tmp_path / "my grid.json"))
    assert main(["new", str(tmp_path / "a"), "--grid", str(tmp_path / "my grid.json")]) == 0
    (tmp_path / "my grid.json").unlink()
    study = evlab.load_study((tmp_path / "a").rename(tmp_path / "b"))
    assert evlab.solve(study).status == "secure" and study.generation.cost_weight == 1


@pytest.mark.parametrize("name", ["case33bw", "case_ieee30"])
@pytest.mark.full
def test_a_study_on_a_named_grid_runs_at_once(tmp_path, name):
    """Whatever the time limits left out."""
    assert main(["new", str(tmp_path), "--grid", name]) == 0
    result = evlab.solve(evlab.load_study(tmp_path))
    assert result.status in ("secure", "secure_with_waivers", "intact_only") and result.screening.solved[:, 0].all()


@pytest.mark.parametrize(
    ("rating", "costs", "freed"), [(0, QUADRATIC[:2], False), (60, QUADRATIC[:2], True), (60, (), True), (0, (), False)]
)
@pytest.mark.usefixtures("unhurried")
def test_costs_are_used_and_generators_are_freed_where_that_avoids_waivers(tmp_path, rating, costs, freed):
    """By the dispatch rule bus 1 sends 100 MW, over two lines of which one must do."""
    (tmp_path / "grid.m").write_text(
        case([(1, 0, 300), (2, 0, 300)], costs, lines=[f"1 2 0.001 0.01 0 {rating}"] * 2)[0]
    )
    assert main(["new", str(tmp_path), "--grid", str(tmp_path / "grid.m")]) == 0
    study = evlab.load_study(tmp_path)
    assert study.waiver is None and evlab.solve(study).status == "secure"
    if costs or freed:
        assert (study.generation.redispatch, study.generation.cost_weight) == (freed, bool(costs))
    else:
        assert study.generation is None


def test_the_night_is_no_lighter_than_the_units_can_follow(tmp_path):
    net = pandapower.networks.case9()
    net.gen["min_p_mw"] = 110.0
    pp.to_json(net, str(tmp_path / "grid.json"))
    starter = _starter._at_largest_loads(read_network(tmp_path / "grid.json")[0], "grid.json")
    (tmp_path / "study.toml").write_text(starter.text(), encoding="utf-8")
    assert _starter._with_load(starter, evlab.load_study(tmp_path)).shape_name.startswith("a shallow day")


@pytest.mark.parametrize("name", ["study.toml", "profiles.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert main(["new", str(tmp_path)]) == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_missing_grid_leaves_no_folder(tmp_path):
    assert main(["new", str(tmp_path / "a"), "--grid", str(tmp_path / "gone.m")]) == 2
    assert not (tmp_path / "a").exists()


def test_every_commented_setting_works_when_switched_on(tmp_path):
    text = re.sub(r"(?m)^# (?=\w+ = |\[)", "", Starter("case9", "4-5", ("5",), costs=True).text())
    text = re.sub(r"(?s)\nvalues = \[.*?\n\]", "", text)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    day = "\n".join(f"2024-01-15 {hour:02}:00,0.5,0.25" for hour in range(24))
    for name in ("load.csv", "wind.csv"):
        (tmp_path / name).write_text("time,load,wind\n" + day)
    study = evlab.load_study(tmp_path)
    assert (study.wind[0].output_mw[0], study.margins.vm_pu, study.load_factor[0]) == (25, 0.005, 0.5)


@pytest.mark.parametrize("generation", ["", "[generation]", '[generation]\ncommitment = "in_advance"'])
def test_a_day_with_no_charging_to_choose_gives_a_result(tmp_path, generation):
    """With 4-9 out, bus 9 is too low whatever the units do, so waivers need the day with no charging solved."""
    (tmp_path / "study.toml").write_text(
        '[grid]\ncase = "case9"\n[load]\nscale = 0.9\n[[aggregator]]\nname = "EV"\nbus = 7\nvehicles = 100\n'
        f"[security]\nwaive = true\n{generation}"
    )
    study = evlab.load_study(tmp_path)
    idle = with_charging(study, *np.zeros((3, 24, 1)))
    assert evlab.solve(idle, method="direct").status == "secure_with_waivers"
    assert evlab.solve(replace(idle, waiver=None, generation=None)).status == "infeasible"


@pytest.mark.parametrize("limit", ["_SEARCH_S", "_COSTING_S", "_FREEING_S"])
@pytest.mark.usefixtures("unhurried")
@pytest.mark.full
def test_a_search_that_runs_out_of_time_writes_a_study_and_says_what_it_left(tmp_path, monkeypatch, capsys, limit):
    monkeypatch.setattr(_starter, limit, 0.0)
    assert main(["new", str(tmp_path), "--grid", "case9"]) == 0
    said, study = capsys.readouterr().out, evlab.load_study(tmp_path)
    assert ("ran out of time" in said, "took too long" in said) == (limit == "_SEARCH_S", limit != "_COSTING_S")
    assert bool(study.generation and study.generation.redispatch) == (limit == "_COSTING_S")
    assert limit == "_SEARCH_S" or evlab.solve(study).status in ("secure", "secure_with_waivers")


def test_a_large_grid_gets_a_study_of_charging_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_starter, "_MOST_FOR_IPOPT", 0)
    assert main(["new", str(tmp_path), "--grid", "case9"]) == 0
    assert "as the grid is large" in capsys.readouterr().out
    result = evlab.solve(evlab.load_study(tmp_path))
    assert (result.method, result.status) == ("benders", "secure_with_waivers")


@needs_pglib
@pytest.mark.parametrize("name", ["case5_pjm", "case240_pserc", "case300_ieee"])
def test_a_study_on_a_pglib_case_is_written_and_its_intact_day_solves(tmp_path, name):
    assert main(["new", str(tmp_path), "--grid", str(pglib_cases(name)[0])]) == 0
    study = evlab.load_study(tmp_path)
    assert power_flow(study, study.forecast_mw).solved.all()


def test_a_simbench_grid_is_refused_with_the_lines_to_write(tmp_path, capsys):
    assert main(["new", str(tmp_path / "mine"), "--grid", "simbench:1-HV-urban--2-no_sw"]) == 2
    assert "start = 2016-12-24" in capsys.readouterr().err and not (tmp_path / "mine").exists()
