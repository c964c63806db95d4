"""What lesson 5 says about its default run."""

import numpy as np
import pytest

PRICES = np.linspace(-8, 1, 91)


def test_the_dual_peaks_at_the_optimum_and_its_slope_is_the_gap(toy, dual, gap):
    values = np.array([dual(toy, price) for price in PRICES])
    assert (PRICES[values.argmax()], values.max(), dual(toy, -2)) == pytest.approx((-4, 1900, 1800))
    assert np.gradient(values, PRICES, edge_order=2) == pytest.approx([gap(toy, p) for p in PRICES], abs=1e-6)


def test_the_long_step_swings_and_the_short_one_crawls(runs):
    assert runs[0.02][-1] * runs[0.02][-2] < -1e5 and (runs[0.0002] < -500).all()


def test_the_longest_step_on_the_real_day(day, gap, solver_price):
    assert gap(day, solver_price - 0.5) - gap(day, solver_price + 0.5) == pytest.approx(120, abs=10)


def test_with_no_stiffness_the_gap_jumps_and_a_minimum_power_leaves_a_duality_gap(linear_toy, dual, gap):
    assert (gap(linear_toy, -6.01), gap(linear_toy, -5.99)) == (300, -50)
    assert max(dual(linear_toy, price) for price in PRICES) == pytest.approx(1000)
    allowed = {0, *range(100, 351)}
    assert min(linear_toy.cost(np.array([mw, 400 - mw])) for mw in allowed if 400 - mw in allowed) == 1200


def test_the_hours_find_the_schedule_of_the_whole_day(best_mw, whole):
    assert np.abs((best_mw - whole.schedule_mw).sum(axis=1)).max() < 15
