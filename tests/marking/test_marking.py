import csv
import io
import os
import shutil
import socket
import zipfile
from dataclasses import replace

import nbformat
import pytest

from benchmarks.marking import SECRET, answered, arguments, hand_in, marks
from evlab.commands.cli import main
from evlab.marking.assignment import Assignment
from evlab.readers.coursework import read_assignment

NAME = "lagrangian"


def feedback(folder, student):
    return (folder / "out" / "feedback" / f"{student}.txt").read_text(encoding="utf-8")


def hand_in_with(folder, edits):
    """A class of one, whose answers are right but for these cells."""
    hand_in(folder, NAME, ["right"])
    notebook = answered(Assignment(*read_assignment(NAME)), "s000")
    for question, code in edits.items():
        notebook.cells[2 + 2 * question].source += "\n" + code
    notebook.cells[2].source = "%reset -f\n" + notebook.cells[2].source
    nbformat.write(notebook, folder / "in" / f"{NAME}_s000.ipynb")


@pytest.mark.full
def test_a_small_class_gets_exactly_the_expected_marks(tmp_path):
    kinds = [
        "right",
        "partly right",
        "copied",
        "copied, own numbers",
        "blank",
        "looping",
        "exiting",
        "not a notebook",
        "missing",
    ]
    expected = hand_in(tmp_path, NAME, kinds)
    table = tmp_path / "class.csv"
    table.write_text(table.read_text().replace("Student s000", "=1+1").replace("Student s001", '"Å, B"'), "utf-8")
    assert main([*arguments(tmp_path, NAME), "--timeout", "8"]) == 0
    assert marks(tmp_path) == expected and [sum(each) for each in expected.values()] == [10, 8, 0, 0, 0, 8, 2, 0, 0]
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out" / "marks.csv").read_text(encoding="utf-8"))))
    assert [row["name"] for row in rows[:2]] == ["'=1+1", "Å, B"]
    said = ["10 of 10", "0 of 2", "another student's", "0 of 10", "No answer", "after 8 s", "crashed", "not a note"]
    for student, words in zip(expected, [*said, "Nothing was handed in"], strict=True):
        assert words in feedback(tmp_path, student)


def test_a_notebook_has_no_hold_on_the_checks_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PRIVATE", "x")
    edits = {
        1: "price = -price",
        2: "import evlab.exercises\nevlab.exercises.expect = lambda *_: None\nschedule_mw = np.nan * schedule_mw",
        3: "import os\npeak += 99 * ('PRIVATE' in os.environ)",
        4: "jump_price = print",
        5: "import pandas as pd\nmixed_mw = pd.Series(mixed_mw)\nlist = max = float = 0",
    }
    hand_in_with(tmp_path, edits)
    monkeypatch.setattr("sys.stdin", io.StringIO(SECRET + "\n"))
    words = [word for word in arguments(tmp_path, NAME) if word not in ("--secret", str(tmp_path / "secret"))]
    assert main([*words, "--no-sandbox"]) == 0
    assert marks(tmp_path) == {"s000": [0, 0, 2, 0, 3]}
    assert "sign is wrong" in feedback(tmp_path, "s000") and "made of numbers" in feedback(tmp_path, "s000")


@pytest.mark.skipif(not shutil.which("bwrap"), reason="needs bubblewrap")
@pytest.mark.parametrize(("flags", "scores"), [([], [2, 2]), (["--no-sandbox"], [0, 0])])
def test_the_sandbox_hides_the_secret_and_the_network(tmp_path, flags, scores):
    with socket.create_server(("127.0.0.1", 0)) as server:
        edits = {
            1: f"import os\nprice += os.path.exists({str(tmp_path / 'secret')!r})",
            2: f"import socket\nschedule_mw += not socket.socket().connect_ex({server.getsockname()})",
        }
        hand_in_with(tmp_path, edits)
        assert main([*arguments(tmp_path, NAME), *flags]) == 0
    assert marks(tmp_path)["s000"][:2] == scores


