import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evlab
from evlab.risk import assess, day_table, draw_day, judge
from evlab.risk.plan import Held, Plan
from evlab.risk.tally import interval
from evlab.study import Margins, Uncertainty


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 5000), st.floats(0, 1))
def test_the_interval_is_the_exact_binomial_one(days, share):
    count = round(share * days)
    assert interval(count, days) == pytest.approx(tuple(stats.binomtest(count, days).proportion_ci()), abs=1e-9)


def test_the_summary_can_be_worked_out_from_the_table(run, tmp_path):
    run(tmp_path, 60)
    table, least = pd.read_csv(tmp_path / "risk.csv"), json.loads((tmp_path / "summary.json").read_text("utf-8"))
    least = least["schedules"]["least"]
    assert table.day.tolist() == list(range(60))
    assert 0 < least["share"] == (table.least_status == "insecure").mean() < 1
    assert least["hours_per_day"] == table.least_insecure_hours.mean() == pytest.approx(sum(least["share_by_hour"]))
    assert least["hours_error"] == pytest.approx(table.least_insecure_hours.sem())
    depths, low = table.least_low_voltage_pu[table.least_low_voltage_pu > 0], least["depths"][0]
    assert (low["days"], low["median"], low["worst"]) == (len(depths), depths.quantile(0.5, "lower"), depths.max())
    state = pd.read_csv(tmp_path / "states.csv").query("schedule == 'least' and outage == '15-16'").iloc[0]
    label = f"{state.element}{state['index']}:"
    assert least["share_by_outage"]["15-16"] == table.least_states.str.contains(label, na=False).mean()
    assert state.days == table.least_states.str.contains(rf"{label}(?:\d+,)*{state.hour}\b", na=False).sum()


def test_workers_get_neither_the_fleets_nor_the_net():
    study = evlab.load_study("paper", vehicles=50_000)
    plan = Plan(tuple(Held(name, study.forecast_mw, "secure", 1.0) for name in "abc"))
    assert len(day_table.pack(study, plan, 0)) < 30_000 < len(pickle.dumps(study)) / 30


def test_what_is_kept_in_memory_does_not_grow_with_the_days(run, few):
    """With no error, every day adds to the same counts."""
    study = replace(few, uncertainty=Uncertainty(0, 0, 0))
    assert len(pickle.dumps(run(None, 2, study))) == len(pickle.dumps(run(None, 40, study)))


@pytest.fixture(scope="module")
def margins(few):
    study = replace(few, uncertainty=Uncertainty(0.003, 0.01, 0.005))
    return assess(study, 41, schedules={}, margin_step=Margins(0.004, 2), target=0.5, seed=1)


def test_a_margin_trades_objective_for_risk_until_no_schedule_is_left(few, margins):
    curve = margins.curve
    assert curve.vm_pu.tolist()[:3] == [0, 0.004, 0.008]
    assert curve.total.is_monotonic_increasing
    assert curve.share.iloc[0] > 0.8 > 0.2 > curve.share.iloc[-1]
    # Even at minimum charging the lowest voltage is 0.910 pu.
    room = evlab.check(few, few.min_mw).screening.min_vm_pu.min() - 0.9
    assert room - 0.004 / 16 - 1e-4 < curve.vm_pu.iloc[-1] < room + 1e-4
    assert "no schedule was found: in hour 18 with 15-16 out" in margins.advice[-1]


def test_the_margin_is_chosen_on_even_days_and_judged_on_odd_ones(margins):
    curve, study = margins.curve, margins.study
    (name,) = curve.index[curve.chosen]
    insecure = [judge(study, draw_day(study, 1, day), margins.schedules[name]).insecure for day in range(41)]
    assert (curve.choice_share[name], curve.share[name]) == (np.mean(insecure[::2]), np.mean(insecure[1::2]))
    assert curve.days[name] == 20
    assert (curve.choice_high <= 0.5).idxmax() == name != curve.index[0]
    assert "the smallest margin that keeps" in margins.advice[0]
    assert "no margin keeps" in replace(margins, target=0.01).advice[0]  # 21 days cannot show so small a share


def test_a_study_with_no_schedule_has_no_curve(few):
    study = replace(few, grid=replace(few.grid, min_vm_pu=few.grid.min_vm_pu + 0.02))
    risk = assess(study, 2, schedules={}, margin_step=Margins(0.002))
    assert risk.curve.empty
    assert "There is no margin curve. At a margin of 0 pu and 0 points, no schedule" in repr(risk)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"days": 0}, "days is 0"),
        ({"days": 2.5}, "whole number"),
        ({"days": 10**9}, "to 1,000,000"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"target": 5}, "0.05 for 5%"),
        ({"target": math.nan}, "target is nan"),
        ({"margin_step": Margins()}, "not both zero"),
        ({"margin_step": Margins(math.nan)}, "margin step"),
        ({"margin_step": Margins(0.002), "days": 1}, "2 days or more"),
        ({"margin_step": Margins(0.002), "schedules": {"margin1": 0}}, "uses the name"),
        ({"schedules": {}}, "is empty"),
        ({"schedules": {"=1+1": 0}}, "use a letter"),
        ({"schedules": {"short": np.ones((23, 3))}}, "shape"),
        ({"scheduler": ""}, "not a host and a port"),
        ({"scheduler": "tcp://127.0.0.1:99999"}, "not a host and a port"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(run, tmp_path, options, words):
    with pytest.raises(evlab.InputError, match=words):
        run(tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_errors_that_are_not_shares_are_refused(few):
    with pytest.raises(evlab.InputError, match="share from 0 to 1"):
        assess(replace(few, uncertainty=Uncertainty(correlation=1.5)), 1)


def test_a_step_past_every_limit_ends_the_curve_at_no_margin(few):
    risk = assess(few, 2, schedules={}, margin_step=Margins(0.5, 200))
    assert risk.curve.vm_pu.tolist() == [0]
    assert "The curve ends at 0 pu and 0 points" in risk.advice[-1]
