"""A result folder records its study."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import evlab
from evlab import InputError
from evlab.commands.cli import main
from evlab.identity import identity
from evlab.objectives import with_scales
from evlab.readers.results import read_result
from evlab.readers.studies import record
from tests.resources.cases import BILL_ALONE, DISPATCHED, day, like_vehicles, two_buses

SAVED = Path(__file__).parents[1] / "saved"
TARIFF = {"tariff": {"values": day(100, h0_6=20)}, "objective": BILL_ALONE}
STUDIES = {
    "a table": {},
    "vehicles on a short day": like_vehicles(50)
    | {"time": {"start": "2020-03-29", "timezone": "Europe/Oslo", "step_minutes": 30}},
    "discharge": like_vehicles(50, v2g_share=1) | TARIFF,
    "units, a farm and a battery": DISPATCHED
    | {
        "solar": [{"bus": 2, "capacity_mw": 50, "values": day(0, h10_14=1), "curtail": True}],
        "storage": [{"name": "B", "bus": 2, "power_mw": 5, "energy_mwh": 10}],
        "security": {"waive": True},
    },
}


@pytest.fixture
def saved(tmp_path):
    evlab.check(two_buses(tmp_path)).save(tmp_path / "result")
    return tmp_path / "result"


@pytest.mark.parametrize("keys", STUDIES.values(), ids=STUDIES)
def test_a_result_is_solved_again_without_its_input_files(tmp_path, keys):
    study = two_buses(tmp_path, charging_mw=(10, 5, 20), **keys)
    first = evlab.solve(study)
    first.save(tmp_path / "result")
    for name in ("study.toml", "grid.m", "ev.csv"):
        (tmp_path / name).unlink()
    again = evlab.load_study(tmp_path / "result")
    assert identity(with_scales(again)) == identity(with_scales(study))
    assert evlab.solve(again).schedule_mw == pytest.approx(first.schedule_mw, abs=1e-6)


def test_a_saved_record_opens_as_the_study_that_made_it(tmp_path):
    """The file is never made again: every later release must open it."""
    keys = STUDIES["discharge"] | STUDIES["units, a farm and a battery"] | STUDIES["vehicles on a short day"]
    keys |= like_vehicles(50, v2g_share=1) | {"wind": [{"bus": 2, "capacity_mw": 9, "values": [0.5] * 24}]}
    study, saved = two_buses(tmp_path, **keys), evlab.load_study(SAVED / "record1" / "recorded_study.zip")
    assert identity(with_scales(saved)).keys() == identity(with_scales(study)).keys()
    assert evlab.check(saved).objectives.cost == pytest.approx(evlab.check(study).objectives.cost)


def test_changes_in_python_and_arguments_of_the_solve_are_recorded(reference, tmp_path):
    weaker = replace(reference, net=evlab.changes.with_ratings(reference.net, {"2-3": 650}))
    first = evlab.solve(weaker, weights=(1, 0, 0.1), energy="aggregator")
    first.save(tmp_path / "first")
    main(["solve", str(tmp_path / "first"), "--out", str(tmp_path / "again")])
    again = read_result(tmp_path / "again")
    assert again.status == first.status and again.schedule_mw == pytest.approx(first.schedule_mw, abs=1e-3)


def test_new_weights_give_what_the_studys_own_file_would(tmp_path):
    study = two_buses(tmp_path, charging_mw=(10, 5, 20), load={"values": day(1, h17_21=2)})
    evlab.solve(study).save(tmp_path / "result")
    again = evlab.solve(evlab.load_study(tmp_path / "result", weights=(0, 1, 0.01)))
    assert again.objectives.total == pytest.approx(evlab.solve(study, weights=(0, 1, 0.01)).objectives.total)


def test_a_constraint_from_python_is_not_lost_in_silence(tmp_path):
    result = evlab.solve(two_buses(tmp_path), extra=lambda problem: problem.require(problem.charging_mw <= 15))
    result.save(tmp_path / "result")
    assert any(
        note.startswith("Warning:") and "left out" in note for note in evlab.load_study(tmp_path / "result").notes
    )


def test_what_cannot_be_solved_again_says_so(saved):
    with pytest.raises(InputError, match="only the weights of a recorded study"):
        evlab.load_study(saved, seed=1)
    with pytest.raises(InputError, match="did not record its study"):
        evlab.load_study(SAVED / "format1")


def pickled():
    np.save(file := io.BytesIO(), np.array([print], object))
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("study.json", lambda text: text[: len(text) // 2]),
        ("study.json", lambda text: json.dumps(json.loads(text) | {"kind": "os.system"})),
        ("study.json", lambda text: json.dumps(json.loads(text) | {"new_field": 1})),
        ("study.json", lambda _: "[]"),
        ("study/load_factor.npy", lambda _: pickled()),
        ("study/load_factor.npy", lambda data: data[:-8]),
    ],
)
def test_a_damaged_record_is_refused(saved, name, edit):
    with zipfile.ZipFile(path := saved / "recorded_study.zip") as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for each, data in (members | {name: edit(members[name])}).items():
            archive.writestr(each, data)
    with pytest.raises(InputError, match=r"recorded_study\.zip: is damaged"):
        evlab.load_study(saved)


def test_a_record_past_the_limit_is_neither_read_nor_written(saved, monkeypatch):
    study = evlab.load_study(saved)
    monkeypatch.setattr(record, "MAX_RECORD_BYTES", 100)
    monkeypatch.setattr("evlab.writers.study_record.MAX_RECORD_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        evlab.load_study(saved)
    evlab.check(study).save(saved)
    assert not (saved / "recorded_study.zip").exists()
    assert any("is not recorded" in note for note in read_result(saved).summary["notes"])
