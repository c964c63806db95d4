"""Each how-to page is run as it is printed, from top to bottom, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from evlab.commands.cli import main

PAGES = sorted((Path(__file__).parents[1] / "docs" / "how-to").glob("*.md"))


@pytest.mark.full
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"(.*?)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M), {}
    assert "text" in [kind for _, kind, _ in blocks]
    for prose, kind, code in blocks:
        if kind == "python":
            exec(code, names)
        elif kind == "sh":
            for program, *words in map(shlex.split, code.splitlines()):
                assert (program, main(words)) == ("evlab", 0)
        elif kind == "text":
            printed = " ".join(capsys.readouterr().out.split())
            assert [line for line in code.splitlines() if " ".join(line.split()) not in printed] == [], printed
        else:  # a file, which the prose above it names
            Path(re.findall(rf"`(\S+\.{kind})`", prose)[-1]).write_text(code, encoding="utf-8")
