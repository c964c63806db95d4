import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.readers.results import read_result
from evlab.readers.schedules import read_schedule
from evlab.writers import generation_files
from evlab.writers.charts import Axis
from evlab.writers.result_folder import write_result
from evlab.writers.result_page import render_report
from tests.generation.cases import small_study

STARTS = "unit,hot_start_usd,cold_start_usd\n1#2,70,70\n1#3,70,70\n"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return evlab.solve(small_study(tmp_path_factory.mktemp("study"), table=STARTS, shape=[0.5] * 6 + [1.0] * 18))


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("result"))
    return folder


def test_the_page_gives_the_cost_the_hours_and_the_prices_worked_by_hand(result, folder):
    """Unit 1 alone gives 110 MW at night, at 10 + 0.02 * 110 $/MWh. At the peak it is full, and the next gives 60."""
    page, saved = (folder / "report.html").read_text(encoding="utf-8"), read_result(folder)
    prices = saved.schedule.usd_per_mwh
    assert [prices[0], prices[12]] == pytest.approx([12.2, 22.4], abs=0.01)
    assert result.prices.EV.tolist() == prices.tolist()
    assert "from $12.20 to $22.40" in page and re.search(r"and \$70 for\s+1 start\.", page)
    assert f"The day costs ${result.objectives.cost:,.0f}" in page
    spells = re.findall(r'class="(on|off)" colspan="(\d+)"', next(x for x in page.split("\n") if "<th>1#2<" in x))
    assert spells[0] == ("off", "6") and spells[1][0] == "on"
    assert read_schedule(folder / "schedule.csv", ["EV"]) == pytest.approx(result.schedule_mw)


def test_a_day_that_breaks_limits_has_no_prices_and_its_cost_is_no_good_news(result, tmp_path):
    failed = replace(result, status="infeasible")
    failed.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert failed.prices is None and "has no prices" in page and "a day that breaks limits" in page


def test_a_day_with_no_power_flow_has_a_page_and_no_cost(tmp_path):
    study = small_study(tmp_path / "study", generation="")
    evlab.check(study, np.where(np.arange(24)[:, None] == 3, 1e6, 10)).save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "The day has no cost" in page and not re.search(r"\bnan\b", page)


def test_a_large_grid_is_priced_only_when_asked(result, tmp_path, monkeypatch):
    monkeypatch.setattr(generation_files, "_MOST_PRICED", 1)
    (fresh := replace(result)).save(tmp_path)
    assert "usd_per_mwh" not in read_result(tmp_path).schedule and fresh.prices is not None
    fresh.save(tmp_path)
    assert "usd_per_mwh" in read_result(tmp_path).schedule


def test_many_units_and_aggregators_give_a_small_page_in_which_names_stay_text(folder):
    saved = read_result(folder)
    steady, switched = (saved.generation[saved.generation.unit == name] for name in ("1", "1#2"))
    units = pd.concat([*(steady.assign(unit=f"u{at}") for at in range(999)), switched.assign(unit="<b>")])
    schedule = pd.concat([saved.schedule.assign(aggregator=f"a{at}", usd_per_mwh=at - 20.0) for at in range(100)])
    page = render_report(replace(saved, generation=units, schedule=schedule))
    assert "<th>&lt;b&gt;<" in page and "40 of 1,000; generation.csv" in page and "\u2212$20.00 to $79.00" in page
    assert len(page) < 150_000


@pytest.mark.parametrize("seed", range(20))
def test_an_axis_holds_zero_and_every_value(seed):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=24) + rng.choice([-5, 0, 5])) * 10.0 ** rng.integers(-2, 6)
    axis = Axis.around(values)
    heights = [float(point.split(",")[1]) for point in axis.line(values).split()[1:]]
    assert 0 <= min(heights) < max(heights) <= 110 and "0" in dict(axis.ticks).values() and len(axis.ticks) <= 7


def test_an_hour_with_no_price_is_a_gap_and_leaves_no_bill(folder):
    saved = read_result(folder)
    saved.schedule.loc[3:4, "usd_per_mwh"] = np.nan
    page = render_report(saved)
    assert "None was found for hours 3\u20134." in page and "the charging costs" not in page
    assert re.search(r'd="M 0,[^"]* 30,[\d.]+ M 50,', page)


def test_no_solve_for_the_report_starts_after_the_time_limit(tmp_path, monkeypatch):
    result = evlab.solve(small_study(tmp_path, shape=[0.3] * 12 + [0.6] * 12, charging_mw=(10, 5, 20)))
    for module in ("evlab.writers.comparison", "evlab.generation.prices"):
        monkeypatch.setattr(f"{module}.solve_fixed", lambda *given: pytest.fail("a solve was begun"))
    saved = write_result(result, tmp_path / "out", deadline=0.0)
    assert saved.summary["comparison"]["units"] == "held" and "usd_per_mwh" not in saved.schedule
