import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psutil
import pytest

from evlab.commands.cli import main
from evlab.risk import assess


@pytest.fixture
def study(tmp_path):
    """The reference study with three outages."""
    path = Path(shutil.copytree(Path(__file__).parents[1] / "reference", tmp_path / "study")) / "study.toml"
    with path.open("a", encoding="utf-8") as file:
        file.write('\n[security]\noutages = ["2-3", "15-16", "26-27"]\n')
    return path


@pytest.mark.full
def test_a_killed_run_leaves_no_workers_and_is_resumed(study, tmp_path, capsys):
    words, partial = ["risk", str(study), "--seed", "4", "--out"], tmp_path / "cut" / "risk.partial.csv"
    command = [sys.executable, "-m", "evlab", *words, str(partial.parent), "--days", "100000", "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + 300
            while not (partial.exists() and partial.read_bytes().count(b"\n") > 1):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.02)
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    deadline = time.monotonic() + 60
    while any(map(is_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.1)

    kept = partial.read_bytes().count(b"\n") - 1
    ending = ["--days", str(kept + 7), "--workers", "1"]
    assert main([*words, str(partial.parent), *ending, "--resume"]) == 0
    shown = capsys.readouterr()
    assert f"carrying on from {kept} finished days" in shown.err
    assert "Assumed errors" in shown.out
    assert main([*words, str(tmp_path / "whole"), *ending]) == 0
    assert (tmp_path / "cut" / "risk.csv").read_bytes() == (tmp_path / "whole" / "risk.csv").read_bytes()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_margin_curve_is_written_and_printed(study, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["risk", str(study), "--days", "6", "--workers", "1", "--margin-step", "0.008,0", f"--out={out}"]) == 0
    curve = pd.read_csv(out / "margins.csv")
    beyond = json.loads((out / "summary.json").read_text(encoding="utf-8"))["margin_curve"]["no_schedule_at"]
    assert curve.vm_pu.max() + 0.0005 == pytest.approx(beyond["vm_pu"])
    assert curve.chosen.sum() == 1
    assert "The curve ends at 0.01 pu" in capsys.readouterr().out
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("src=") == page.count('src="data:image/png') == 2


def test_a_study_with_no_schedule_is_judged_and_exits_1(study, tmp_path, capsys):
    with study.open("a", encoding="utf-8") as file:
        file.write("margins = { vm_pu = 0.02 }\n")
    assert main(["risk", str(study), "--days", "1", "--workers", "1", "--out", str(tmp_path / "out")]) == 1
    assert '"secure" ended as infeasible' in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "out" / "risk.csv")) == 1


def test_names_stay_text(few, tmp_path):
    names = [f'=<b>"{name}",\n\u00e9' for name in few.grid.branch_names]
    study = replace(few, name="<script>", grid=replace(few.grid, branch_names=names))
    for days in (2, 3):
        assess(study, days, schedules={"forecast": few.forecast_mw}, folder=tmp_path, resume=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "<b>" not in page
    assert pd.read_csv(tmp_path / "risk.csv").forecast_worst_state.str.match(r'hour \d+ with =<b>"').sum() == 3
    assert pd.read_csv(tmp_path / "states.csv").query("element != 'none'").outage.str.startswith("'=").all()


@pytest.mark.parametrize(
    "words", ["--days 0", "--days 1e3", "--days 1000001", "--workers -2", "--seed x", "--margin-step 0.002"]
)
def test_bad_numbers_exit_2(words, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["risk", "paper", "--days", "1", "--out", str(tmp_path), *words.split()])
    assert f"argument {words.split()[0]}: give " in capsys.readouterr().err