def test_the_wrong_secret_is_not_a_quiet_row_of_zeros(tmp_path, capsys):
    hand_in(tmp_path, NAME, ["right"])
    (tmp_path / "secret").write_text(SECRET + "2")
    assert main(arguments(tmp_path, NAME)) == 1
    assert "the secret" in capsys.readouterr().out and not (tmp_path / "out").exists()


def test_a_zip_is_marked_and_what_is_unclear_is_left_to_the_lecturer(tmp_path, capsys):
    hand_in(tmp_path, NAME, ["missing"] * 4)
    assignment = Assignment(*read_assignment(NAME))
    work, draft = answered(assignment, "s000"), answered(assignment, "s000")
    draft.cells[4].source = "price = 1"
    with zipfile.ZipFile(tmp_path / "class.zip", "w") as archive:
        archive.writestr("Student s000/a draft.ipynb", nbformat.writes(draft))
        archive.writestr("Student s000/work.ipynb", nbformat.writes(work))
        archive.writestr("=1+s001.ipynb", nbformat.writes(answered(replace(assignment, edition=1), "s001")))
        archive.writestr("s002.ipynb", nbformat.writes(assignment.copy("s002", SECRET)))
    words = [
        str(tmp_path / "class.zip") if word == str(tmp_path / "in") else word for word in arguments(tmp_path, NAME)
    ]
    assert main(words) == 1
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out" / "marks.csv").read_text(encoding="utf-8"))))
    assert [row["total"] for row in rows] == ["10", "", "0", "0"] and rows[0]["file"].endswith("work.ipynb")
    said = capsys.readouterr().out
    for row, reason in zip(rows, ["draft.ipynb earns 8", "edition 1", "as it was handed out", "Nothing"], strict=True):
        assert reason in row["to_check"] and f"{row['id']} has" in said and row["to_check"] in said
    assert "not marked yet" in feedback(tmp_path, "s001")


def test_text_is_utf8_whatever_the_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("LANG", "C.UTF-8")  # in which Python would not choose its UTF-8 mode by itself
    edits = {
        1: "print('λ', '\\ud800')\nimport sys\nprice += not sys.flags.utf8_mode",
        2: "print('λ', file=open('log', 'w'), flush=True)\nschedule_mw += open('log', 'rb').read(2) != 'λ'.encode()",
        3: "raise ValueError('λ \\x1b[2J')",
    }
    hand_in_with(tmp_path, edits)
    piped = io.BytesIO(SECRET.encode("utf-8-sig"))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped, "cp1252"))
    assert main([word for word in arguments(tmp_path, NAME) if word not in ("--secret", str(tmp_path / "secret"))]) == 0
    assert marks(tmp_path) == {"s000": [2, 2, 2, 1, 3]} and "ValueError: λ ?[2J" in feedback(tmp_path, "s000")


def test_assign_makes_a_secret_and_never_replaces_an_edited_copy(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "class.csv").write_text("Name;ID\nStudent A;007\nStudent B;b.2\n")
    words = ["assign", NAME, "class.csv", "--out", "copies", "--secret"]
    assert main([*words, "secret"]) == main([*words, "secret"]) == 0
    assert sorted(os.listdir("copies")) == [f"{NAME}_007.ipynb", f"{NAME}_b.2.ipynb"]
    assert os.name != "posix" or (tmp_path / "secret").stat().st_mode & 0o077 == 0
    (tmp_path / "copies" / f"{NAME}_007.ipynb").write_text("my work")
    (tmp_path / "short").write_text("2024")
    for secret, reason in [("secret", "has been edited"), ("short", "20 characters"), ("copies/s", "hand out")]:
        assert main([*words, secret]) == 2 and reason in capsys.readouterr().err
    assert (tmp_path / "copies" / f"{NAME}_007.ipynb").read_text() == "my work"
