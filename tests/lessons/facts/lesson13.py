"""What lesson 13 says about its default run."""

import numpy as np
import pytest

import evlab
from evlab import vehicles


def test_the_tariff_makes_a_new_peak(before_mw, after_mw, evening):
    assert (round(before_mw.max()), before_mw.argmax()) == (930, 12)
    assert (round(after_mw.max()), after_mw.argmax()) == (1165, 23)
    assert after_mw[evening].sum() < 0.1 * before_mw[evening].sum() and after_mw[12] == pytest.approx(before_mw[12])


def test_the_insecure_hours_move_from_the_evening_to_the_night(checked):
    before, after = (set(day.security.query("not secure").hour) for day in checked.values())
    assert before - after == {17, 18, 19, 20} and after - before == {23, 0, 1} and before & after == {10, 11, 12, 13}


def test_a_secure_schedule_has_the_same_bill_and_a_lower_peak(charge_only, extra_usd, secure_mw, night):
    assert charge_only.status == "secure" and extra_usd < 20
    assert secure_mw[night].max() < 1000 and secure_mw[night].min() > 200


def test_the_battery_fills_at_night_and_empties_in_the_evening(alone, alone_usd, night, evening):
    assert alone.charge[~night].max() < 1e-6 and alone.discharge[~evening].max() < 1e-6
    assert alone.stored.max() == pytest.approx(2400)
    assert alone_usd == pytest.approx(2400 * (300 * 0.92 - 60 / 0.92))


def test_only_the_linear_program_wastes_energy(linear, exact, hours_doing_both, linear_usd, exact_usd):
    assert hours_doing_both(linear) > 0 == hours_doing_both(exact) and linear_usd > exact_usd + 1000


def test_security_takes_more_than_half_at_bus_23_and_nothing_at_bus_3(worth):
    kept = worth.div(worth["no grid"], axis=0)
    assert kept[3].min() > 0.999 and kept[23].iloc[0] > 0.999 and kept[23].iloc[-1] < 0.5


def test_one_contingency_limits_the_sales(binding, room_mw, at_23, ignored, night, evening):
    assert set(binding.outage) == {"21-22"} and set(binding["where"]) == {"branch 23-24"}
    assert room_mw.mean() == pytest.approx(165, abs=3) and at_23.resources.p_mw[~night & ~evening].sum() < -1000
    assert ignored.security.query("element == 'none'").secure.all() and ignored.status == "insecure"


def test_security_takes_nothing_from_the_cars(v2g, v2g_usd, evening_mw, ev3_mw):
    assert v2g["secure"].status == "secure" and v2g_usd["secure"] == pytest.approx(v2g_usd["no security"], abs=50)
    assert evening_mw == pytest.approx(-60, abs=5) and ev3_mw[7] < 0


def test_the_numbers_in_the_solutions(study, fleets, price, night, hours, bill, timers_mw):
    from evlab.exercises.lesson13 import _least_bill

    assert round(60 / 0.92**2) == 71
    home = np.roll(price, -17)[:14] / 1000
    assert [round(_least_bill(home, kwh), 2) for kwh in (18, 42)] == [0.69, -5.93]

    orders = [np.lexsort([(hours - start) % 24, price]) for start in (23, 1, 3)]
    staggered_mw = np.mean([[vehicles.greedy_mw(fleet, order) for fleet in fleets] for order in orders], axis=0).T
    assert round(staggered_mw.sum(axis=1)[night].max()) == 906 and bill(staggered_mw) == pytest.approx(bill(timers_mw))
    assert set(evlab.check(study, staggered_mw).security.query("not secure").hour) == {10, 11, 12, 13}
