import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import evlab
from evlab.commands._starter import Starter
from evlab.commands.cli import main


def test_without_a_grid_it_is_the_bundled_study(tmp_path):
    assert main(["new", str(tmp_path / "mine")]) == 0
    study, paper = evlab.load_study(tmp_path / "mine", vehicles=500), evlab.load_study("paper", vehicles=500)
    assert study.name == "mine" and np.array_equal(study.forecast_mw, paper.forecast_mw)


def test_a_study_on_a_file_runs_at_once_wherever_it_is_moved(tmp_path):
    net = pandapower.networks.case9()
    net.bus["name"] = [f'Süd "{at}"' for at in range(9)]
    net.load["name"] = ["EV1", "EV2", "other"]
    pp.to_json(net, str(tmp_path / "my grid.json"))
    assert main(["new", str(tmp_path / "a"), "--grid", str(tmp_path / "my grid.json")]) == 0
    (tmp_path / "my grid.json").unlink()
    study = evlab.load_study((tmp_path / "a").rename(tmp_path / "b"))
    assert evlab.solve(study).status == "secure_with_waivers"


@pytest.mark.parametrize("case", ["case33bw", "case_ieee30"])
def test_a_study_on_a_named_grid_runs_at_once(tmp_path, case):
    assert main(["new", str(tmp_path), "--grid", case]) == 0
    result = evlab.solve(evlab.load_study(tmp_path))
    assert result.status in ("secure", "secure_with_waivers", "intact_only") and result.screening.solved[:, 0].all()


@pytest.mark.parametrize("name", ["study.toml", "profiles.csv"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert main(["new", str(tmp_path)]) == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_missing_grid_leaves_no_folder(tmp_path):
    assert main(["new", str(tmp_path / "a"), "--grid", str(tmp_path / "gone.m")]) == 2
    assert not (tmp_path / "a").exists()


def test_every_commented_setting_works_when_switched_on(tmp_path):
    text = re.sub(r"(?m)^# (?=\w+ = |\[)", "", Starter("case9", "4-5", ("5",)).text())
    text = re.sub(r"(?s)\nvalues = \[.*?\n\]", "", text)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    day = "\n".join(f"2024-01-15 {hour:02}:00,0.5,0.25" for hour in range(24))
    for name in ("load.csv", "wind.csv"):
        (tmp_path / name).write_text("time,load,wind\n" + day)
    study = evlab.load_study(tmp_path)
    assert (study.wind[0].output_mw[0], study.margins.vm_pu, study.load_factor[0]) == (25, 0.005, 0.5)
