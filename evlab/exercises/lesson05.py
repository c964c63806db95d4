"""The checks of lesson 5's exercises. Reading them will spoil the exercises."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from evlab.exercises import expect
from evlab.quantities import Floats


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


def exercise_3(find_prices: Callable[..., object], *, respond: Callable[[float], Floats], forecast_mw: Floats) -> None:
    def closing(energy_mwh: Floats, columns: int | slice) -> float:
        return brentq(lambda price: (respond(price).sum(axis=0) - energy_mwh)[columns].sum(), -1e6, 1e6)

    for share in (1, 0.9):  # a second demand tells a loop from three remembered numbers
        energy_mwh = share * forecast_mw.sum(axis=0)
        right = np.array([closing(energy_mwh, column) for column in range(len(energy_mwh))])
        common = np.full_like(right, closing(energy_mwh, slice(None)))
        slips = [
            (common, "That is the common price. Give each aggregator its own column."),
            (-right, "Check the sign: a reward is a negative price."),
        ]
        hint = "Where a column takes more than its energy_mwh, its price must rise. Go on until all three gaps close."
        expect(find_prices(respond, energy_mwh.copy()), right, 0.51, hint, slips)


def exercise_4(capped_response: Callable[[int, float, float], object], *, day: Any) -> None:
    """`day` is the lesson's `Problem`. A cap that binds acts as a higher price, which needs no solver to find."""

    def free(hour: int, price: float, low: float = 1.0, high: float = 1.0) -> Floats:
        power_mw = day.forecast_mw[hour] - (day.slope[hour] + price) / (2 * day.stiffness[hour])
        return np.clip(power_mw, low * day.min_mw[hour], high * day.max_mw[hour])

    def capped(hour: int, price: float, cap_mw: float, *widen: float) -> Floats:
        if free(hour, price, *widen).sum() > cap_mw:
            price = brentq(lambda higher: free(hour, higher, *widen).sum() - cap_mw, price, 1e9)
        return free(hour, price, *widen)

    for hour, price, share in ((18, -40.0, 1.4), (12, -200.0, 0.9), (18, 500.0, 1.0), (23, -500.0, 5.0)):
        cap_mw = share * day.forecast_mw[hour].sum()
        answer = capped_response(hour, price, cap_mw)
        slips = [
            (capped(hour, -price, cap_mw), "Check the sign: (11) adds the price times the energy to the cost."),
            (free(hour, price), "The cap applies to the three aggregators together."),
            (capped(hour, price, cap_mw, -1e6, 1e6), "Keep the bounds (6): `day.min_mw[t]` and `day.max_mw[t]`."),
        ]
        hint = "Minimise the hour's cost plus the price times its energy, within the bounds, drawing at most the cap."
        expect(getattr(answer, "value", answer), capped(hour, price, cap_mw), 0.6, hint, slips, unit="MW")
