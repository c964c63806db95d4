"""What lesson 6 says about its default run."""

import cvxpy as cp
import numpy as np
import pytest


def test_a_solver_repeats_the_iterations_on_paper(on_paper):
    limits, most_mw = np.array([[1, 0.5], [-0.8, 1], [0.5, 1]]), np.array([200, 64, 460])
    u, known = cp.Variable(2), []
    for trial_mw, new in on_paper:
        cp.Problem(cp.Minimize(cp.sum_squares(u - 300)), [limits[k] @ u <= most_mw[k] for k in known]).solve(
            cp.CLARABEL
        )
        past_mw = limits @ trial_mw - most_mw
        assert u.value == pytest.approx(trial_mw, abs=0.01)
        assert [cut.outage for cut in new] == np.flatnonzero(past_mw > 1e-9).tolist()
        for cut in new:
            assert cut.dual == pytest.approx(limits[cut.outage])
            assert cut.distance_mw == pytest.approx(past_mw[cut.outage])
            assert limits[cut.outage] @ cut.nearest_mw == pytest.approx(most_mw[cut.outage])
            known.append(cut.outage)


def test_one_cut_forbids_nearly_all_insecure_points_and_no_secure_one(cut, points_mw, worst):
    forbidden = cut.excess_mw(points_mw) > 0
    assert not (forbidden & (worst <= 0)).any() and forbidden[worst > 0].mean() > 0.95


def test_the_master_lands_on_the_cut_by_its_own_way(cut, second_mw, first_mw):
    moved_mw = second_mw[cut.hour] - cut.trial_mw
    assert cut.excess_mw(second_mw[cut.hour]) == pytest.approx(0, abs=1e-3)
    assert moved_mw[0] < -10 and -cut.distance_mw < moved_mw[1] < -10
    assert second_mw.sum() == pytest.approx(first_mw.sum())


def test_nine_cuts_from_two_outages_and_hour_10_comes_last(study, cuts):
    assert len(cuts) == 9 and cuts[-1].hour == 10
    assert {study.grid.outage_name(cut.outage) for cut in cuts} == {"15-16", "26-27"}


def test_the_loop_finds_the_schedule_of_the_direct_solve(secure_mw, direct):
    assert np.abs(secure_mw - direct.schedule_mw).max() < 3


def test_charging_leaves_the_hours_with_a_cut_at_the_drivers_cost(change_mw, has_cut, table):
    assert change_mw[has_cut].sum() < -100 and (change_mw[~has_cut] > -1).all() and change_mw[10] > 5
    assert table.deviation["secure"] > 1.2 * table.deviation["no security"]


def test_the_staged_cut_forbids_a_wedge_of_secure_points(bad_cut, night_points_mw, night_worst):
    assert bad_cut.excess_mw(night_points_mw[night_worst <= 0]).max() > 100
