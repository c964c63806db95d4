from dataclasses import replace

import pytest

from evlab import InputError
from evlab.risk import day_table
from evlab.study import Uncertainty
from evlab.writers.journal import Journal
from evlab.writers.run_folder import claimed


@pytest.fixture
def interrupt(run, monkeypatch):
    """Run until six more days are written, then press Ctrl-C."""

    def interrupt(folder, **options):
        append, written = Journal.append, []

        def stopping(journal, lines):
            if len(written) >= 6:
                raise KeyboardInterrupt
            append(journal, lines)
            written.extend(line for line in lines if line[0].isdigit())

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Journal, "append", stopping)
            run(folder, **options)

    return interrupt


@pytest.fixture
def computed(monkeypatch):
    days, lines = [], day_table.lines
    monkeypatch.setattr(day_table, "lines", lambda job, task: days.extend(task) or lines(job, task))
    return days


@pytest.mark.parametrize(
    ("damage", "kept"),
    [
        (lambda text: text, 6),
        (lambda text: text[:-1], 5),
        (lambda text: text + b"6,insecure,3", 6),
        (lambda text: text + b"\xe2\x82\0\0\n", 6),
        (lambda text: text.replace(b"\n3,insecure", b"\n3,secure"), 3),
    ],
    ids=["whole", "no newline", "torn", "rubbish", "edited"],
)
def test_resuming_gives_the_same_files_and_runs_only_the_missing_days(
    run, interrupt, files, computed, tmp_path, damage, kept
):
    run(tmp_path / "whole", 10)
    interrupt(tmp_path / "cut", days=10)
    partial = tmp_path / "cut" / "risk.partial.csv"
    partial.write_bytes(damage(partial.read_bytes()))
    computed.clear()
    run(tmp_path / "cut", 10, resume=True)
    assert files(tmp_path / "cut") == files(tmp_path / "whole")
    assert computed == list(range(kept - 1, 10))  # the last kept day is run again, as a check


def test_a_complete_result_can_be_extended_and_stays_whole_meanwhile(run, interrupt, files, tmp_path):
    run(tmp_path / "whole", 15)
    run(tmp_path / "out", 5, resume=True)  # nothing to carry on from
    earlier = files(tmp_path / "out")
    interrupt(tmp_path / "out", days=15, resume=True)
    assert files(tmp_path / "out").items() > earlier.items()
    run(tmp_path / "out", 15, resume=True)
    assert files(tmp_path / "out") == files(tmp_path / "whole")


def test_an_interrupted_run_neither_spoils_a_result_nor_is_lost_to_a_new_run(run, interrupt, files, tmp_path):
    run(tmp_path, 4)
    earlier = files(tmp_path)
    interrupt(tmp_path, seed=2)
    both = files(tmp_path)
    assert both.items() > earlier.items()
    with pytest.raises(InputError, match="Add --resume"):
        run(tmp_path, seed=2)
    assert files(tmp_path) == both
    (tmp_path / "risk.partial.csv").unlink()
    run(tmp_path, 4)
    assert files(tmp_path) == earlier


@pytest.mark.parametrize("complete", [False, True])
def test_another_study_or_seed_is_not_resumed(run, interrupt, files, few, tmp_path, complete):
    (run if complete else interrupt)(tmp_path, days=8)
    before = files(tmp_path)
    changes = {
        r"seed \(it was 1\)": {"seed": 2},
        "uncertainty": {"study": replace(few, uncertainty=Uncertainty(load=0.021))},
        "load_factor": {"study": replace(few, load_factor=few.load_factor * 1.00001)},
        "grid": {"study": replace(few, grid=replace(few.grid, min_vm_pu=few.grid.min_vm_pu + 0.001))},
        "weights": {"study": replace(few, weights=(1, 0, 0))},
        "schedules": {"schedules": {"forecast": few.forecast_mw, "least": few.max_mw}},
        "already holds": {"days": 3},
    }
    for words, options in changes.items():
        with pytest.raises(InputError, match=words):
            run(tmp_path, resume=True, **options)
    assert files(tmp_path) == before


def test_changed_files_or_code_are_not_resumed(run, tmp_path, monkeypatch):
    run(tmp_path, 4)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="comes out differently"):
        patch.setattr("evlab.uncertainty.days._STREAM", 8)
        run(tmp_path, resume=True)
    (tmp_path / "risk.csv").write_bytes((tmp_path / "risk.csv").read_bytes().replace(b"0.8", b"0.9"))
    with pytest.raises(InputError, match="was changed"):
        run(tmp_path, resume=True)
    (tmp_path / "run.json").write_text("[]", encoding="utf-8")
    with pytest.raises(InputError, match="damaged"):
        run(tmp_path, resume=True)


@pytest.mark.parametrize("name", ["summary.json", "risk.csv"])
def test_files_of_another_kind_are_not_replaced(run, files, tmp_path, name):
    (tmp_path / name).write_bytes(b'{"format": 1, "status": "secure"}')
    with pytest.raises(InputError, match="would be lost"):
        run(tmp_path)
    assert files(tmp_path) == {name: b'{"format": 1, "status": "secure"}'}


def test_two_runs_cannot_share_a_folder(run, tmp_path):
    with claimed(tmp_path), pytest.raises(InputError, match="another run"):
        run(tmp_path)
