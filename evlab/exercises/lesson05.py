"""The checks of lesson 5's exercises. Reading them will spoil the exercises."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from evlab.exercises import expect
from evlab.units import Floats


def exercise_1(price: object) -> None:
    right = (150 - (400 - 120)) / 25
    slips = [
        (-right, "Check the sign. The hours need a reward to charge, and a reward is a negative price."),
        (-4, "At that price the night is held to 120 MW and the evening takes 250, which is 30 MWh short."),
        ((50 - 120) / 25, "That price brings the night to its bound. The evening must still supply the rest."),
    ]
    expect(price, right, 0.02, "Find what the evening must take, then the price at which it chooses that.", slips)


def exercise_2(step: object) -> None:
    slips = [
        (1 / 50, "That step closes the gap in one round. A longer one overshoots, but may still shrink the gap."),
        (2 / 25, "Both hours respond to the price, so the gap moves by 50 MWh for each unit of it."),
    ]
    expect(step, 2 / 50, 0.0011, "The gap stops shrinking when one round multiplies it by -1.", slips)


def exercise_3(prices: object, *, respond: Callable[[float], Floats], forecast_mw: Floats) -> None:
    def closing(columns: int | slice) -> float:
        return brentq(lambda price: (respond(price) - forecast_mw)[:, columns].sum(), -1e6, 1e6)

    right = np.array([closing(column) for column in range(forecast_mw.shape[1])])
    slips = [
        (np.full_like(right, closing(slice(None))), "That is the common price. Give each aggregator its own column."),
        (-right, "Check the sign: a reward is a negative price."),
    ]
    expect(prices, right, 0.51, "For each aggregator, match its column of the response to its own energy.", slips)
