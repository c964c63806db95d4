import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from evlab import objectives
from evlab.fleet import Forecast
from evlab.grid import INTACT, Grid
from evlab.limits import excess_per_mw
from evlab.powerflow import power_flow, searching
from evlab.readers.grids import read_network
from evlab.study import Aggregator, Study
from tests.oracle import loading_percent, pandapower_flow
from tests.studies import branch, study_on, with_net


def assert_agrees(study, charging_mw, hour, outage):
    flow, net = power_flow(study, charging_mw, hour, outage), pandapower_flow(study, charging_mw, hour, outage)
    assert flow.solved
    np.testing.assert_allclose(flow.vm_pu, net.res_bus.vm_pu, atol=1e-7)
    np.testing.assert_allclose(flow.loading_percent, loading_percent(net), atol=1e-3)
    np.testing.assert_allclose(flow.p_mw, net.res_gen.p_mw, atol=1e-3)
    np.testing.assert_allclose(flow.q_mvar, net.res_gen.q_mvar, atol=1e-2)
    assert flow.losses_mw == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-3)
    assert flow.load_mw == pytest.approx(net.res_load.p_mw.sum())
    return flow


@pytest.mark.parametrize(("hour", "outage"), [(12, None), (12, "2-3"), (18, "15-16"), (20, "26-27"), (18, "11-12")])
def test_matches_pandapower_with_units_at_upper_q_limits(reference, hour, outage):
    position = INTACT if outage is None else branch(reference, outage)
    assert 1 in assert_agrees(reference, reference.forecast_mw[hour], hour, position).at_q_limit


def test_matches_pandapower_with_units_at_lower_q_limits(reference):
    net = copy.deepcopy(reference.net)
    net.gen["min_q_mvar"] = -0.15 * net.gen.max_q_mvar
    study = with_net(reference, net)
    for outage in (INTACT, branch(study, "2-3")):
        assert -1 in assert_agrees(study, study.forecast_mw[3], 3, outage).at_q_limit


@pytest.mark.parametrize(
    ("case", "buses", "dispatch"),
    [("case14", [4, 9], "proportional"), ("case118", [11, 45], "case"), ("case89pegase", None, "case")],
)
def test_matches_pandapower_on_other_grids(case, buses, dispatch):
    """Between them these have taps, phase shifters, shunt conductance, condensers and parallel circuits."""
    study = study_on(case, buses or list(read_network(case)[0].bus.name[3:5]), 10, dispatch=dispatch)
    for outage in (INTACT, study.outages[3], study.outages[-1]):
        assert_agrees(study, study.forecast_mw[18], 18, outage)


def two_buses():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100.0, name=["1", "2"], min_vm_pu=0.9, max_vm_pu=1.1)
    limits = {"min_p_mw": 0, "max_p_mw": 1e3, "min_q_mvar": -1e3, "max_q_mvar": 1e3}
    pp.create_gen(net, 0, 0.0, 1.0, slack=True, slack_weight=1.0, **limits)
    for _ in range(2):
        pp.create_line_from_parameters(net, 0, 1, 1, 0, 20, 0, 1, max_loading_percent=100)
    net.line["max_loading_percent_nminus1"] = 100.0
    load = pp.create_load(net, 1, 0.0, name="EV")
    aggregator = Aggregator("EV", load, 0.0, Forecast(np.ones(24), np.zeros(24), np.ones(24)))
    return Study("two buses", net, Grid.from_net(net), np.ones(24), (), (aggregator,))


def test_two_buses_by_hand_up_to_the_nose():
    """Behind a reactance x, a load P at unity power factor has V^2 = 1/2 + sqrt(1/4 - (Px)^2), so P <= 1 / 2x."""
    mw = np.array([100.0, 249.0, 251.0, 499.0, 501.0])
    flow = power_flow(two_buses(), mw[:, None, None], 0, [INTACT, 1])
    with np.errstate(invalid="ignore"):
        expected = np.sqrt(0.5 + np.sqrt(0.25 - np.outer(mw / 100, [0.1, 0.2]) ** 2))
    np.testing.assert_allclose(flow.vm_pu[..., 1], expected, atol=1e-6)
    np.testing.assert_array_equal(flow.solved, ~np.isnan(expected))
    assert np.isnan(flow.loading_percent[~flow.solved]).all()
    assert np.isnan(flow.losses_mw[~flow.solved]).all()


