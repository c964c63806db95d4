"""What lesson 2 says about its default run."""


def test_37_percent_charge(charges):
    assert round(charges.mean(), 2) == 0.37


def test_the_fast_chargers_peak_not_far_below_the_home_ones(class_mw, forecast_mw):
    assert 0.7 < class_mw["midday fast"].max() / class_mw["home"].max() < 1
    assert forecast_mw.argmax() == 12


def test_the_chargers_cap_the_evening_and_mid_morning_but_not_the_night(short_of_plugs):
    assert {10, 19} <= set(short_of_plugs) and not set(range(7)) & set(short_of_plugs)
