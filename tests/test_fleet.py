import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.fleet import forecast, hours_plugged, make_fleet, mean_mw


def day(**kw):
    values = np.zeros(24)
    for hour, value in kw.items():
        values[int(hour[1:])] = value
    return values


def test_a_fleet_worked_by_hand():
    # The first charges from 22:30 to 00:30 and leaves at 02:30. Two more charge from 00:15 until they leave at 00:45.
    fleet = make_fleet(arrival_h=[22.5, 0.25], stay_h=[4, 0.5], max_kw=[10, 4], need_kwh=[20, 5], count=[1, 2])
    result = forecast(fleet)
    assert result.forecast_mw * 1000 == pytest.approx(day(h22=5, h23=10, h0=5 + 4))
    assert result.min_mw * 1000 == pytest.approx(day(h22=2.5, h23=5, h0=4.5))
    assert result.max_mw * 1000 == pytest.approx(day(h22=5, h23=10, h0=13.5))
    assert forecast(fleet, flexibility=2).max_mw[0] * 1000 == pytest.approx(14)
    assert not forecast(fleet, flexibility=2).min_mw.any()
    assert (fleet.needs_cut, fleet.unmet_kwh, fleet.need_mwh) == pytest.approx((2, 6, 0.024))


def test_arrivals_wrap_stays_are_cut_and_idle_rows_go():
    fleet = make_fleet([-1, 49, -1e-20, 3, 3], [30, 1, 1, 30, 0], 2, [60, 1, 1, 0, 5])
    assert fleet.arrival_h.tolist() == [23, 1, 0]
    assert fleet.stay_h.tolist() == [24, 1, 1]
    assert fleet.need_kwh.tolist() == [48, 1, 1]
    assert (fleet.stays_cut, fleet.needs_cut, fleet.unmet_kwh) == (1, 2, 12 + 5)


def test_a_charger_that_just_suffices_is_not_a_cut():
    stay_h = np.random.default_rng(0).uniform(0.1, 20, 1000)
    assert make_fleet(0, stay_h, 13.7 / stay_h, 13.7).needs_cut == 0


def test_an_empty_fleet_draws_nothing():
    assert forecast(make_fleet([], [], [], [])).max_mw.tolist() == [0] * 24


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([1, np.nan], 1, 1, 1), "arrival_h of vehicle 2 is nan"),
        ((1, -2, 1, 1), "stay_h of vehicle 1 is -2"),
        ((1, 1, np.inf, 1), "max_kw of vehicle 1 is inf"),
        (([1, 2], [1, 2, 3], 1, 1), "one for every vehicle"),
        (("noon", 1, 1, 1), "one number"),
    ],
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises(InputError, match=message):
        make_fleet(*columns)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 1439), st.integers(0, 1440), st.floats(0.1, 350)), min_size=1, max_size=6))
def test_hourly_power_agrees_with_a_count_of_minutes(spells):
    minutes = np.zeros(1440)
    for start, duration, kw in spells:
        minutes[np.arange(start, start + duration) % 1440] += kw
    expected_kw = minutes.reshape(24, 60).mean(axis=1)
    start, duration, kw = np.array(spells).T
    found_kw = 1000 * mean_mw(start / 60, duration / 60, kw)
    assert found_kw == pytest.approx(expected_kw, abs=1e-9)
    assert np.array_equal(found_kw == 0, expected_kw == 0)
    assert kw @ hours_plugged(start / 60, duration / 60) == pytest.approx(expected_kw, abs=1e-9)
