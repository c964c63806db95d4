import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.fleet import make_fleet
from evlab.sampling import FleetModel, sample_fleet
from evlab.vehicles import dispatch, greedy_mw, sharing, write_vehicles


def test_two_cars_by_hand(two_cars):
    drawn_kw = dispatch(two_cars, np.r_[4, 6, 7, 3, np.zeros(20)] / 1000)
    assert drawn_kw[:, :4] == pytest.approx(np.array([[4, 6, 0, 0], [0, 0, 7, 3]]), abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32))
def test_every_vehicle_gets_its_need_from_a_schedule_on_many_faces(per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet = per_vehicle.random_fleet(rng)
    schedule_mw = per_vehicle.on_faces(fleet, rng)
    drawn_kw = dispatch(fleet, schedule_mw)
    assert ((drawn_kw >= 0) & (drawn_kw <= per_vehicle.limit_kw(fleet) + 1e-9)).all()
    assert drawn_kw.sum(axis=1) == pytest.approx(fleet.need_kwh, abs=1e-9)
    assert fleet.count @ drawn_kw / 1000 == pytest.approx(schedule_mw, abs=1e-7 * max(1, fleet.need_mwh))


def test_the_file_holds_every_vehicle_across_batches(study_of, per_vehicle, tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "_BATCH_VALUES", 2400)
    rng = np.random.default_rng(0)
    fleets = [sample_fleet(700, FleetModel(), rng), make_fleet([], [], [], []), per_vehicle.random_fleet(rng)]
    study = study_of(*fleets)
    schedule_mw = (study.forecast_mw + np.column_stack([greedy_mw(fleet, range(24)) for fleet in fleets])) / 2
    write_vehicles(study, schedule_mw, tmp_path / "vehicles.parquet")
    cars = pd.read_parquet(tmp_path / "vehicles.parquet")
    for name, fleet, power_mw in zip(study.names, fleets, schedule_mw.T, strict=True):
        own = cars[cars.aggregator == name]
        drawn_kw = own[[f"h{hour}" for hour in range(24)]].to_numpy()
        assert np.array_equal(own.need_kwh, fleet.need_kwh)
        assert (drawn_kw <= per_vehicle.limit_kw(as_fleet(own)) + 1e-9).all()
        assert drawn_kw.sum(axis=1) == pytest.approx(fleet.need_kwh)
        assert own["count"].to_numpy() @ drawn_kw / 1000 == pytest.approx(power_mw, abs=1e-5)


def as_fleet(cars):
    return make_fleet(cars.arrival_h, cars.stay_h, cars.max_kw, cars.need_kwh, cars["count"])


def test_a_schedule_that_cannot_be_followed_is_refused_and_an_old_file_kept(study_of, two_cars, tmp_path):
    path = tmp_path / "vehicles.parquet"
    path.write_bytes(b"earlier")
    with pytest.raises(InputError, match=r'"EV1" cannot follow this schedule.*lack 0.004 MWh'):
        write_vehicles(study_of(two_cars), np.r_[3, 3, 7, 7, np.zeros(20)][:, None] / 1000, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
