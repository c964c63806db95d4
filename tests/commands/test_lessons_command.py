from evlab.commands import lessons
from evlab.commands.cli import main
from evlab.readers.bundled import notebooks_dir


def test_copies_the_lessons_and_keeps_an_edited_one(tmp_path, capsys):
    assert main(["lessons", str(tmp_path)]) == 0
    assert {p.name for p in tmp_path.glob("*.ipynb")} == {p.name for p in notebooks_dir().glob("*.ipynb")}
    (tmp_path / "01_grid.ipynb").write_bytes(b"my answers")
    (tmp_path / "02_forecast.ipynb").unlink()

    assert main(["lessons", str(tmp_path)]) == 0
    assert (tmp_path / "01_grid.ipynb").read_bytes() == b"my answers"
    assert (tmp_path / "02_forecast.ipynb").read_bytes() == (notebooks_dir() / "02_forecast.ipynb").read_bytes()
    said = capsys.readouterr().out
    assert said.count("Kept your") == 1 and "Kept your 01_grid.ipynb" in said


def test_copies_sample_files_but_not_checkpoints(tmp_path, monkeypatch):
    for name in ("01_a.ipynb", "samples/log.csv", ".ipynb_checkpoints/01_a.ipynb"):
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "source" / name).write_bytes(b"x")
    monkeypatch.setattr(lessons, "notebooks_dir", lambda: tmp_path / "source")
    assert main(["lessons", str(tmp_path / "copy")]) == 0
    assert sorted(path.name for path in (tmp_path / "copy").rglob("*")) == ["01_a.ipynb", "log.csv", "samples"]


def test_refuses_a_file_and_the_originals(tmp_path, capsys):
    (tmp_path / "taken").write_bytes(b"mine")
    assert main(["lessons", str(tmp_path / "taken")]) == 2
    assert main(["lessons", str(notebooks_dir())]) == 2
    assert capsys.readouterr().err.count("Choose another") == 2


def test_open_starts_jupyterlab_on_lesson_1_and_not_the_primer(tmp_path, monkeypatch):
    (tmp_path / "source").mkdir()
    for name in ("00_primer.ipynb", "01_grid.ipynb"):
        (tmp_path / "source" / name).write_bytes(b"x")
    started = []
    monkeypatch.setattr(lessons, "notebooks_dir", lambda: tmp_path / "source")
    monkeypatch.setattr(lessons.os, "execv", lambda _, words: None)
    monkeypatch.setattr(lessons.subprocess, "call", lambda words: started.extend(words) or 0)
    assert main(["lessons", str(tmp_path / "copy"), "--open"]) == 0
    assert started[1:] == ["-m", "jupyterlab", str(tmp_path / "copy"), "--LabApp.default_url=/lab/tree/01_grid.ipynb"]
