import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.fleet import make_fleet
from evlab.vehicles import capacity_mwh, greedy_mw


@pytest.mark.parametrize(("hours", "kwh"), [([], 0), ([0], 20), ([0, 1], 20), ([2, 3], 10), ([5], 0), (range(24), 20)])
def test_two_cars_by_hand(two_cars, hours, kwh):
    assert 1000 * capacity_mwh(two_cars, np.isin(range(24), hours)) == pytest.approx(kwh)


def test_a_whole_day_stay_meets_its_own_first_hour():
    fleet = make_fleet([5.25, 23.0], 24, 1, 24)
    assert 1000 * capacity_mwh(fleet, np.eye(24, dtype=bool)) == pytest.approx(np.full(24, 2))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32))
def test_the_tables_give_the_definition(per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet = per_vehicle.random_fleet(rng, rows=rng.integers(1, 80))
    sets = rng.random((50, 24)) < rng.random((50, 1))
    expected_kwh = np.minimum(fleet.need_kwh, sets @ per_vehicle.limit_kw(fleet).T) @ fleet.count
    assert 1000 * capacity_mwh(fleet, sets) == pytest.approx(expected_kwh, rel=1e-12, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32))
def test_greedy_is_the_optimum_of_the_linear_program(per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet, value = per_vehicle.random_fleet(rng), 1.0 + rng.permutation(24)
    assert greedy_mw(fleet, np.argsort(-value)) == pytest.approx(per_vehicle.solve(fleet, value), abs=1e-8)


def test_a_list_of_hours_is_not_taken_for_a_set_or_an_order(two_cars):
    with pytest.raises(InputError, match="24 booleans"):
        capacity_mwh(two_cars, range(24))
    with pytest.raises(InputError, match="each of the hours"):
        greedy_mw(two_cars, [0] * 24)
