import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from evlab import api
from evlab.commands.cli import COMMANDS, main
from evlab.readers.results import read_result

REFERENCE = Path(__file__).parents[1] / "reference"
SMALL = Path(__file__).parents[1] / "saved" / "study.toml"


def run(*words):
    return main([str(word) for word in words])


def test_help_loads_no_heavy_library():
    code = """if True:
        import contextlib, sys
        from evlab.commands.cli import main
        for words in (["-h"], ["solve", "-h"], ["check", "-h"], ["new", "-h"]):
            with contextlib.suppress(SystemExit):
                main(words)
        print(sorted({"numpy", "pandas", "pandapower"} & set(sys.modules)))"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.endswith("[]\n") and all(name in printed for name in COMMANDS)


def test_version_as_a_module():
    done = subprocess.run([sys.executable, "-m", "evlab", "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"evlab {version('evlab')}\n"


def test_solve_then_check_its_schedule(tmp_path, capsys):
    assert run("solve", REFERENCE, "--out", tmp_path / "a") == 0
    assert read_result(tmp_path / "a").summary["objectives"]["total"] == pytest.approx(0.723753, abs=1e-5)
    assert "All 864 states keep their limits." in capsys.readouterr().out
    assert run("check", REFERENCE, "--schedule", tmp_path / "a" / "schedule.csv", "--out", tmp_path / "b") == 0
    assert run("check", REFERENCE, "--schedule", tmp_path / "a" / "schedule.csv", "--out", tmp_path / "a") == 2


@pytest.mark.parametrize(
    ("words", "exit_status", "status"),
    [
        (["check"], 1, "insecure"),
        (["solve", "--no-security"], 0, "insecure"),
        (["solve", "--max-iterations", "1"], 1, "not_converged"),
    ],
)
def test_exit_status(tmp_path, words, exit_status, status):
    assert run(*words, REFERENCE, "--out", tmp_path) == exit_status
    assert read_result(tmp_path).status == status


def test_a_solve_that_stops_says_why_once(tmp_path, capsys):
    assert run("solve", SMALL, "--time-limit", 1e-9, "--out", tmp_path) == 1
    assert capsys.readouterr().out.count("stopped at its time limit") == 1


@pytest.mark.parametrize(("method", "table"), [("ipopt", ""), ("benders", "[generation]"), ("direct", "[generation]")])
def test_the_method_that_ran_is_named(tmp_path, capsys, method, table):
    (tmp_path / "study.toml").write_text(f"{SMALL.read_text()}\n{table}")
    assert run("solve", tmp_path, "--method", method, "--out", tmp_path / "out") == 0
    assert read_result(tmp_path / "out").summary["method"] == "ipopt" and "ipopt, total" in capsys.readouterr().out


def test_no_schedule_still_writes_the_folder_and_blames_the_grid(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(SMALL.read_text().replace("waive = true", ""))
    assert run("solve", tmp_path, "--out", tmp_path / "out") == 1
    assert read_result(tmp_path / "out").status == "infeasible"
    assert "waive = true" in capsys.readouterr().out


def test_flags_reach_the_result(tmp_path):
    flags = ["--weights", "1,0,2", "--seed", "4", "--method", "direct", "--energy", "aggregator"]
    assert run("solve", SMALL, "--out", tmp_path, *flags) == 0
    summary = read_result(tmp_path).summary
    assert [summary[key] for key in ("weights", "seed", "method", "energy")] == [[1, 0, 2], 4, "direct", "aggregator"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gone.toml"], "no such study"),
        ([SMALL, "--weights", "nan,1,1"], "finite"),
        ([REFERENCE, "--energy", "vehicle"], "needs vehicles"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(tmp_path, capsys, words, message):
    assert run("solve", *words, "--out", tmp_path / "out") == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("[")]  # less progress
    assert message in line and not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_refused_before_the_study_is_read(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert run("solve", "gone.toml", "--out", tmp_path / "file") == 2
    assert "cannot be written" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyboardInterrupt(), 130, "interrupted"), (OSError(28, "No space"), 2, "No space")],
)
def test_trouble_midway_has_no_traceback(tmp_path, capsys, monkeypatch, error, status, message):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(api, "solve", fail)
    assert run("solve", SMALL, "--out", tmp_path) == status
    assert capsys.readouterr().err.endswith(f"evlab: {message}.\n")
