"""What lesson 1 says about its default run."""

import numpy as np

from evlab.powerflow import power_flow


def test_the_steps_of_the_calibration(steps):
    limits, wind, lighter, absorbing, stronger, lower = steps.values()
    assert limits["states past a limit"] == 48 and limits["highest loading %"] == 160
    assert wind["highest loading %"] > 130 > lighter["highest loading %"]
    assert 1.1 < wind["highest pu"] < lighter["highest pu"]
    assert [step["states past a limit"] for step in (absorbing, stronger, lower)] == [0, 0, 0]
    assert lower["highest loading %"] > stronger["highest loading %"]


def test_the_stock_unit_at_bus_34_is_saturated(stock, unit_34):
    flow = power_flow(stock, 0, 0)
    assert np.isclose(flow.p_mw[unit_34], stock.grid.max_p_mw[unit_34]) and flow.participation[unit_34] == 0


def test_the_wind_is_strongest_at_night_when_the_load_is_lowest(wind_mw, day):
    assert wind_mw[:6].mean() > wind_mw[9:19].mean() and day.load_mw[:6].max() < day.load_mw[9:19].min()


def test_any_hour_is_inside_every_limit(day):
    assert 0.9 < day.vm_pu.min() < day.vm_pu.max() < 1.1 and day.loading_percent.max() < 100


def test_only_the_q_limits_bring_the_voltage_under_its_limit(real, ideal, shown, bus_10, ratio):
    assert ratio > 1.5
    assert real.vm_pu[shown, bus_10].min() < 0.9 < ideal.vm_pu[shown, bus_10].min()


def test_ev1_can_draw_more_than_ev2_before_a_q_limit(study, hour, ev2_mw, knee):
    limited = (power_flow(study, np.outer(ev2_mw, [1, 0, 0]), hour).at_q_limit == 1).any(axis=1)
    assert (ev2_mw[limited.argmax()], ev2_mw[knee]) == (560, 305)
