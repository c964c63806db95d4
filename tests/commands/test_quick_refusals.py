"""Help, and the refusal of a study file, come before the libraries that take seconds to load."""

import io
import json
import subprocess
import sys

import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pandas._libs.parsers import STR_NA_VALUES

from evlab.commands.cli import COMMANDS
from evlab.errors import InputError
from evlab.readers.studies.parsing import check_keys

GOOD = '[grid]\ncase = "case9"\n[[aggregator]]\nname = "EV1"\nbus = 5\nvehicles = 100\n'
FAULTS = {
    "not valid TOML": GOOD + "=",
    'Did you mean "vehicles"': GOOD + "vehicels = 5",
    "must be at least 1": GOOD.replace("100", "-1"),
    "must be at most 1": GOOD + "[uncertainty]\nload = 2",
    "would be read from a table as": GOOD.replace("EV1", "NA"),
    "not a known time zone": GOOD + 'log = "log.csv"\ntimezone = "Mars"',
    "soc_mean": GOOD + "[fleet]\nsoc_mean = 5",
    "gone.csv: there is no such file": GOOD + '[load]\nprofile = "gone.csv"',
    "gone.m: there is no such file": GOOD.replace("case9", "gone.m"),
    "there is no such study": None,
}
SCRIPT = """
import contextlib, io, json, sys
from evlab.commands.cli import main
answers = []
for words in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.redirect_stdout(said):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
    answers.append([status, said.getvalue()])
slow = {"pandas", "scipy", "numba", "pandapower", "cvxpy", "casadi", "matplotlib"}
print(json.dumps([answers, sorted(slow & set(sys.modules))]))
"""


def answers_and_libraries(commands):
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, json.dumps(commands)]))


def test_the_help_of_every_command_loads_no_slow_library():
    answers, libraries = answers_and_libraries([["--help"], *([name, "--help"] for name in COMMANDS)])
    assert all(status == 0 and said.startswith("usage: evlab") for status, said in answers)
    assert libraries == []


def test_a_refused_study_loads_no_slow_library(tmp_path):
    commands, reasons = [], []
    for number, (reason, text) in enumerate(FAULTS.items()):
        path = tmp_path / f"{number}.toml"
        if text:
            path.write_text(text, encoding="utf-8")
        for words in (["solve"], ["check"], ["risk", "--days", "1"], ["reproduce"]):
            commands.append([*words, str(path), "--out", str(tmp_path / "out")])
            reasons.append(reason)
    answers, libraries = answers_and_libraries(commands)
    for (status, said), reason in zip(answers, reasons, strict=True):
        assert status == 2 and reason in said
    assert libraries == []
    assert not (tmp_path / "out").exists()


PIECES = [*"019.eEd+- _#xé٣,", "inf", "INFINITY", "tRue", "False", "nan", "NAN", "none", *sorted(STR_NA_VALUES)]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join))
@example("1e 1")
@example("1.e-9")
@example("1e")
def test_a_name_is_accepted_exactly_when_pandas_reads_it_back(name):
    tables = {"grid": {"case": "case9"}, "aggregator": [{"name": name, "bus": 5, "vehicles": 1}]}
    plain = bool(name) and name == name.strip() and name[0] not in "+-"
    plain = plain and pd.read_csv(io.StringIO(pd.Series([name]).to_csv(index=False))).iat[0, 0] == name
    try:
        check_keys(tables)
    except InputError:
        assert not plain
    else:
        assert plain
