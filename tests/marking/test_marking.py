import csv
import io
import os
import shutil
import socket

import nbformat
import pytest

from benchmarks.marking import SECRET, answered, arguments, hand_in, marks
from evlab.commands.cli import main
from evlab.errors import InputError
from evlab.marking.assignment import Assignment
from evlab.readers.coursework import find_submissions, read_assignment, read_class, read_code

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
    assert "the secret" in capsys.readouterr().out and marks(tmp_path) == {"s000": [0] * 5}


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


@pytest.mark.parametrize(
    ("text", "reason"),
    [("id,name\na1,A\nA1,B\n", "line 3.*twice"), ("id,name\n../a,A\n", "line 2.*no id"), ("who,name\na,A\n", '"id"')],
)
def test_a_bad_class_list_is_refused(tmp_path, text, reason):
    (tmp_path / "class.csv").write_text(text)
    with pytest.raises(InputError, match=reason):
        read_class(tmp_path / "class.csv")


def test_a_file_belongs_to_the_first_id_in_its_path(tmp_path):
    names = ["s1/work_s10.ipynb", "s1/a.pdf", "late_S10_88_work.ipynb", "s1-b.ipynb", "s100.ipynb", ".old/s2.ipynb"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("")
    found, strays = find_submissions(tmp_path, ["s1", "s10", "s1-b", "s2"], "work")
    paths = [tmp_path / name for name in names]
    assert found == {"s1": paths[:2], "s10": [paths[2]], "s1-b": [paths[3]], "s2": []} and strays == [paths[4]]


@pytest.mark.parametrize(
    "data", [b"", b"[]", b'{"cells": 3}', b'{"cells": [{}]}', b"\0\xff\1" * 9, b"[" * 10**5], ids=len
)
def test_what_is_not_a_notebook_is_an_input_error(tmp_path, data):
    (tmp_path / "a.ipynb").write_bytes(data)
    with pytest.raises(InputError):
        read_code(tmp_path / "a.ipynb")
