"""The `vehicle` energy rule, against models that have a variable per vehicle and hour."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import evlab
from evlab import objectives
from evlab.errors import InputError
from evlab.fleet import forecast, make_fleet
from evlab.powerflow import power_flow
from evlab.sampling import FleetModel, sample_fleet
from evlab.security import screen
from evlab.solvers.tangents import linearise
from evlab.vehicles import deliverability, violated_sets


def fleet_mw(per_vehicle, fleet):
    """A fleet's hourly power as a cvxpy expression, and the constraints on each of its vehicles."""
    share = cp.Variable((len(fleet.count), 24), nonneg=True)
    rules = [share <= per_vehicle.limit_kw(fleet) / fleet.need_kwh[:, None], cp.sum(share, axis=1) == 1]
    power_mw, bounds = fleet.count * fleet.need_kwh / 1000 @ share, forecast(fleet)
    return power_mw, [*rules, power_mw >= bounds.min_mw, power_mw <= bounds.max_mw]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32))
def test_cuts_reach_the_optimum_of_the_linear_program(per_vehicle, seed):
    rng = np.random.default_rng(seed)
    fleet, price = per_vehicle.random_fleet(rng), rng.normal(size=24)
    bounds = np.column_stack([forecast(fleet).min_mw, forecast(fleet).max_mw])
    sets, limits_mwh = np.zeros((0, 24)), np.zeros(0)
    for _ in range(100):
        best = linprog(price, sets, limits_mwh, np.ones((1, 24)), [fleet.need_mwh], bounds)
        new_sets, new_limits_mwh = violated_sets(fleet, best.x)
        if not len(new_sets):
            break
        sets, limits_mwh = np.vstack([sets, new_sets]), np.r_[limits_mwh, new_limits_mwh]
    power_mw, rules = fleet_mw(per_vehicle, fleet)
    expected = cp.Problem(cp.Minimize(price @ power_mw), rules).solve(cp.SCIPY, canon_backend="SCIPY")
    assert best.fun == pytest.approx(expected, abs=1e-5 * max(1, fleet.need_mwh))


def per_vehicle_optimum(per_vehicle, study):
    """Kelley's cutting planes for the AC costs and N-1 limits, over every vehicle's own variables."""
    columns, rules = zip(*(fleet_mw(per_vehicle, aggregator.fleet) for aggregator in study.aggregators), strict=True)
    power_mw, grid_cost = cp.Variable((24, len(columns))), cp.Variable(24)
    rules = [power_mw == cp.vstack(columns).T, *(rule for own in rules for rule in own)]
    voltage, losses, deviation = np.array(study.weights) / objectives.scales(study)
    moved = (power_mw - study.forecast_mw) / objectives.deviation_base_mw(study)
    total = cp.sum(grid_cost) / 24 + deviation * cp.sum_squares(moved) / moved.size
    trial_mw, lower = study.forecast_mw, -np.inf
    for _ in range(40):
        broken = screen(study, trial_mw).violated(by=0.1)
        upper = objectives.objectives(study, trial_mw).total
        if not broken and upper - lower < 2e-6:
            return upper
        flow = power_flow(study, trial_mw, sensitivities=True)
        cost = voltage * objectives.hourly_voltage(flow) + losses * objectives.hourly_losses(flow)
        slope = voltage * objectives.voltage_per_mw(flow) + losses * objectives.losses_per_mw(flow)
        rules.append(grid_cost >= cost + cp.sum(cp.multiply(slope, power_mw - trial_mw), axis=1))
        if broken:
            hour, outage = np.array(broken).T
            rows = linearise(study, trial_mw[hour], hour, outage).rows
            rules.append(cp.sum(cp.multiply(rows.gradient / 1e3, power_mw[rows.hour]), axis=1) <= rows.bound / 1e3)
        lower = cp.Problem(cp.Minimize(total), rules).solve(cp.CLARABEL, canon_backend="SCIPY")
        trial_mw = power_mw.value
    raise AssertionError("the reference model did not converge")


def coarse_fleet(rng, need_mwh):
    """A few dozen sampled vehicles that stand for a whole fleet."""
    few = sample_fleet(100, FleetModel(), rng)
    return make_fleet(few.arrival_h, few.stay_h, few.max_kw, few.need_kwh, need_mwh / few.need_mwh)


@settings(derandomize=True, deadline=None, max_examples=3)
@given(st.integers(0, 2**32), st.sampled_from([1000, 2000]))
@example(1, 2600)
def test_both_solvers_reach_the_per_vehicle_optimum(per_vehicle, study_of, seed, need_mwh):
    rng = np.random.default_rng(seed)
    study = study_of(*(coarse_fleet(rng, need_mwh) for _ in range(3)))
    expected = per_vehicle_optimum(per_vehicle, study)
    for method in ("benders", "direct"):
        result = evlab.solve(study, method=method, energy="vehicle")
        assert result.status == "secure"
        assert result.objectives.total == pytest.approx(expected, abs=1e-5)
        assert deliverability(study, result.schedule_mw).deliverable.all()


@pytest.mark.parametrize("seed", range(5))
def test_the_whole_bundled_fleet_can_follow_a_secure_schedule(seed):
    study = evlab.load_study("paper", seed=seed)
    benders, direct = (evlab.solve(study, method=method, energy="vehicle") for method in ("benders", "direct"))
    assert benders.status == direct.status == "secure"
    assert benders.objectives.total == pytest.approx(direct.objectives.total, abs=1e-5)
    assert deliverability(study, benders.schedule_mw).deliverable.all()
    assert deliverability(study, direct.schedule_mw).deliverable.all()


def test_a_table_is_told_that_this_mode_needs_vehicles(table_study):
    with pytest.raises(InputError, match="needs vehicles"):
        evlab.solve(table_study, energy="vehicle")


@pytest.mark.parametrize("seed", [1, 6, 16])
def test_the_master_settles_on_a_few_large_vehicles(per_vehicle, study_of, seed):
    rng = np.random.default_rng(seed)
    fleets = [per_vehicle.random_fleet(rng) for _ in range(3)]
    study = study_of(*(replace(f, count=f.count * 150 / forecast(f).forecast_mw.max()) for f in fleets))
    benders, direct = (evlab.solve(study, method=method, energy="vehicle") for method in ("benders", "direct"))
    assert benders.status == direct.status == "secure"
    assert benders.objectives.total == pytest.approx(direct.objectives.total, abs=1e-5)
