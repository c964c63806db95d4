"""What lesson 4 says about its default run."""

import numpy as np
import pytest


def test_the_shift_is_a_loss_by_raw_weights_and_a_gain_by_scaled_ones(table, raw, scaled):
    change = table.shifted - table.forecast
    assert change.voltage < 0 and change.losses < 0 and change.deviation > -30 * change.voltage
    assert raw @ change > 0 > scaled @ change


def test_the_slopes_peak_with_the_charging_and_are_negative_at_night(slope):
    assert set(np.argsort(slope.sum(axis=1))[-5:]) == {11, 12, 13, 18, 19}
    assert (slope[2:6] < 0).all() and (slope[8:, 2] < slope[8:, 0]).all()


def test_many_buses_are_above_1_pu_at_night(study, forecast_mw, power_flow):
    assert (power_flow(study, forecast_mw).vm_pu[2:6] > 1).sum(axis=1).min() >= 10


def test_one_plane_gives_a_quarter_of_its_promise_and_then_swings(promised, true, forgetful):
    assert (0.75 - true) / (0.75 - promised) == pytest.approx(0.25, abs=0.02)
    assert max(forgetful[6::2]) < 0.75 < min(forgetful[5::2])


def test_the_tangents_lie_under_a_cost_with_a_kink(true_cost, true_slope, tangents, kinks):
    assert (true_cost >= np.max(tangents, axis=0) - 1e-9).all()
    assert np.diff(true_slope[:, 0]).argmax() in kinks


def test_the_promise_rises_to_meet_the_truth(totals, best, forgetful):
    assert (np.diff(totals[:, 0]) > -1e-7).all() and totals[3, 1] > totals[2, 1] + 1e-4
    assert best - totals[-1, 0] < 1e-7 and min(forgetful) > best + 0.005


def test_charging_leaves_the_peaks_and_moves_from_ev1_to_ev3(best_mw, forecast_mw, moved_mwh):
    assert (best_mw[[12, 18]] < forecast_mw[[12, 18]]).sum() >= 5
    assert moved_mwh[0] < 0 < moved_mwh[2]


def test_the_package_finds_the_same_optimum(best, best_mw, packaged):
    assert best == pytest.approx(packaged.objectives.total, abs=1e-6)
    assert np.abs(best_mw - packaged.schedule_mw).max() < 3


def test_losing_15_16_sinks_bus_15(name, weakest, lowest_pu, violated):
    assert (name, weakest) == ("15-16", "15") and 0 < len(violated) < 13
    assert lowest_pu.min() < 0.9 < lowest_pu[:, 0].min()
