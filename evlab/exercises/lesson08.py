"""Checks for lesson 8."""

from collections.abc import Callable

import numpy as np

from evlab.exercises import expect, require
from evlab.fleet import Fleet, make_fleet
from evlab.quantities import DAY_H, Floats
from evlab.vehicles import capacity_mwh, greedy_mw


def exercise_1(most_kwh: object) -> None:
    fleet = make_fleet(arrival_h=[17.5, 12, 20], stay_h=[12, 6.5, 3], max_kw=[7, 22, 11], need_kwh=[30, 8, 25])
    right = 1000 * capacity_mwh(fleet, np.isin(range(DAY_H), [17, 18, 22]))
    mistakes = [
        (17.5 + 33 + 11, "A car stops when it has its need, whatever its charger could give."),
        (21 + 8 + 11, "The first car is there for only half of hour 17."),
    ]
    hint = "For each car, take the smaller of its need and what it can draw in these hours. Then add."
    expect(most_kwh, right, 0.01, hint, mistakes, unit="kWh")


def exercise_2(least_mwh: Callable[[Fleet, np.ndarray], object]) -> None:
    require(callable(least_mwh), "Pass the function itself, without calling it.")
    fleet = make_fleet(arrival_h=[8, 9, 22], stay_h=[3, 1, 6], max_kw=10, need_kwh=[25, 10, 30])
    for hours in ([9], [8, 10], [0, 1, 2, 3, 9]):
        chosen = np.isin(range(DAY_H), hours)
        need, inside, outside = fleet.need_mwh, capacity_mwh(fleet, chosen), capacity_mwh(fleet, ~chosen)
        mixed = "Check the units: one of your two terms is in kWh, and the other in MWh."
        mistakes = [
            (need - inside, "Subtract the capacity of the hours outside the set: ~chosen marks them."),
            (need - 1000 * outside, mixed),
            (1000 * need - outside, mixed),
        ]
        hint = "The part of the need that exceeds the capacity of the other hours must go into this set."
        expect(least_mwh(fleet, chosen), need - outside, 1e-6, hint, mistakes, unit="MWh")


def exercise_3(cheapest_mw: object, *, fleet: Fleet, price: Floats) -> None:
    slip = (greedy_mw(fleet, np.argsort(-price)), "That is the most expensive schedule. Start with the lowest price.")
    right = greedy_mw(fleet, np.argsort(price))
    hint = "Use the greedy algorithm: let every car fill the hours in order of price."
    expect(cheapest_mw, right, 0.01, hint, [slip], unit="MW")
