"""The checks of lesson 7's exercises. Reading them will spoil the exercises."""

from dataclasses import replace

import numpy as np

from evlab.api import solve
from evlab.exercises import expect
from evlab.fleet import forecast
from evlab.powerflow import power_flow
from evlab.quantities import DAY_H
from evlab.reproduction.table import PUBLISHED, published_totals
from evlab.study import Study
from evlab.vehicles import fleets


def exercise_1(totals: object) -> None:
    table = PUBLISHED.to_numpy()
    slips = [
        (table.sum(axis=1), "Those are plain sums. Apply the weights."),
        (table.mean(axis=1), "The weights are not equal: voltage has twice the weight."),
    ]
    expect(totals, table @ [0.5, 0.25, 0.25], 1e-5, "Multiply each column by its weight, and add along a row.", slips)


def exercise_2(insecure: object, study: Study) -> None:
    def count(load: float) -> int:
        result = solve(replace(study, load_factor=load * study.load_factor), security=False)
        return int((~result.screening.secure).sum())

    loads = (1.0, 0.99, 0.98, 0.97)
    right = np.array([count(load) for load in loads])
    slips = [
        (np.zeros(len(loads)), "A secure schedule never has a violation. Solve without security."),
        (DAY_H * (len(study.outages) + 1) - right, "Those states keep their limits. Count the others, with `~`."),
    ]
    hint = "Scale the load multiplier, `study.load_factor`, and count the states that are not `screening.secure`."
    expect(insecure, right, 0, hint, slips)


def exercise_3(percent: object, study: Study) -> None:
    def saving(case: Study) -> float:
        schedules = case.forecast_mw, solve(case, weights=(0, 1, 0)).schedule_mw
        before, after = (power_flow(case, schedule).losses_mw.sum() for schedule in schedules)
        return 100 * (1 - after / before)

    pairs = zip(study.aggregators, fleets(study), strict=True)
    right = saving(replace(study, aggregators=tuple(replace(a, forecast=forecast(f, 1.0)) for a, f in pairs)))
    hint = "Solve `loose` with weights (0, 1, 0), and compare MWh with the forecast's."
    expect(percent, right, 0.05, hint, [(100 - right, "That is what remains. Give the saving.")], unit="percent")


def exercise_4(totals: object) -> None:
    right, weights = published_totals()["range"], [0.5, 0.25, 0.25]
    slips = [
        (PUBLISHED / PUBLISHED.max() @ weights, "A range is a column's largest value minus its smallest."),
        (
            (PUBLISHED - PUBLISHED.min()) / (PUBLISHED.max() - PUBLISHED.min()) @ weights,
            "That gives the same order, but here only divide: subtract nothing from the values.",
        ),
    ]
    expect(totals, right, 1e-3, "Divide each column by its range, then apply the weights along a row.", slips)
