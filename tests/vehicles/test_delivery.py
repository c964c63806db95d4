import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.fleet import make_fleet
from evlab.vehicles import deliverability, hourly_delivery


def test_two_cars_by_hand(study_of, two_cars):
    schedule_mw = np.r_[3, 3, 7, 7, np.zeros(20)][:, None] / 1000
    row = deliverability(study_of(two_cars), schedule_mw).loc["EV1"]
    assert (row.deliverable, row.short_hours, row.surplus_hours) == (False, "0 to 1", "2 to 3")
    assert row.delivered_percent == pytest.approx(80)
    hourly_kw = 1000 * hourly_delivery(study_of(two_cars), schedule_mw).loc["EV1"].head(4)
    assert hourly_kw.to_numpy() == pytest.approx(np.array([[3, 3, 0, 2]] * 2 + [[7, 5, 2, 0]] * 2))


def test_too_much_energy_meets_the_need_but_cannot_be_followed(study_of, two_cars):
    row = deliverability(study_of(two_cars), np.r_[10, 10, 10, 10, np.zeros(20)][:, None] / 1000).loc["EV1"]
    assert (row.deliverable, row.short_hours, row.delivered_percent) == (False, "", 100)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 2**32))
def test_the_energy_delivered_is_the_maximum_flow(study_of, per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet = per_vehicle.random_fleet(rng)
    schedule_mw = per_vehicle.any_schedule(fleet, rng)
    most_mwh = per_vehicle.solve(fleet, np.ones(24), schedule_mw).sum()
    close = {"abs": 3e-6 * max(1, fleet.need_mwh)}
    row = deliverability(study_of(fleet), schedule_mw[:, None]).iloc[0]
    assert row.delivered_mwh == pytest.approx(most_mwh, **close)
    missed_mwh = max(fleet.need_mwh, schedule_mw.sum()) - most_mwh
    assert row.deliverable == (missed_mwh <= 2e-6 * max(1, fleet.need_mwh))
    delivered_mw = hourly_delivery(study_of(fleet), schedule_mw[:, None]).delivered_mw.to_numpy()
    assert per_vehicle.solve(fleet, np.ones(24), np.maximum(delivered_mw, 0)) == pytest.approx(delivered_mw, **close)


def test_short_stays_are_reported(study_of):
    study = study_of(make_fleet([0, 5], [1, 30], 10, [25, 10], count=[100, 7]), make_fleet([], [], [], []))
    table = deliverability(study, study.forecast_mw)
    assert table.deliverable.all()
    assert table.loc["EV1", ["vehicles", "needs_cut", "unmet_mwh", "stays_cut"]].tolist() == [107, 100, 1.5, 7]
    assert table.delivered_percent.tolist() == pytest.approx([100, 100])


def test_a_table_has_no_vehicles(table_study):
    with pytest.raises(InputError, match=r'"EV1", "EV2", "EV3" are given only as a table.*needs vehicles'):
        deliverability(table_study, table_study.forecast_mw)


@pytest.mark.parametrize(("schedule_mw", "message"), [(np.ones(24), "shape"), (-np.ones((24, 1)), "-1 MW in hour 0")])
def test_a_bad_schedule_is_refused(study_of, two_cars, schedule_mw, message):
    with pytest.raises(InputError, match=message):
        deliverability(study_of(two_cars), schedule_mw)
