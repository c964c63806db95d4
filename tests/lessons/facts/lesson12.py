"""What lesson 12 says about its default run."""

import numpy as np
import pytest
from scipy.stats import norm


def test_the_held_plan_fails_in_about_twelve_hours_and_a_state_has_144_limits(held, at_plan, kappa):
    assert (held > 0).sum(axis=1).mean() == pytest.approx(12, abs=2.5) and at_plan.shape == (24, 36, 144)
    assert round(1 / norm.sf(kappa), -2) == 4300


def test_some_buses_need_far_more_margin_than_others(voltages_pu):
    assert voltages_pu.max() > 5 * np.quantile(voltages_pu, 0.25)


def test_the_cheapest_units_saturate(units, study):
    cheapest = [study.generation.units.names.index(name) for name in ("31", "33", "38")]
    assert study.saturation and units.p_mw[12, cheapest] == pytest.approx(study.grid.max_p_mw[cheapest], rel=0.02)


def test_on_the_bad_day_a_few_outages_in_most_hours_leave_low_voltages(extra_mw, happen, plan, bad, before):
    low, high, overload, output = np.add.reduceat((happen(plan, bad) > 1).sum(axis=(0, 1)), [0, 39, 78, 124])
    assert (extra_mw > 0).sum() >= 20 and (before > 0).sum() > 12 and before.max() < 10
    assert low > 1.5 * overload > 0 and high == output == 0


def test_the_loop_mends_the_bad_day_mostly_with_outputs(after, moved, lever):
    outputs_mw, charging_mw = (moved[:, lever == name].sum(axis=1) for name in ("outputs", "charging"))
    assert not after.any() and 250 < np.median(outputs_mw) < 375 and outputs_mw[0] > 250
    assert charging_mw.sum() < 0.1 * outputs_mw.sum() and moved[:, lever == "setpoints"].max() > 0.01


def test_which_lever_buys_what(table, optimum):
    hours, delivered, extra = (table[name] for name in table)
    left = hours / hours["plan held"]
    assert left["charging alone"] > 0.65 and left["set-points alone"] == pytest.approx(1 / 3, abs=0.07)
    assert abs(1000 * extra["set-points alone"]) < 0.001 * optimum.objectives.cost
    assert delivered["charging alone"] == pytest.approx(75, abs=4) and extra["charging alone"] < 0
    assert delivered.max() < 97 and optimum.study.energy == "total" and "aggregator is short" in optimum.caution
    assert 1 < hours["outputs alone"] < hours["set-points alone"] and extra.idxmax() == "outputs alone"
    assert left["all, with no margin"] > 0.5
    assert hours["all three levers"] < 1 and abs(hours["all three levers"] - hours["all, with no looking"]) < 0.5
    assert extra["all three levers"] < extra["all, with no looking"]
    assert 0 < 1000 * extra["all three levers"] / optimum.objectives.cost < 0.01


def test_what_is_left_falls_in_one_hour_near_the_nose(left, units, happen, plan, calm, sigma):
    (hour,) = np.flatnonzero(np.isnan(left).any(axis=(0, 2, 3)))
    fails = ~(left <= 1).all(axis=(2, 3))
    assert fails.any(axis=0).sum() == 1 and fails.any(axis=1).mean() == pytest.approx(0.5, abs=0.2)
    assert hour > 20 and units.on[hour].sum() < units.on[19].sum()
    assert any(np.isnan(happen(plan, calm + way * sigma / 2)[hour]).any() for way in [*np.eye(6), *-np.eye(6)])


def test_the_package_keeps_the_bad_day_secure(result):
    assert result.status == "secure"


def test_the_storm_breaks_its_first_hours(study, calm, capacity_mw, operate, broken):
    storm = calm.copy()
    storm[20:, 1:3] = -np.column_stack([farm.output_mw for farm in study.wind])[20:] / capacity_mw
    assert broken(operate(storm), storm)[20:23].all()
