import numpy as np
import pytest

from evlab.generation import sifting
from evlab.solvers.energy import EnergyRows
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import find_prices
from evlab.solvers.model import Model
from evlab.solvers.tangents import Rows


def random_model(seed, count=12, rows=600):
    """Half of the decisions start on a bound, and some states cannot be kept."""
    rng = np.random.default_rng(seed)
    centre, root = rng.uniform(-1, 1, (24, count)).clip(0), rng.normal(size=(24, count, count))
    hour, gradient = rng.integers(24, size=rows), 10 * rng.normal(size=(rows, count))
    bound = (gradient * centre[hour]).sum(axis=1) + rng.uniform(-5, 20, rows)
    limits = Rows(hour, gradient, bound, hour + 24 * rng.integers(4, size=rows), np.arange(rows))
    curvature, planes = (
        1e-4 * (root @ root.swapaxes(1, 2) + np.eye(count)),
        (np.zeros((1, 24)), np.zeros((1, 24, count))),
    )
    model = Model(
        centre, 0 * centre, 1 + 0 * centre, 1e-3 * rng.normal(size=centre.shape), curvature, *planes, limits, 1e-3
    )
    return model, EnergyRows(np.ones((1, 24, count)), np.array([centre.sum()]), np.array([True]))


def value(model, schedule):
    return model.cost(schedule).sum() + model.penalty * model.limits.worst(schedule, 96).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_part_has_the_answer_of_the_whole(seed, monkeypatch):
    monkeypatch.setattr(sifting, "_AT_A_TIME", 2)
    model, energy = random_model(seed)
    ours, (whole, price) = find_prices(model, energy, hourly=sifting.SiftedProblems)[0], solve_jointly(model, energy)
    assert value(model, ours.schedule_mw) == pytest.approx(value(model, whole), abs=1e-6)
    assert ours.price == pytest.approx(price, rel=0.01, abs=1e-6)


def test_where_the_active_set_fails_an_interior_point_gives_the_same(monkeypatch):
    model, _ = random_model(0)
    expected = sifting.SiftedProblems(model).respond(0.0)

    class Cycling(sifting.daqp.Model):
        def solve(self):
            return None, None, -2, None

    monkeypatch.setattr(sifting.daqp, "Model", Cycling)
    assert sifting.SiftedProblems(model).respond(0.0) == pytest.approx(expected, abs=1e-4)
