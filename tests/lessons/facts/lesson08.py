"""What lesson 8 says about its default run."""

import numpy as np

from evlab.vehicles import greedy_mw


def test_the_two_pink_pipes(narrowest, through_kwh):
    assert set(narrowest) == {("source", "hour 9"), ("long", "drain")} and through_kwh == 16


def test_the_triangle_and_the_rounds_by_hand(greedy_kw, nested, three, nearest, smooth_kw):
    corners = [greedy_kw(nested, order).sum(axis=0)[three] for order in ([8, 10, 9], [10, 8, 9], [9, 8, 10])]
    assert np.array_equal(corners, [[10, 10, 0], [0, 10, 10], [0, 20, 0]])
    assert np.allclose(1000 * nearest(nested, smooth_kw / 1000)[0][three], [5, 10, 5])


def test_who_is_short(short_percent, met):
    assert round(short_percent["total", "EV1"]) == 18 and met.unused["total"].idxmax() == "EV3"
    assert short_percent["aggregator"].round().tolist() == [1, 1, 0]
    assert round(100 * met.short["total"].sum() / met.need["total"].sum()) == 6


def test_what_the_repair_costs(results, uncontrolled):
    total, own, exact = (result.objectives.total for result in results.values())
    assert np.allclose([total, exact, exact - own], [0.7231, 0.7294, 0.0004], rtol=0, atol=1e-4)
    assert 0.2 < (exact - total) / (uncontrolled.objectives.total - total) < 0.25


def test_a_tariff_makes_a_higher_peak_at_night(study, price):
    cheapest_mw = greedy_mw(study.aggregators[0].fleet, np.argsort(price))
    assert cheapest_mw.max() > study.forecast_mw[:, 0].max() and cheapest_mw.argmax() < 6
