import os
import re
import shutil
import subprocess

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from evlab.commands.cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
REPORT = """<script>
const begin = start;
start = async () => {
  await begin();
  const sizes = all(deck, "main").map(m => Math.max(m.scrollHeight - m.clientHeight, m.scrollWidth - m.clientWidth));
  const zooms = all(deck, "main > *").map(block => block.style.zoom || 1);
  const slides = all(deck, "section").map(each => each.firstChild.textContent + ">" + each.children[1].textContent);
  const found = [Math.max(...sizes), Math.min(...zooms), all(deck, "svg").length, ...slides];
  document.documentElement.textContent = found.join("|");
};
</script>"""


def test_bad_notebooks_are_refused(tmp_path, capsys):
    for text in ("words", "[]", '{"nbformat": 4, "cells": 1}'):
        (tmp_path / "a.ipynb").write_text(text)
        assert main(["slides", str(tmp_path / "a.ipynb"), "--out", str(tmp_path / "out")]) == 2
        assert "is not a notebook" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_breaks_a_long_notebook_up_and_loses_nothing(tmp_path):
    cells = [
        new_markdown_cell("# Title\n\nSee $x_1^2$.\n\n## Long\n\n" + "".join(f"- item{n}.\n" for n in range(40))),
        new_code_cell("\n".join(f"item{n}.x" for n in range(40, 100)), outputs=[new_output("stream", text="item100.")]),
        new_markdown_cell("|a|\n|-|\n" + "".join(f"|item{n}.|\n" for n in range(101, 150))),
        new_code_cell("plt.subplots()"),
        new_markdown_cell("## Task\n\nWhy?\n\n<details>\n<summary>Solution</summary>\n\nBecause.\n\n</details>"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "a.ipynb")
    assert main(["slides", str(tmp_path / "a.ipynb"), "--out", str(tmp_path)]) == 0
    page = tmp_path / "a.html"
    page.write_text(page.read_text(encoding="utf-8") + REPORT, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --virtual-time-budget=20000 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [CHROMIUM, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=200).stdout
    over, zoom, formulas, *slides = re.search(r"<html[^>]*>(.*)</html>", shown, re.S)[1].replace("&gt;", ">").split("|")
    assert (over, formulas) == ("0", "1") and float(zoom) > 0.85
    assert re.findall(r"item(\d+)\.", "".join(slides)) == [str(n) for n in range(150)]
    assert slides[-2:] == ["Task>Why?", "Task: solution>Because."] and "plt" not in "".join(slides)
