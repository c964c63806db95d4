"""The model of the errors, and errors from a history. The histories here are made up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import evlab
from evlab.risk import assess, draw_day
from evlab.uncertainty.error_model import ErrorModel, Spread, deviations
from tests.generation.cases import QUADRATIC, case, write_study

DAYS = 70
HOURS = pd.date_range("2021-01-01", periods=DAYS * 24, freq="h")


def test_a_risk_is_shared_among_the_hours_and_three_limits_in_each():
    assert 24 * 3 * stats.norm.sf(deviations(0.05)) == pytest.approx(0.05)
    assert deviations(None) == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_the_worst_errors_are_those_that_a_general_solver_finds(seed, cut_off):
    rng = np.random.default_rng(seed)
    root = np.diag(rng.uniform(0.1, 1, 4)) + (not cut_off) * rng.normal(0, 0.2, (4, 4))
    expected, slopes = rng.normal(0, 0.1, 4), rng.normal(size=4)
    ends = expected + np.array([[-1], [1]]) * rng.uniform(0.05, 1, (2, 4)) * (1 if cut_off else 100)
    spread = Spread(expected, root @ root.T, ends)
    inside = [
        {"type": "ineq", "fun": lambda u: 1 - u @ u},
        optimize.LinearConstraint(root, *(ends - expected)),
    ]
    best = optimize.minimize(lambda u: -slopes @ root @ u, np.zeros(4), constraints=inside, tol=1e-10)
    rise = slopes @ (spread.worst(slopes[None])[0] - expected)
    assert rise == pytest.approx(-best.fun, rel=1e-4)
    assert spread.reach(slopes) >= rise - 1e-9


def test_a_farm_is_at_the_end_that_hurts_though_its_neighbour_pulls_it_the_other_way():
    spread = Spread(np.zeros(2), np.array([[4.0, 3], [3, 4]]), np.array([[-0.3, -0.3], [0.5, 0.5]]))
    assert spread.worst(np.array([[-0.1, 1.0]]))[0] == pytest.approx([-0.3, 0.5])


def test_an_error_is_expected_to_fade_and_to_stay_possible(reference):
    model, seen = ErrorModel.of(reference, 0.05), np.zeros((5, 6))
    seen[-1, :2] = 0.04, -5
    expected = model.expect(seen)
    assert expected[5:8, 0] == pytest.approx([0.032, 0.0256, 0.02048])
    assert expected[5, 1] == pytest.approx(-reference.wind[0].output_mw[5] / reference.wind[0].capacity_mw)
    assert model.spread(expected, 5).shape[0, 0] == pytest.approx((deviations(0.05) * 0.02 * 0.6) ** 2)
    assert model.spread(expected, 0).shape[0, 0] == pytest.approx((deviations(0.05) * 0.02) ** 2)


def made_up_errors():
    """Two farms that share half of their shocks, with a persistence of 0.7 and a bias of -0.02."""
    rng, errors = np.random.default_rng(0), np.zeros((len(HOURS), 2))
    for hour in range(1, len(HOURS)):
        errors[hour] = 0.7 * errors[hour - 1] + 0.02 * (rng.normal() + rng.normal(size=2))
    return errors - 0.02


@pytest.fixture
def with_history(tmp_path):
    def with_history(errors=None, second=slice(None), of="wind_3", rows=slice(None)):
        errors = made_up_errors() if errors is None else errors
        forecast = 50 + 20 * np.sin(np.arange(len(HOURS)) / 7)[:, None] + np.zeros(2)
        lines = [f"{a} {b} 1e-8 0.005 0 0" for a, b in ((1, 2), (2, 3), (3, 4), (1, 4))]
        grid = case([(1, 0, 300), (2, 0, 10), (3, 0, 10)], QUADRATIC, lines=lines)
        more = "".join(f"[[wind]]\nbus = {bus}\ncapacity_mw = 40\nvalues = {[0.5] * 24}\n" for bus in (2, 3))
        for farm, (name, kept) in enumerate([("wind_2", rows), (of, second)]):
            table = {"time": HOURS, "plan": forecast[:, farm], "real": forecast[:, farm] + 100 * errors[:, farm]}
            pd.DataFrame(table)[kept].to_csv(tmp_path / f"{farm}.csv", index=False)
            more += f'[[uncertainty.history]]\nof = "{name}"\nforecast = "{farm}.csv"\nactual = "{farm}.csv"\n'
            more += 'column = "plan"\nactual_column = "real"\nrating_mw = 100\n'
        return evlab.load_study(write_study(tmp_path, "redispatch = true", grid=grid, more=more))

    return with_history


def test_whole_days_are_drawn_and_only_from_the_weeks_that_margins_never_see(with_history):
    study, days = with_history(), made_up_errors().reshape(DAYS, 24, 2)
    drawn = [draw_day(study, 0, day).errors(study) for day in range(200)]
    which = [np.abs(days - each[:, 1:3]).max(axis=(1, 2)) for each in drawn]
    assert max(each.min() for each in which) < 1e-9
    assert {each.argmin() // 7 for each in which} == {1, 3, 5, 7, 9}
    assert np.std([each[:, 0] for each in drawn]) == pytest.approx(0.02, rel=0.1)  # the load's is still assumed

    days[7:14] *= 2
    for first, second in zip(
        *(vars(ErrorModel.of(s, 0.01)).values() for s in (study, with_history(days.reshape(-1, 2)))), strict=True
    ):
        assert np.array_equal(first, second)


def test_the_fit_finds_the_bias_the_persistence_and_the_correlation(with_history):
    model = ErrorModel.of(with_history(), 0.5)
    assert model.mean[1:3] == pytest.approx([-0.02, -0.02], abs=0.007)
    assert model.persistence[1:3] == pytest.approx([0.7, 0.7], abs=0.06)
    shocks = model.hour_ahead[1:3, 1:3] / deviations(0.5) ** 2
    assert shocks == pytest.approx(0.02**2 * np.array([[2, 1], [1, 2]]), rel=0.25)


def test_a_heavy_tail_widens_its_own_margin(with_history):
    errors = made_up_errors()
    errors[[30, 80, 400], 0] = 0.27
    reach = np.sqrt(ErrorModel.of(with_history(errors), 0.01).unseen.diagonal())
    assert reach[1] == pytest.approx(0.29, abs=0.01)
    assert reach[2] < 0.18


def test_a_run_says_where_its_errors_came_from_and_will_not_resume_with_others(with_history, tmp_path, monkeypatch):
    monkeypatch.setattr("evlab.risk.report._page", lambda risk, summary: "")
    study = with_history()
    options = {"schedules": {"forecast": study.forecast_mw}, "folder": tmp_path / "out"}
    assert "wind_2, wind_3 are drawn from 35 days" in assess(study, 2, **options).assumptions
    history = study.uncertainty.history
    other = replace(study.uncertainty, history=replace(history, errors=history.errors / 2))
    with pytest.raises(evlab.InputError, match="differs in its uncertainty"):
        assess(replace(study, uncertainty=other), 3, resume=True, **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"second": slice(24 * 12)}, r'the history of "wind_3".*too short\. It has 12 whole days'),
        ({"rows": slice(24 * 40), "second": slice(24 * 30, None)}, "do not line up: they have 10 days in common"),
        ({"of": "wind_9"}, r'"of" must name one of "load", "wind_2", "wind_3"'),
        ({"of": "wind_2"}, "no two histories the same"),
    ],
)
def test_a_history_that_cannot_serve_is_refused(with_history, change, words):
    with pytest.raises(evlab.InputError, match=words):
        with_history(**change)
