import base64
import re
import shutil

import pandas as pd
import pytest

from evlab.commands.cli import main
from evlab.commands.reproduce import _is_bundled
from evlab.readers.bundled import data_dir
from evlab.reproduction import report


def test_the_command_writes_a_whole_folder_and_keeps_names_as_text(tmp_path, capsys):
    study = shutil.copytree(data_dir() / "paper", tmp_path / "study") / "study.toml"
    text = study.read_text(encoding="utf-8").replace('"EV1"', '"<i>$x^$"').replace('"paper"', '"<script>"')
    study.write_text(text.replace("= 280000", "= 20000"), encoding="utf-8")
    out = tmp_path / "out"
    assert main(["reproduce", str(study), "--out", str(out), "--repeats", "1"]) == 0

    figures = [f"fig{number:02d}.{kind}" for number in range(1, 12) for kind in ("pdf", "png")]
    assert sorted(p.name for p in out.iterdir()) == ["claims.csv", *figures, "index.html", "overview.png", "table1.csv"]
    assert all((out / name).read_bytes().startswith(b"%PDF") for name in figures[::2])
    table, claims = pd.read_csv(out / "table1.csv", index_col="objective"), pd.read_csv(out / "claims.csv")
    assert table.voltage.idxmin() == "f1"
    assert table.deviation_published["portfolio"] == 0.03746
    steady = claims[claims.basis != "timing"]
    assert f"Of {len(steady)} claims, {(steady.verdict == 'holds').sum()} hold" in capsys.readouterr().out

    page = (out / "index.html").read_text(encoding="utf-8")
    assert re.findall(r'class="verdict \w+">([^<]+)', page) == claims.verdict.to_list()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    pictures = [base64.b64decode(each) for each in re.findall(r'base64,([^"]+)', page)]
    assert pictures == [(out / name).read_bytes() for name in ["overview.png", *figures[1::2]]]
    assert "<script>" not in page and "<i>$x" not in page and "&lt;i&gt;$x^$ " in page
    assert "calibrated" not in page  # this is the user's study


def test_only_the_bundled_study_is_called_calibrated(tmp_path):
    assert _is_bundled("paper") and _is_bundled(str(data_dir() / "paper" / "study.toml"))
    assert not _is_bundled(str(tmp_path / "paper"))


def test_a_failed_run_leaves_earlier_results_whole(runs, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    (tmp_path / "claims.csv").write_text("earlier", encoding="utf-8")
    monkeypatch.setattr(report, "save_overview", interrupted)
    with pytest.raises(KeyboardInterrupt):
        report.write_reproduction(runs, tmp_path)
    assert {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()} == {"claims.csv": "earlier"}


def test_a_missing_study_is_bad_input(tmp_path, capsys):
    assert main(["reproduce", str(tmp_path / "none.toml"), "--out", str(tmp_path / "out")]) == 2
    assert "no such study" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
