"""What the primer says about its default run."""

import numpy as np


def test_the_voltage_is_the_closed_form(z, s, v, lost_mva):
    half = 0.5 - (z * np.conj(s)).real
    assert np.isclose(abs(v) ** 2, half + np.sqrt(half**2 - abs(z * s) ** 2))
    assert round(float(abs(v)), 3) == 0.899
    assert round(lost_mva.real) == 12 and np.isclose(lost_mva.imag, 5 * lost_mva.real)


def test_the_first_round_on_paper(z, s):
    assert abs(1 - z * np.conj(s) - (0.92 - 0.14j)) < 1e-4


def test_reactive_power_costs_five_times_the_voltage_and_every_curve_ends(curves_pu):
    assert round((1 - curves_pu["reactive only"][1]) / (1 - curves_pu["active only"][1])) == 5
    assert all(np.isnan(curve[-1]) for curve in curves_pu.values())


def test_900_mw_collapses_and_180_mvar_holds_the_larger_town(town_voltage):
    assert np.isnan(town_voltage(9 + 1j))
    assert abs(abs(town_voltage(4 + 1.5j - 1.8j)) - 0.95) < 0.002
