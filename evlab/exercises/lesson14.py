"""The checks of lesson 14's exercises. Reading them will spoil the exercises."""

import numpy as np
import pandas as pd

from evlab.exercises import expect
from evlab.exercises.marking import stop_if_blank
from evlab.fleet import Fleet, forecast
from evlab.quantities import Floats
from evlab.security import screen
from evlab.study import Study
from evlab.vehicles import capacity_mwh


def exercise_1(enough: object, *, curtailed_mwh: pd.DataFrame, fleet: Fleet, cars: int) -> None:
    july = curtailed_mwh["27 July"] / fleet.need_mwh
    slips = [
        (july["no cars"] * fleet.count.sum(), "Count the cars that do not charge on this day too: there are `cars`."),
        (july["scheduled"] * cars, "Start from the curtailment with no cars."),
    ]
    right = july["no cars"] * cars
    expect(enough, right, 0.005 * right, "How much energy does the whole fleet draw, and so one car?", slips)


def exercise_2(factor: object, *, fleet: Fleet, room_mw: Floats) -> None:
    windows = np.array([np.roll(row, start) for row in np.tri(24, dtype=bool) for start in range(24)])

    def uncontrolled(own: Fleet) -> float:
        return 1 / (forecast(own, 0).forecast_mw / room_mw).max()

    def scheduled(own: Fleet) -> float:
        return 1 / ((own.need_mwh - capacity_mwh(own, ~windows)) / (windows @ room_mw)).max()

    slow = fleet.only(fleet.max_kw == 7)
    slips = [
        (scheduled(fleet) / uncontrolled(fleet), "That is the factor of the whole fleet."),
        (scheduled(slow) / uncontrolled(fleet), "The slow chargers have their own forecast, `slow_mw`."),
        (scheduled(slow), "Divide the scheduled multiple by the uncontrolled one."),
    ]
    expect(factor, scheduled(slow) / uncontrolled(slow), 0.02, "`multiples` takes any fleet.", slips)


def exercise_3(together_mw: object, *, study: Study, alone_mw: pd.Series) -> None:
    stop_if_blank(together_mw)
    room_mw, share = np.zeros(24), np.full(len(study.names), 1 / len(study.names))
    for step_mw in 2.0 ** np.arange(8, -2, -1):
        room_mw += step_mw * screen(study, np.outer(room_mw + step_mw, share)).secure.all(axis=1)
    slips = [
        (alone_mw.sum(), "The sites share lines and transformers, so their rooms do not add up."),
        (room_mw.max(), "Give the least room of the 24 hours."),
    ]
    expect(together_mw, room_mw.min(), 2, "`find_room_mw` takes a study with any number of sites.", slips, unit="MW")
