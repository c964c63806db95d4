import json
import os

import numpy as np
import pandas as pd
import pytest

from evlab.errors import InputError
from evlab.writers.atomic import check_writable, write_csv, write_json, writing_folder


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    for name in ("summary.json", "a.csv", "stale.txt", "mine.txt"):
        (tmp_path / name).write_text("old")
    return tmp_path


def write(folder):
    with writing_folder(folder, stale=["stale.txt"]) as new:
        for name in ("summary.json", "a.csv", "b.csv"):
            (new / name).write_text("new")


def test_replaces_its_own_files_and_no_others(earlier):
    write(earlier)
    assert contents(earlier) == {"summary.json": "new", "a.csv": "new", "b.csv": "new", "mine.txt": "old"}


@pytest.mark.parametrize("after_moving", [False, True])
@pytest.mark.parametrize("step", range(6))
def test_an_interrupt_at_any_move_leaves_the_earlier_result(earlier, monkeypatch, step, after_moving):
    before, replace, calls = contents(earlier), os.replace, iter(range(99))

    def interrupted(source, target):
        stop = next(calls) == step
        if after_moving or not stop:
            replace(source, target)
        if stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(earlier)
    assert contents(earlier) == before


def test_a_failed_or_trial_write_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b")
    with pytest.raises(OSError, match="disk full"), writing_folder(tmp_path / "a" / "b") as new:
        (new / "half.csv").write_text("half")
        raise OSError("disk full")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["mine.txt", "mine.txt/below", "x" * 300])
def test_an_unwritable_folder_is_refused(earlier, name):
    with pytest.raises(InputError, match="cannot be written"):
        check_writable(earlier / name)


def test_a_folder_in_the_way_is_kept(earlier):
    (earlier / "b.csv").mkdir()
    before = contents(earlier)
    with pytest.raises(InputError, match="is a folder"):
        write(earlier)
    assert contents(earlier) == before


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", " @x", "Süd"], "value": [-1.5, np.nan, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text(encoding="utf-8") == "'=name,value\n'=1+1,-1.5\n' @x,\nSüd,2.0\n"


def test_json_is_strict(tmp_path):
    write_json({"a": np.array([1, np.nan]), "b": (np.int64(2), np.inf)}, tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_text()) == {"a": [1, None], "b": [2, None]}
