import json

import pytest

from evlab.commands.cli import main
from evlab.readers.schedules import read_forecast_table

LOG = "a,b,c\n2024-05-20 23:00,2024-05-21 07:00,14\n2024-05-21 12:00,2024-05-21 12:30,20\n2024-05-21 13:00,,3\n"
COLUMNS = ["--arrival", "a", "--departure", "b", "--energy", "c"]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return lambda *flags: main(["forecast", str(tmp_path / "log.csv"), "--out", str(tmp_path / "out"), *flags])


def test_the_folder_accounts_for_every_row_and_a_study_can_read_it(run, tmp_path, capsys):
    assert run(*COLUMNS, "--vehicles", "1000", "--charger-kw", "3.5", "--flexibility", "0.2") == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [summary[key] for key in ("rows", "used", "energy_kwh", "skipped")] == [3, 2, 34, {"no departure": 1}]
    assert (tmp_path / "out" / "skipped.csv").read_text() == "line,reason,energy_kwh\n4,no departure,3.0\n"
    forecast = read_forecast_table(tmp_path / "out" / "forecast.csv", "any name")
    assert forecast.forecast_mw[[23, 0, 1, 2, 3, 12]] == pytest.approx([1.75, 1.75, 1.75, 1.75, 0, 10])
    assert forecast.min_mw == pytest.approx(0.8 * forecast.forecast_mw)
    assert "used 2 of 3 rows" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--arrival"),
        ([*COLUMNS, "--timezone", "Mars"], "--timezone Mars"),
        ([*COLUMNS, "--charger-kw", "nan"], "--charger-kw"),
        ([*COLUMNS, "--encoding", "rot13"], "--encoding"),
        ([*COLUMNS, "--vehicles", "0"], "out of range"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, capsys, flags, message):
    assert run(*flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_log_itself_is_never_replaced(tmp_path):
    (tmp_path / "forecast.csv").write_text(LOG)
    assert main(["forecast", str(tmp_path / "forecast.csv"), "--out", str(tmp_path), *COLUMNS]) == 2
    assert (tmp_path / "forecast.csv").read_text() == LOG
