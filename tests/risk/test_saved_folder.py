"""Risk folders that earlier versions wrote, and summaries that no version wrote."""

import json
import shutil
from dataclasses import make_dataclass, replace
from pathlib import Path

import pandas as pd
import pytest

import evlab
from evlab.commands.cli import main
from evlab.identity import identity
from evlab.readers.results import read_result
from evlab.risk import assess
from evlab.study import Margins, Uncertainty

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("evlab.risk.report._page", lambda risk, summary: "")
    return shutil.copytree(SAVED / "risk1", tmp_path / "risk1")


def resume(folder, days):
    study = evlab.load_study(SAVED / "risk.toml")
    return assess(study, days, margin_step=Margins(0.02, 20), folder=folder, resume=True)


def test_a_released_folder_is_extended(folder):
    """If this fails after a field was added to the study or the grid, see `evlab.identity`."""
    earlier = (folder / "risk.csv").read_text().splitlines()
    assert resume(folder, 8).days == 8
    lines = (folder / "risk.csv").read_text().splitlines()
    assert (lines[:7], len(lines)) == (earlier, 9)


def test_a_released_run_that_was_interrupted_ends_as_it_did_then(folder):
    lines, summary = (folder / "risk.csv").read_text().splitlines(), json.loads((folder / "summary.json").read_text())
    (folder / "risk.partial.csv").write_text("\n".join(lines[:3]) + "\n", newline="\n")
    shutil.copyfile(folder / "run.json", folder / "run.partial.json")
    risk = resume(folder, 6)
    assert (folder / "risk.csv").read_text().splitlines() == lines
    assert risk.shares.insecure_days.to_dict() == {
        name: row["insecure_days"] for name, row in summary["schedules"].items()
    }
    assert 0 < risk.shares.insecure_days["secure"] < 6


def test_days_with_and_without_saturation_are_never_mixed(folder, run, few, tmp_path):
    risk = resume(folder, 7)
    summary = json.loads((folder / "summary.json").read_text())
    assert not risk.study.saturation and summary["saturation"] is False
    assert "begun without saturation" in summary["notes"][-1]
    assert not resume(folder, 8).study.saturation

    run(tmp_path / "new", 1)
    assert run(tmp_path / "new", 2, resume=True).study.saturation
    with pytest.raises(evlab.InputError, match="differs in its saturation"):
        run(tmp_path / "new", 3, study=replace(few, saturation=False), resume=True)


def test_a_later_field_changes_a_runs_identity_only_when_it_is_used(few):
    later = make_dataclass(
        "Uncertainty", [("solar", float, 0.0), ("tide", float, 0.0)], bases=(Uncertainty,), frozen=True
    )
    marks = [identity(few, sizes=sizes)["sizes"] for sizes in (Uncertainty(), later(), later(solar=1), later(tide=1))]
    assert marks[0] == marks[1] and len(set(marks)) == 3


@pytest.mark.parametrize("depth", [30, 900, 200_000])
def test_deeply_nested_json_is_refused_wherever_it_is_read(folder, depth, capsys):
    deep = '{"format": 1, "status": "secure", "kind": "risk", "plan": ' + "[" * depth + "]" * depth + "}"
    (folder / "run.json").write_text(deep)
    with pytest.raises(evlab.InputError, match=r"run\.json: is nested more than 20 levels.*leave out --resume"):
        resume(folder, 8)
    (folder / "summary.json").write_text(deep)
    with pytest.raises(evlab.InputError, match=r"summary\.json: is nested more than 20 levels.*another folder"):
        resume(folder, 8)
    with pytest.raises(evlab.InputError, match=r"summary\.json: is nested more than 20 levels"):
        read_result(folder)
    assert main(["check", str(SAVED / "risk.toml"), "--out", str(folder)]) == 2
    assert "summary.json" in capsys.readouterr().err and (folder / "summary.json").read_text() == deep


def test_a_released_operated_run_keeps_its_verdicts_and_gets_its_shortfalls_corrected(tmp_path, monkeypatch):
    monkeypatch.setattr("evlab.risk.report._page", lambda risk, summary: "")
    folder, study = shutil.copytree(SAVED / "operated1", tmp_path / "run"), evlab.load_study(SAVED / "operated.toml")
    earlier = pd.read_csv(folder / "risk.csv")
    with pytest.raises(evlab.InputError, match="already holds 2 days"):
        assess(study, 1, folder=folder, resume=True, operate=True)
    assess(study, 3, folder=folder, resume=True, operate=True)
    now, kept = pd.read_csv(folder / "risk.csv"), [name for name in earlier if "shortfall" not in name]
    pd.testing.assert_frame_equal(now[kept][:2], earlier[kept], check_dtype=False, rtol=1e-4)
    assert len(now) == 3 and (now.operated_shortfall_mwh[:2] > earlier.operated_shortfall_mwh).all()
