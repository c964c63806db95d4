from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from evlab.errors import InputError
from evlab.fleet import forecast
from evlab.sampling import MAX_VEHICLES, FleetModel, VehicleClass, need_kwh, sample_fleet


def sample(vehicles, seed=0, **changes):
    return sample_fleet(vehicles, FleetModel(**changes), np.random.default_rng(seed))


def test_a_vehicle_charges_from_under_40_to_80_percent():
    assert need_kwh(np.array([0.11, 0.34, 0.4, 0.7]), FleetModel()) == pytest.approx([45, 30, 0, 0])


def test_the_forecast_and_bounds_match_the_reference_table_within_sampling_error():
    table = pd.read_csv(Path(__file__).parent / "reference" / "charging.csv").groupby("hour").mean(numeric_only=True)
    fleet = sample(3 * 280_000)
    for column in table:
        expected_mw = table[column].to_numpy()
        sd_mw = np.sqrt(2 / 3 * 0.03 * expected_mw)  # two means of three fleets, whose vehicles draw up to 0.03 MW
        assert (np.abs(getattr(forecast(fleet), column) / 3 - expected_mw) < 3 * sd_mw).all()
    assert len(fleet.count) / 840_000 == pytest.approx(norm.cdf(0.4, 0.45, 0.15), abs=0.002)


def test_the_seed_fixes_the_fleet():
    assert np.array_equal(sample(100).arrival_h, sample(100).arrival_h)
    assert not np.array_equal(sample(100).arrival_h, sample(100, seed=1).arrival_h)


def test_a_vehicle_stops_when_it_leaves():
    brief = VehicleClass("brief", share=1, stay_h=2, max_kw=10, arrival_mean_h=23)
    fleet = sample(1000, classes=(brief,), soc_mean=0.34, soc_sd=0)
    assert forecast(fleet).forecast_mw == pytest.approx([10] + [0] * 22 + [10])
    assert (fleet.needs_cut, fleet.unmet_kwh) == pytest.approx((1000, 10_000))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FleetModel(classes=(VehicleClass("a", 0.5, 1, 1),)), "shares is 0.5"),
        (lambda: FleetModel(efficiency=92), "efficiency is 92"),
        (lambda: FleetModel(soc_mean=float("nan")), "soc_mean is nan"),
        (lambda: FleetModel(charge_below=0.9), "at most charge_to"),
        (lambda: VehicleClass("a", 1, 1, -7), 'class "a": max_kw is -7'),
        (lambda: VehicleClass("a", 1, 1, 7, arrival_sd_h=2), "given a mean"),
        (lambda: sample(MAX_VEHICLES + 1), "whole number from 0 to 20,000,000"),
        (lambda: sample(2.5), "whole number"),
    ],
)
def test_a_wrong_model_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
