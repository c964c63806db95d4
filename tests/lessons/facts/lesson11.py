"""What lesson 11 says about its default run."""

import numpy as np
import pytest


def test_the_small_cases_come_out_as_on_paper(pair, dispatch, pair_usd, least_usd, cost_of, three_mw):
    mw, price = dispatch(pair, 650)
    assert [*mw, price] == pytest.approx([500, 150, 35], abs=1e-4) and dispatch(pair, 490)[1] < 30
    stops = np.array([[1, 1], [1, 0], [1, 1]], bool)
    assert cost_of(pair, stops, three_mw) - least_usd == pytest.approx(250, abs=0.01)
    assert least_usd - pair_usd == pytest.approx(10, abs=0.1)


def test_the_blind_commitment_fails_in_the_light_hours_that_lack_unit_39(blind, bad_hours, load_mw, study):
    assert bad_hours.tolist() == np.flatnonzero(~blind["39"]).tolist()
    assert load_mw[bad_hours].max() < np.median(load_mw)
    grid = study.grid
    assert grid.bus_names[grid.case_load_mva.real.argmax()] == "39"
    assert sum("39" in name.split("-") for name in grid.branch_names) == 2


def test_every_mended_day_is_secure(results):
    assert [result.status for result in results.values()] == ["secure"] * 3


def test_uncontrolled_charging_is_heaviest_when_the_dearest_unit_runs(ahead, forecast_mw):
    assert forecast_mw[ahead["34"]].mean() > 1.5 * forecast_mw[~ahead["34"]].mean()


def test_most_of_flexibilitys_worth_is_in_the_units_that_need_not_run(saved, worth, ahead, joint):
    _, held_usd, joint_usd = saved["AC grid"]
    assert held_usd == pytest.approx(5000, abs=1000) and joint_usd > 4 * held_usd
    assert (np.diff(ahead["34"].astype(int)) == 1).sum() == 2 and not joint["34"].any()
    assert round(joint_usd / worth["AC grid"].iloc[0], 2) == 0.01 and round(joint_usd / 840_000, 2) == 0.03


def test_the_package_fails_first_and_ends_a_little_cheaper(theirs, in_advance):
    assert [each.secure for each in theirs.search.rounds] == [False, True]
    assert theirs.objectives.cost < in_advance.objectives.cost


def test_the_prices_part_for_the_reasons_given(prices, plate_price, uncontrolled):
    assert np.median(prices.EV1 - plate_price) > 0
    for hour in (8, 15):
        assert prices.EV2[hour] == pytest.approx(25, abs=1) and prices.EV1[hour] > 28
        assert len(uncontrolled.binding.query(f"hour == {hour} and outage == '13-14' and where == 'branch 6-11'"))


def test_unit_39_loses_over_100_000_dollars(plate_price, output_mw, units, fuel):
    assert plate_price @ output_mw["39"] - fuel(units.loc["39"], output_mw["39"]).sum() < -100_000
