import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from evlab.readers.results import read_result
from evlab.writers.result_page import by_limit, render_report


@pytest.fixture
def saved():
    return read_result(Path(__file__).parents[1] / "saved" / "format1")


def section(page, heading):
    return page.split(f"<h2>{heading}</h2>")[1].split("<h2>")[0]


def test_the_grids_violations_stand_apart_from_chargings(saved):
    rows = saved.violations.sort_values("hour").copy()
    rows.loc[rows.hour < 3, ["cause", "waived", "where"]] = ["charging", False, "bus A"]
    rows.loc[rows.hour == 7, ["waived", "where"]] = [False, "bus B"]
    page = render_report(replace(saved, violations=rows))
    headings = ("Violations that charging causes", "The grid's own violations", "Waivers")
    assert [re.findall(r"bus \w", section(page, each)) for each in headings] == [["bus A"], ["bus B"], ["bus 9"]]
    assert "3\u20136, 8\u201323" in section(page, "Waivers")
    cells = re.findall(r'<td class="(\w+)"', next(line for line in page.split("\n") if 'title="4-9"' in line))
    assert cells[:4] + cells[7:8] == ["charging", "charging", "charging", "waived", "grid"]


def test_a_limit_is_shown_at_its_worst_hour():
    rows = pd.DataFrame({"hour": [5, 2, 9], "value": [0.89, 0.85, 0.88], "limit": 0.9})
    rows = rows.assign(outage=["1-2", "2-3", "1-2"], kind="low voltage", where="bus 1")
    shown = ["outage", "value", "hours", "outages"]
    assert by_limit(rows)[shown].values.tolist() == [["1-2", 0.88, [5, 9], 1], ["2-3", 0.85, [2], 1]]
    assert by_limit(rows, per_outage=False)[shown].values.tolist() == [["2-3", 0.85, [2, 5, 9], 2]]


def test_users_text_stays_text_and_the_page_stands_alone(saved):
    text = '"><script>alert(1)</script>'
    tables = {
        name: getattr(saved, name).replace(["EV1", "4-9", "bus 9"], text)
        for name in ("schedule", "security", "violations", "binding")
    }
    page = render_report(replace(saved, summary=saved.summary | {"study": text, "notes": [text]}, **tables))
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<link|src=|url\(|https?:", page)


def test_a_large_grid_keeps_every_outage_in_a_small_page(saved):
    calm = saved.security.query("outage == '6-7'")
    many = calm.loc[calm.index.repeat(1400)].assign(outage=[f"b{at}" for at in range(1400)] * 24)
    page = render_report(replace(saved, security=pd.concat([many, saved.security], ignore_index=True)))
    names = re.findall(r'<th title="([^"]+)"', page)
    assert (names[:2], len(names)) == (["intact", "4-9"], 1403)
    assert len(page) < 400_000
