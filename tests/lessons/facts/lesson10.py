"""What lesson 10 says about its default run."""

import numpy as np
import pytest


def test_an_hour_on_its_limit_is_the_toss_of_a_coin(below, insecure):
    assert 0.35 < below < 0.7 and np.mean(insecure) > 0.8


def test_security_makes_violations_shallower_but_hardly_rarer(risk, depths):
    assert risk.shares.share.min() > 0.8
    assert depths["median"]["secure"] < depths["median"]["no_security"] < depths["median"]["forecast"]
    assert (risk.shares.unsolved_days / risk.days).tolist() == [pytest.approx(0.25, abs=0.05), 0, 0]


def test_the_peak_hours_come_down_towards_even_odds(risk):
    peaks = risk.hours.loc[[11, 12, 13, 18]].mean()
    assert 0.35 < peaks["secure"] < 0.75 < peaks["forecast"]
    assert risk.hours.secure[19] > 0.65 and risk.hours.secure[22] > risk.hours.no_security[22]


def test_each_step_of_margin_costs_more_and_the_last_gives_back_two_thirds(study, plans, evlab):
    totals = np.array([evlab.check(study, plan).objectives.total for plan in plans.values()])
    assert (np.diff(totals, 2) > 0).all()
    assert (totals[-1] - totals[0]) / (0.75 - totals[0]) == pytest.approx(2 / 3, abs=0.05)


def test_it_takes_both_a_margin_and_small_errors(curves, target):
    assumed, better = curves.values()
    assert assumed.low.min() > 0.5 and better.share[0] > 0.8 and better.high.min() < target


def test_a_third_of_days_fail_with_no_cars_and_mostly_through_other_outages(empty):
    share = empty.shares.share["no_cars"]
    assert share == pytest.approx(1 / 3, abs=0.05)
    assert not {"15-16", "26-27"} & set(empty.outages.index) and empty.outages.no_cars["intact"] < share / 2


def test_exercise_3_needs_twice_the_margin_that_ran_out(lowest, plans):
    assert 0.9 - np.quantile(lowest[:, 18], 0.05) == pytest.approx(2 * (max(plans) + 2) / 1000, abs=0.004)
