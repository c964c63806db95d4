"""The checks of lesson 13's exercises. Reading them will spoil the exercises."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linprog

from evlab.exercises import expect
from evlab.fleet import Fleet
from evlab.quantities import Floats
from evlab.vehicles import greedy_mw

_ETA = 0.92


def exercise_1(price: object) -> None:
    slips = [
        (60 / _ETA + 40, "The energy passes the efficiency twice: on the way in, and on the way out."),
        (100 / _ETA**2, "The wear is for each MWh that it sells, so the losses do not add to it."),
        (60 * _ETA**2 + 40, "To sell 1 MWh, the battery must buy more than 1 MWh."),
        (60 / _ETA**2, "Add the wear."),
    ]
    expect(price, 60 / _ETA**2 + 40, 0.5, "How much must the battery buy, to sell 1 MWh?", slips)


def _least_bill(
    prices: Floats, arrival_kwh: float, floor: float = 12, size: float = 60, out: float = 1 / _ETA, sells: float = 7
) -> float:
    so_far = np.tri(len(prices))
    gain = np.hstack([_ETA * so_far, -out * so_far])
    room = np.repeat([size - arrival_kwh, arrival_kwh - floor], len(prices))
    bounds = [(0, 7)] * len(prices) + [(0, sells)] * len(prices)
    return linprog(
        np.append(prices, -prices), np.vstack([gain, -gain]), room, gain[-1:], [48 - arrival_kwh], bounds
    ).fun


def exercise_2(car_bill: Callable[[Floats, float], object]) -> None:
    evening_first, night_first = np.repeat([0.3, 0.12, 0.06], [4, 2, 8]), np.repeat([0.05, 0.4], [6, 4])
    for prices, arrival_kwh in ((evening_first, 18.0), (evening_first, 45.0), (night_first, 40.0)):
        slips = [
            (_least_bill(prices, arrival_kwh, floor=0), "Keep the battery above its floor in every hour."),
            (_least_bill(prices, arrival_kwh, size=1000), "The battery holds at most 60 kWh, in every hour."),
            (_least_bill(prices, arrival_kwh, out=_ETA), "Divide the discharge by the efficiency."),
            (_least_bill(prices, arrival_kwh, sells=0), "That is the bill of a car that never discharges."),
        ]
        hint = "Start from `battery`. The stored energy begins at `arrival_kwh`, and ends at 48 kWh."
        expect(car_bill(prices.copy(), arrival_kwh), _least_bill(prices, arrival_kwh), 0.005, hint, slips)


def exercise_3(total_mw: object, *, fleets: Sequence[Fleet], price: Floats) -> None:
    def mean_mw(starts: Sequence[int], prices: Floats) -> Floats:
        orders = [np.lexsort([(np.arange(24) - start) % 24, prices]) for start in starts]
        return np.sum([greedy_mw(fleet, order) for fleet in fleets for order in orders], axis=0) / len(starts)

    right_mw = mean_mw((23, 1, 3), price)
    slips = [
        (3 * right_mw, "Each group is a third of every fleet."),
        (mean_mw((23,), price), "Each group counts the hours from its own start."),
        (mean_mw((23, 1, 3), 0 * price), "Sort the hours by their price first."),
    ]
    expect(
        total_mw,
        right_mw,
        1,
        "Make one order of the hours for each group, as the lesson did for 23:00.",
        slips,
        unit="MW",
    )
