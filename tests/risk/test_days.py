from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from evlab.risk import draw_day
from evlab.study import Margins, Uncertainty

DAYS = 1500


def errors(study, seed=0):
    """Of shape (days, hours, series): load, two farms and three aggregators, in the units of their sizes."""
    rows = []
    for day in (draw_day(study, seed, number) for number in range(DAYS)):
        wind = [(a.output_mw - b.output_mw) / b.capacity_mw for a, b in zip(day.study.wind, study.wind, strict=True)]
        rows.append(np.column_stack([day.study.load_factor / study.load_factor - 1, *wind, day.charging_factor - 1]))
    return np.array(rows)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_errors_have_the_stated_size_and_correlation(reference, correlation):
    wind = tuple(replace(farm, output_mw=np.full(24, farm.capacity_mw / 2)) for farm in reference.wind)  # no clipping
    study = replace(reference, wind=wind, uncertainty=Uncertainty(0.02, 0.08, 0.05, correlation))
    z = errors(study) / [0.02, 0.08, 0.08, 0.05, 0.05, 0.05]
    near = 4.5 / np.sqrt(DAYS)  # in standard errors, for the largest of 144 estimates

    assert np.abs(z.mean(axis=0)).max() < near
    assert np.abs(z.std(axis=0) - 1).max() < near / np.sqrt(2)  # the first hour too
    for lag in (1, 2, 6):
        assert (z[:, lag:] * z[:, :-lag]).mean(axis=(0, 1)) == pytest.approx(correlation**lag, abs=0.05)
    assert np.abs(np.corrcoef(z[:, 12].T) - np.eye(6)).max() < near  # between series
    assert np.abs((z[1:, 0] * z[:-1, 23]).mean(axis=0)).max() < near  # between days
    assert stats.kstest(z[:, 18].ravel(), "norm").pvalue > 0.001


def test_a_day_depends_only_on_its_seed_and_number(reference):
    def load(seed, number):
        return draw_day(reference, seed, number).study.load_factor.tobytes()

    first = load(1, 2)
    assert len({first, load(2, 1), load(1, 3), load(0, 3), load(2, 2)}) == 5
    assert load(1, 2) == first


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.builds(Uncertainty, *[st.floats(0, 1)] * 4), st.integers(0, 2**63 - 1))
def test_any_errors_leave_a_possible_day_with_the_true_limits(reference, sizes, seed):
    day = draw_day(replace(reference, uncertainty=sizes, margins=Margins(0.005, 3)), seed, 0)
    assert (day.study.load_factor >= 0).all()
    assert (day.charging_factor >= 0).all()
    assert all(((farm.output_mw >= 0) & (farm.output_mw <= farm.capacity_mw)).all() for farm in day.study.wind)
    assert day.study.margins == Margins()
