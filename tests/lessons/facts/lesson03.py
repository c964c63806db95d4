"""What lesson 3 says about its default run."""

import numpy as np

from evlab.powerflow import power_flow


def test_the_intact_grid_looks_fine(secure, splitting, outages):
    assert secure[:, 0].all() and (len(splitting), len(outages)) == (11, 35)


def test_three_outages_cause_two_kinds_of_trouble(insecure):
    assert len(insecure) == 13
    assert set(insecure.outage[insecure["lowest pu"] < 0.9]) == {"15-16", "2-3"}
    overloads = insecure[insecure["highest loading %"] > 130]
    assert set(zip(overloads.outage, overloads["on"], strict=True)) == {("26-27", "2-3"), ("2-3", "26-27")}


def test_the_worst_state_is_almost_at_the_tip(state, worst, margin):
    assert state == "Hour 12, 2-3 out" and round(worst.vm_pu.min(), 2) == 0.85 and 0 < margin < 0.05
    assert (worst.at_q_limit == 1).sum() == 5


def test_a_sixth_unit_is_at_its_limit_at_the_tip(study, last_mw, mix, hour, outage):
    flow = power_flow(study, last_mw * mix, hour, outage)
    assert (100 * study.grid.circuit.max_q - flow.q_mvar < 10).sum() == 6


def test_a_unit_takes_about_1_pu_to_move_its_voltage_by_a_hundredth(admittance, units):
    assert 30 < np.median(np.abs(admittance.diagonal()[units.unit_bus])) < 200


def test_one_outage_at_noon_turns_a_third_of_the_cars_away(is_secure, all_states, forecast_mw):
    assert is_secure(all_states(0.64 * forecast_mw)).all()
    assert np.argwhere(~is_secure(all_states(0.65 * forecast_mw)))[:, 0].tolist() == [12]
