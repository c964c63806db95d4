"""`evlab host`, its folder, its workers and resuming."""

import json

import pandas as pd
import pytest

from evlab.commands.cli import main
from evlab.hosting import host, search
from evlab.readers.results import read_result
from evlab.writers.journal import Journal


@pytest.fixture
def run(evening, tmp_path):
    """The study has 15 MW of room on 1 January, and 30 MW on the 2nd."""
    evening(tmp_path)
    load = pd.Series([1.0] * 24 + [0.85] * 24, pd.date_range("2020-01-01", periods=48, freq="h"), name="share")
    load.to_csv(tmp_path / "load.csv", index_label="time")
    with (tmp_path / "study.toml").open("a") as file:
        file.write('[time]\nstart = 2020-01-01\n[load]\nprofile = "load.csv"\n')
    return lambda out, *words: main(["host", str(tmp_path), "--out", str(tmp_path / out), "--workers", "1", *words])


def test_the_folder_has_the_capacities_and_a_secure_day_at_each(run, tmp_path, capsys):
    assert run("out", "--buses", "all", "--days", "2020-01-02,2020-01-01") == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["hosting"] == summary["by_day"]["2020-01-01"] == summary["by_bus"]["2"]
    assert [each["uncontrolled"] for each in summary["by_day"].values()] == pytest.approx([3, 1.5], rel=0.01)
    assert len(pd.read_csv(tmp_path / "out" / "hosting.csv")) == 12
    for charging, multiple in summary["hosting"].items():
        saved = read_result(tmp_path / "out" / charging)
        assert saved.status == "secure" and saved.schedule_mw.sum() == pytest.approx(240 * multiple, abs=0.01)
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("data:image/png") == 2
    assert "12/12" in capsys.readouterr().err


def test_a_grid_that_hosts_none_exits_with_1(run, evening, tmp_path):
    evening(tmp_path, rating_mva=80)
    assert run("out") == 1
    assert read_result(tmp_path / "out" / "scheduled").status == "insecure"


def test_an_interrupted_run_keeps_the_earlier_result_and_resumes(run, tmp_path, monkeypatch, capsys):
    assert run("whole", "--buses", "2") == run("out") == 0
    earlier, append = (tmp_path / "out" / "summary.json").read_bytes(), Journal.append

    def interrupted(journal, lines):
        if lines[0].startswith(",2,scheduled"):
            raise KeyboardInterrupt
        append(journal, lines)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", interrupted)
        assert run("out", "--buses", "2") == 130
    assert "--resume" in capsys.readouterr().err and (tmp_path / "out" / "summary.json").read_bytes() == earlier
    assert run("out", "--buses", "1", "--resume") == 2

    with (tmp_path / "out" / "hosting.partial.csv").open("a") as file:
        file.write(",2,scheduled,9")  # a torn line
    searched, original = [], search.search
    monkeypatch.setattr(search, "search", lambda *task: searched.append(task[1:]) or original(*task))
    assert run("out", "--buses", "2", "--resume") == 0
    assert len(searched) == 1
    assert (tmp_path / "out" / "hosting.csv").read_bytes() == (tmp_path / "whole" / "hosting.csv").read_bytes()


@pytest.mark.parametrize(
    ("words", "said"),
    [(["--buses", "9"], "9"), (["--days", "2020-03-01"], "--days 2020-03-01"), (["--energy", "vehicle"], "table")],
)
def test_bad_options_write_nothing(run, tmp_path, capsys, words, said):
    assert run("out", *words) == 2
    assert said in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_days_are_refused_where_the_date_changes_nothing(run, evening, tmp_path, capsys):
    evening(tmp_path)
    assert run("out", "--days", "2020-01-01,2020-01-02") == 2
    assert "the same on all these days" in capsys.readouterr().err


def test_a_days_name_stays_text(evening, tmp_path):
    name = '=1+1, "<i>"'
    hosting = host({name: evening(tmp_path)}, folder=tmp_path / "out")
    assert hosting.by_day.index.tolist() == [name]
    assert set(pd.read_csv(tmp_path / "out" / "hosting.csv").day) == {f"'{name}"}
    assert "<i>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.full
def test_one_worker_two_and_dask_agree(reference):
    distributed = pytest.importorskip("distributed")
    alone = host(reference).searches
    pd.testing.assert_frame_equal(host(reference, workers=2).searches, alone, check_exact=True)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        on_dask = host(reference, scheduler=cluster.scheduler_address).searches
    pd.testing.assert_frame_equal(on_dask, alone, check_exact=True)
