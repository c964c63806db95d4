"""What the reports of a risk run and of an operated day say, and that it is true."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.risk import assess, day_with, draw_day, operate
from tests.studies import study_on


def test_the_failing_limits_are_those_that_a_check_of_each_day_finds(few, tmp_path):
    risk = assess(few, 4, schedules={"half": 0.5 * few.forecast_mw, "given": few.forecast_mw}, folder=tmp_path, seed=3)
    days, worst = Counter(), Counter()
    for number in range(4):
        day = draw_day(few, 3, number)
        rows = evlab.check(day.study, few.forecast_mw * day.charging_factor).violations.dropna(subset="limit")
        excess = rows.groupby(["kind", "where", "limit"]).excess.max()
        days.update(excess.index)
        worst |= Counter(excess.to_dict())
    found = risk.limits.query("schedule == 'given'").set_index(["kind", "where", "limit"])
    assert ("low voltage", "bus 15", 0.9) in days and found.days.to_dict() == days
    assert found.worst.to_dict() == pytest.approx(worst, abs=1e-4)

    first = (tmp_path / "report.html").read_text("utf-8").split("</style>")[1].split("<h2>Findings")[0]
    assert "<svg" in first and all(where in first for _, where, _ in found.index[:5])
    assert "half: 50.00% of the energy is missing" in first and "50.00% of the energy is missing" in repr(risk)
    summary = json.loads((tmp_path / "summary.json").read_text())["schedules"]
    assert summary["given"]["caution"] is None and len(summary["half"]["delivery"]) == 3


@pytest.mark.parametrize("energy", ["total", "aggregator"])
def test_drivers_who_draw_nothing_get_nothing_whatever_the_others_draw(energy):
    study = study_on("case9", ("5", "7"), 2.0, load=0.5, energy=energy)
    result = operate(study, day_with(study, np.tile([0.0, -1.0, 0.0], (24, 1))))
    assert result.shortfall_mwh >= study.forecast_mw[:, 0].sum() - 1e-6
    assert "EV0 0.00%" in result.message and float(re.search(r"Drivers got ([\d.]+)%", result.message)[1]) <= 50


def test_a_risk_run_gives_each_aggregators_shortfall_as_the_operated_day_does(tmp_path):
    study = replace(study_on("case9", ("5", "7"), 20.0, load=0.5), weights=(0, 1, 0.001))
    risk = assess(study, 1, schedules={}, operate=True, folder=tmp_path)
    row, day = pd.read_csv(tmp_path / "risk.csv").iloc[0], operate(study, 0)
    missed_mwh = (study.forecast_mw - day.schedule_mw).sum(axis=0).clip(0)
    assert missed_mwh.max() > 1 and row.operated_shortfall_mwh == pytest.approx(missed_mwh.sum(), abs=0.01)
    assert [row.operated_shortfall1_mwh, row.operated_shortfall2_mwh] == pytest.approx(missed_mwh, abs=0.01)
    assert f"; {day.caution}</h1>" in (tmp_path / "report.html").read_text("utf-8") and "drivers got" in day.caution
    assert risk.delivery["operated"].delivered_mwh.tolist() == pytest.approx(day.delivery.delivered_mwh, abs=0.01)
