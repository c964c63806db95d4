import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.solvers.energy import EnergyRows
from evlab.solvers.hourly import HourlyProblems
from evlab.solvers.joint import solve_jointly
from evlab.solvers.lagrangian import find_prices
from evlab.solvers.model import Model
from evlab.solvers.tangents import Rows


def plain_model(gradient, curvature, planes=0, rng=None):
    """Each decision lies between 0 and 2 MW, around a centre of 1."""
    count, none = gradient.shape[1], np.zeros(0, int)
    offset, slope = np.zeros((1 + planes, 24)), np.zeros((1 + planes, 24, count))
    if planes:
        offset[1:], slope[1:] = -1e-3 * rng.random((planes, 24)), 1e-3 * rng.normal(size=(planes, 24, count))
    one, limits = np.ones((24, count)), Rows(none, np.zeros((0, count)), np.zeros(0), none, none)
    return Model(one, 0 * one, 2 * one, gradient, np.tile(curvature * np.eye(count), (24, 1, 1)), offset, slope, limits)


def total(mwh):
    return EnergyRows(np.ones((1, 24, 1)), np.array([mwh]), np.array([True]))


def test_the_price_by_hand():
    """Hour t answers 1 - (g + price) / c, so the energy is met when the price is minus the mean of g."""
    gradient = np.linspace(1e-3, 2e-3, 24)[:, None]
    model = plain_model(gradient, 1e-2)
    np.testing.assert_allclose(HourlyProblems(model).respond(1e-3), 1 - (gradient + 1e-3) / 1e-2)
    answer, _ = find_prices(model, total(24.0))
    assert answer.price == pytest.approx([-1.5e-3])


def test_linear_hours_fill_in_merit_order_with_one_in_part():
    model = plain_model(np.linspace(1e-3, 2e-3, 24)[:, None], 1e-15)
    answer, _ = find_prices(model, total(9.0))
    np.testing.assert_allclose(answer.schedule_mw[:, 0], [2, 2, 2, 2, 1] + [0] * 19, atol=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 12), st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_prices_reach_the_joint_optimum(seed, count, limits, curvature):
    rng = np.random.default_rng(seed)
    model = plain_model(1e-3 * rng.normal(size=(24, count)), curvature, planes=3, rng=rng)
    member = np.concatenate([np.repeat(np.eye(count)[:, None], 24, axis=1), rng.random((limits, 24, count)) < 0.4])
    energy = EnergyRows(member, member.sum(axis=(1, 2)), np.arange(len(member)) < count)
    answer, _ = find_prices(model, energy)
    assert energy.met_by(answer.schedule_mw)
    assert model.cost(answer.schedule_mw).sum() == pytest.approx(
        model.cost(solve_jointly(model, energy)[0]).sum(), abs=1e-6
    )
