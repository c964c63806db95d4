import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.fleet import make_fleet
from evlab.vehicles import nearest_mw, violated_sets
from evlab.vehicles.cuts import violated_cheap_sets


def test_the_short_stay_is_missed(two_cars):
    schedule_mw = np.r_[3, 3, 7, 7, np.zeros(20)] / 1000
    sets, limits_mwh = violated_sets(two_cars, schedule_mw)
    assert np.flatnonzero(sets[0, :4]).tolist() == [2, 3]
    assert limits_mwh[0] == pytest.approx(0.010)
    assert 1000 * nearest_mw(two_cars, schedule_mw) == pytest.approx(np.r_[5, 5, 5, 5, np.zeros(20)])


def test_a_set_with_a_gap_is_found():
    # The long stay cannot fill both hours 0 and 2, though every unbroken run of hours is within its limit.
    fleet = make_fleet(arrival_h=[0, 1, 3], stay_h=[4, 1, 1], max_kw=[10, 5, 5], need_kwh=[10, 5, 5])
    sets, limits_mwh = violated_sets(fleet, np.r_[6, 3, 6, 3, np.zeros(20)] / 1000)
    assert sets[0, :4].tolist() == [True, False, True, False]
    assert limits_mwh[0] == pytest.approx(0.010)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(0, 2**32))
def test_the_worst_set_is_the_minimum_cut(per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet = per_vehicle.random_fleet(rng)
    schedule_mw = per_vehicle.any_schedule(fleet, rng)
    unused_mwh = (schedule_mw - per_vehicle.solve(fleet, np.ones(24), schedule_mw)).sum()
    sets, limits_mwh = violated_sets(fleet, schedule_mw)
    excess_mwh = sets @ schedule_mw - limits_mwh
    assert (excess_mwh > 0).all()
    assert excess_mwh[:1].sum() == pytest.approx(unused_mwh, abs=1e-8 if len(sets) else 1e-6 * max(1, fleet.need_mwh))
    drawable_kwh = sets @ per_vehicle.limit_kw(fleet).T
    assert 1000 * limits_mwh == pytest.approx(np.minimum(fleet.need_kwh, drawable_kwh) @ fleet.count)


def test_the_cheap_sets_are_those_that_the_cheapest_schedule_fills(two_cars):
    # Only one car is there in hours 2 and 3, and it needs 10 kWh. With hour 1, both cars can take their whole need.
    price, schedule_mw = np.r_[4, 3, 1, 2, np.full(20, 9)], np.r_[0, 0, 20, 0, np.zeros(20)] / 1000
    sets = violated_cheap_sets(two_cars, schedule_mw, price)
    assert sorted(np.flatnonzero(own).tolist() for own in sets) == [[2], [2, 3]]


def test_an_empty_fleet_takes_nothing():
    nobody = make_fleet([], [], [], [])
    assert violated_sets(nobody, np.zeros(24))[0].shape == (0, 24)
    sets, limits_mwh = violated_sets(nobody, np.ones(24))
    assert sets[0].all()
    assert not limits_mwh.any()


@pytest.mark.parametrize(("schedule_mw", "message"), [(np.ones(23), "24 hourly"), ([0, np.nan] * 12, "hour 1")])
def test_a_bad_schedule_is_refused(two_cars, schedule_mw, message):
    with pytest.raises(InputError, match=message):
        violated_sets(two_cars, schedule_mw)


def test_no_set_is_a_combination_of_the_others(per_vehicle):
    # Hours in which no vehicle is present make many sets with the same meaning.
    fleet = per_vehicle.random_fleet(np.random.default_rng(1))
    sets, _ = violated_sets(fleet, np.arange(24) * fleet.need_mwh / 276)
    assert np.linalg.matrix_rank(np.vstack([np.ones(24), sets])) == len(sets) + 1 > 2
