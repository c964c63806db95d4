"""The checks of lesson 6's exercises. Reading them will spoil the exercises."""

import numpy as np

from evlab.api import check, solve
from evlab.exercises import expect, require
from evlab.powerflow import power_flow
from evlab.quantities import Floats
from evlab.study import Study


def exercise_1(most_mw: object) -> None:
    others_mw = 0.5 * (160 - 200) + 0.2 * (150 - 100)
    slips = [
        (150 - others_mw, "The trial was already outside: the cut starts from its distance, f* = 30 MW."),
        (150 - 30 + others_mw, "Check the sign: less charging at EV1 leaves more room for EV2."),
        (150 - 30, "That would hold if EV1 and EV3 stayed at the trial. Count their changes too."),
    ]
    expect(most_mw, 150 - 30 - others_mw, 0.1, "Put the numbers into (15), and solve it for EV2.", slips)


def exercise_2(distance_mw: object, rates: object, *, study: Study, schedule_mw: Floats) -> None:
    names, count = study.grid.branch_names, len(study.names)
    nudged_mw = schedule_mw[21] + 0.01 * np.vstack([np.zeros(count), np.eye(count)])
    loading = power_flow(study, nudged_mw, 21, names.index("26-27")).loading_percent[:, names.index("2-3")]
    rise = (loading[1:] - loading[0]) / 0.01
    slip = ((loading[0] - 100) / rise.max(), "After an outage the emergency limit applies: 130%, not 100%.")
    hint = "For the distance, divide the overload by the largest of the three sensitivities."
    expect(distance_mw, (loading[0] - 130) / rise.max(), 1.0, hint, [slip])
    slips = [
        (rise, "Those are points of loading per MW. A rate is MW of distance per MW, so the largest is 1."),
        (-rise / rise.max(), "Check the sign: more charging makes the distance longer."),
    ]
    expect(rates, rise / rise.max(), 0.06, "For the rates, divide each sensitivity by the largest.", slips)


def exercise_3(trials: object, *, study: Study) -> None:
    shaped = isinstance(trials, list | tuple) and {np.shape(trial) for trial in trials} == {study.forecast_mw.shape}
    require(shaped, f"Return a list with each iteration's schedule, an array of shape {study.forecast_mw.shape}.")
    first, last = (check(study, schedule) for schedule in np.asarray(trials, float)[[0, -1]])
    require(last.status == "secure", "The last trial is not secure. Keep every cut, and go on until nothing is broken.")
    best = solve(study, method="direct").objectives.total
    require(abs(last.objectives.total - best) < 2e-5, "The last trial is secure, but it is not the optimum.")
    # A cut cures one hour, so each hour that starts out insecure takes an iteration of its own.
    hours = {hour for hour, _ in first.screening.violated()}
    hint = "Too few trials. Start with no cuts, add only one in each iteration, and list every trial."
    require(0 < len(hours) < len(np.asarray(trials)), hint)
