"""Small random fleets, and the model with a variable per vehicle and hour that the package must agree with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from evlab.fleet import forecast, make_fleet
from evlab.readers.studies import load_study


class PerVehicle:
    """Shares no code with evlab.vehicles."""

    @staticmethod
    def random_fleet(rng, rows=None):
        rows = rows or rng.integers(1, 13)
        arrival_h, stay_h = rng.uniform(0, 24, rows), rng.uniform(0.1, rng.choice([3, 12, 30]), rows)
        if rng.random() < 0.4:  # whole hours make ties
            arrival_h, stay_h = np.round(arrival_h), np.ceil(stay_h)
        count = 10 ** rng.uniform(-1, 3, rows) if rng.random() < 0.5 else None
        return make_fleet(arrival_h, stay_h, rng.choice([3.0, 7, 50], rows), rng.integers(1, 60, rows), count)

    @staticmethod
    def limit_kw(fleet):
        limit_kw = np.zeros((len(fleet.count), 24))
        for row, (arrival, stay, kw) in enumerate(zip(fleet.arrival_h, fleet.stay_h, fleet.max_kw, strict=True)):
            for hour in range(48):
                limit_kw[row, hour % 24] += kw * max(0, min(arrival + stay, hour + 1) - max(arrival, hour))
        return limit_kw

    def solve(self, fleet, value, schedule_mw=None):
        """The hourly MW with the most value, when no vehicle passes its need and no hour the schedule."""
        rows = len(fleet.count)
        per_vehicle, per_hour = np.kron(np.eye(rows), np.ones(24)), np.kron(fleet.count, np.eye(24))
        hourly_kw = np.full(24, 1e9) if schedule_mw is None else 1000 * schedule_mw
        best = linprog(
            -value @ per_hour,
            A_ub=np.vstack([per_vehicle, per_hour]),
            b_ub=np.r_[fleet.need_kwh, hourly_kw],
            bounds=[(0, kw) for kw in self.limit_kw(fleet).ravel()],
        )
        assert best.success
        return per_hour @ best.x / 1000

    def on_faces(self, fleet, rng):
        """A deliverable schedule that fills a random chain of sets to the brim, as an optimum does."""
        rank = rng.integers(0, rng.integers(1, 12), 24)
        corners = [self.solve(fleet, 1 + rank + rng.uniform(0, 0.9, 24)) for _ in range(rng.integers(1, 5))]
        return np.maximum(rng.dirichlet(np.ones(len(corners))) @ corners, 0)

    def any_schedule(self, fleet, rng):
        """From deliverable, through just not, to far off."""
        noise_mw = rng.choice([0, 1e-3, 0.1, 2]) * fleet.need_mwh / 24 * rng.normal(size=24)
        return np.maximum(self.on_faces(fleet, rng) + noise_mw, 0)


@pytest.fixture(scope="session")
def per_vehicle():
    return PerVehicle()


@pytest.fixture(scope="session")
def table_study():
    return load_study(Path(__file__).parents[1] / "reference" / "study.toml")


@pytest.fixture(scope="session")
def study_of(table_study):
    """Build the reference study around given fleets. Aggregators left over are dropped."""

    def build(*fleets):
        pairs = zip(table_study.aggregators, fleets, strict=False)
        return replace(table_study, aggregators=tuple(replace(a, fleet=f, forecast=forecast(f)) for a, f in pairs))

    return build


@pytest.fixture
def two_cars():
    """One must have 10 kWh in hours 0 and 1. The other wants 10 kWh and stays until 04:00."""
    return make_fleet(arrival_h=0, stay_h=[2, 4], max_kw=10, need_kwh=10)
