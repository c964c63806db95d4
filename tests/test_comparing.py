"""`compare`, on two buses whose lines carry 115 MW after an outage, beside 100 MW of load."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evlab
from evlab import InputError
from evlab.commands.cli import main
from tests.resources.cases import BILL_ALONE, DISPATCHED, day, like_vehicles, two_buses

SAVED = Path(__file__).parent / "saved"
TARIFF = {"tariff": {"values": day(100, h0_6=20)}, "objective": BILL_ALONE}


def mw(usual, **spans):
    return day(usual, **spans)[:, None]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return two_buses(tmp_path_factory.mktemp("compare"), rating_mva=115, charging_mw=(10, 4, 25), **TARIFF)


def test_secure_schedules_rank_first_and_one_that_cheats_is_not_ranked(study):
    table = evlab.compare(
        {
            "flat": mw(10),
            "all at night": mw(6, h0_6=22),
            "optimum": evlab.solve(study),
            "too little": mw(5),
            "under its bound": mw(11, h22_24=0, h21_22=9),
        },
        study,
    )
    assert table["rank"].tolist() == [2, 3, 1, pd.NA, pd.NA]
    assert table.status.tolist() == ["secure", "insecure", "secure", "secure", "secure"]
    assert table.broken_states.tolist() == [0, 12, 0, 0, 0]
    assert table.delivered_mwh.tolist() == pytest.approx([240, 240, 240, 120, 240])
    assert table.peak_charging_mw.tolist() == pytest.approx([10, 22, 15, 5, 11], abs=0.05)
    by_hand_usd = np.array([60 * 20 + 180 * 100, 132 * 20 + 108 * 100, 90 * 20 + 150 * 100])
    assert table.bill_usd.iloc[:3].to_numpy() == pytest.approx(by_hand_usd, rel=1e-3)
    assert table.total.iloc[:3].to_numpy() == pytest.approx(by_hand_usd / by_hand_usd[0], rel=1e-3)
    assert "energy" in table.misses["too little"] and "bound" in table.misses["under its bound"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_no_ranked_schedule_beats_the_optimum(study, seed):
    moved = np.random.default_rng(seed).uniform(-3, 4, (24, 1))
    table = evlab.compare({"random": 10 + moved - moved.mean(), "optimum": evlab.solve(study)}, study)
    assert table["rank"].tolist() == [2, 1]


def test_a_result_of_other_weights_is_judged_by_the_studys_total(reference):
    other = evlab.solve(reference, weights=(1, 0, 0))
    table = evlab.compare({"other": other, "own": evlab.solve(reference)}, reference)
    assert table["rank"].tolist() == [2, 1]
    assert table.total["other"] == pytest.approx(evlab.check(reference, other.schedule_mw).objectives.total)


def test_a_secure_result_of_a_stronger_grid_is_not_taken_at_its_word(study, tmp_path):
    strong = evlab.solve(two_buses(tmp_path, charging_mw=(10, 4, 25), **TARIFF))
    assert (strong.status, evlab.compare({"strong": strong}, study).status["strong"]) == ("secure", "insecure")


def test_a_schedule_that_the_vehicles_cannot_follow_is_not_ranked(tmp_path):
    study = two_buses(tmp_path, **like_vehicles(100), objective={"energy": "vehicle"})
    late = np.roll(study.forecast_mw, 15, axis=0)  # they have left by then
    table = evlab.compare({"on arrival": study.forecast_mw, "late": late}, study)
    assert table["rank"].tolist() == [1, pd.NA] and table.delivered_mwh["late"] == pytest.approx(0)


def test_the_cost_is_that_of_the_units(tmp_path):
    study = two_buses(tmp_path, units=[(0, 105, 10), (0, 500, 30)], charging_mw=(5, 0, 25), **DISPATCHED)
    table = evlab.compare({"optimum": evlab.solve(study), "half the day": mw(0, h0_12=10)}, study)
    assert table.cost_usd.tolist() == pytest.approx([24 * 1050, 12 * 1000 + 12 * (1050 + 150)], abs=1)


@pytest.mark.parametrize(
    ("schedules", "said"),
    [
        ({}, "at least one"),
        ([mw(10)], "by name"),
        ({"short": mw(10)[:5]}, '"short": '),
        ({"gap": mw(np.nan)}, '"gap": '),
    ],
)
def test_bad_schedules_are_refused_by_name(study, schedules, said):
    with pytest.raises(InputError, match=said):
        evlab.compare(schedules, study)


def test_the_command_takes_folders_and_tables(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    evlab.solve(study).save("=best")
    pd.DataFrame({"EV": day(5)}).to_csv("mine.csv", index_label="hour")
    for _ in range(2):
        assert main(["compare", "=best", "mine.csv", "--out", "table.csv"]) == 0
    assert "mine.csv is not ranked" in capsys.readouterr().out
    table = pd.read_csv("table.csv", index_col="schedule")
    assert table["rank"].fillna(0).to_dict() == {"'=best": 1, "mine.csv": 0, "uncontrolled": 2}

    for words, said in (
        (["=best", "--out", "mine.csv"], "would be lost"),
        (["mine.csv"], "Add --study"),
        (["=best", "nothing"], "no such folder"),
        ([str(SAVED / "format1")], "did not record its study"),
    ):
        assert main(["compare", *words]) == 2
        assert said in capsys.readouterr().err
    assert pd.read_csv("mine.csv").EV.eq(5).all()


def test_a_folder_from_an_earlier_release_is_compared_on_a_given_study(tmp_path):
    old = shutil.copytree(SAVED / "format1", tmp_path / "old")
    assert main(["compare", str(old), "--study", str(SAVED / "study.toml"), "--out", str(tmp_path / "t.csv")]) == 0
    saved = evlab.readers.results.read_result(old)
    assert pd.read_csv(tmp_path / "t.csv").total[0] == pytest.approx(saved.summary["objectives"]["total"], rel=1e-4)