states = st.tuples(st.integers(0, 23), st.integers(0, 35), st.lists(st.floats(0, 1), min_size=3, max_size=3))


def draw(study, state):
    hour, column, share = state
    return study.max_mw[hour] * share, hour, [INTACT, *study.outages][column]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(states)
def test_every_unit_holds_its_voltage_or_the_right_limit(reference, state):
    flow, circuit = power_flow(reference, *draw(reference, state)), reference.grid.circuit
    if not flow.solved:
        assert np.isnan(flow.vm_pu).all()
        return
    q, rise = flow.q_mvar / reference.grid.base_mva, flow.vm_pu[circuit.unit_bus] - circuit.setpoint
    assert ((q <= circuit.max_q + 1e-6) & (q >= circuit.min_q - 1e-6)).all()
    assert ((rise > -1e-7) | np.isclose(q, circuit.max_q, atol=1e-6)).all()
    assert ((rise < 1e-7) | np.isclose(q, circuit.min_q, atol=1e-6)).all()
    assert flow.p_mw.sum() == pytest.approx(flow.load_mw + flow.losses_mw, abs=1e-4)


def assert_sensitivities(study, charging_mw, hour, outage):
    flow, nudge = power_flow(study, charging_mw, hour, outage, sensitivities=True), 0.05 * np.eye(len(charging_mw))
    up, down = (power_flow(study, charging_mw + sign * nudge, hour, outage) for sign in (1, -1))
    if not flow.solved or (up.at_q_limit != down.at_q_limit).any():
        return False  # a kink has no derivative
    for name, atol in (("vm_pu", 1e-7), ("loading_percent", 1e-3), ("p_mw", 1e-4), ("losses_mw", 1e-4)):
        slope = (getattr(up, name) - getattr(down, name)).T / 0.1
        np.testing.assert_allclose(getattr(flow.per_mw, name), slope, atol=atol, rtol=1e-3, err_msg=name)
    for value, gradient in (
        (objectives.hourly_voltage, objectives.voltage_per_mw),
        (objectives.hourly_losses, objectives.losses_per_mw),
    ):
        np.testing.assert_allclose(gradient(flow), (value(up) - value(down)) / 0.1, rtol=1e-2, atol=2e-8)
    return True


@settings(max_examples=40, deadline=None, derandomize=True)
@given(states)
def test_sensitivities_match_finite_differences(reference, state):
    assume(assert_sensitivities(reference, *draw(reference, state)))


@pytest.mark.filterwarnings("error")
def test_a_state_with_no_solution_has_no_slopes_and_raises_no_warning(reference):
    flow = power_flow(reference, [[0, 0, 0], [1e5, 0, 0]], 18, sensitivities=True)
    slopes = excess_per_mw(reference, flow)
    assert flow.solved.tolist() == [True, False] and np.isfinite(slopes[0]).all() and np.isnan(slopes[1]).all()


def test_loss_sensitivity_leaves_out_shunt_conductance():
    study = study_on("case14", [4, 9], 10)
    study.net.shunt["p_mw"] = 30.0
    assert assert_sensitivities(replace(study, grid=Grid.from_net(study.net)), study.forecast_mw[18], 18, INTACT)


def test_a_state_does_not_depend_on_its_batch_or_on_threads(reference, monkeypatch):
    arguments = reference.forecast_mw[:, None], np.arange(24)[:, None], reference.outages
    day = power_flow(reference, *arguments)
    alone = power_flow(reference, reference.forecast_mw[18], 18, reference.outages[7])
    np.testing.assert_array_equal(day.vm_pu[18, 7], alone.vm_pu)
    monkeypatch.setattr(searching, "_THREADED", 5000)
    monkeypatch.setattr(searching, "threads", lambda: 2)
    np.testing.assert_array_equal(power_flow(reference, *arguments).vm_pu, day.vm_pu)
