"""The checks of lesson 3's exercises. Reading them will spoil the exercises."""

from collections.abc import Callable

import numpy as np

from evlab.exercises import expect, require
from evlab.quantities import Floats
from evlab.security import screen
from evlab.study import Study


def exercise_1(load_mw: object) -> None:
    slips = [
        (3 * 400, "That is what the intact grid can carry. Now lose one line."),
        (2 * 400, "After an outage the emergency rating applies."),
        (3 * 1.3 * 400, "The emergency rating applies only after an outage, when two lines are left."),
    ]
    hint = "Find the most for the intact grid and after an outage. Take the lower."
    expect(load_mw, 2 * 1.3 * 400, 1, hint, slips, unit="MW")


def exercise_2(voltages_ok: Callable[[Floats], object]) -> None:
    require(callable(voltages_ok), "Pass the function itself, without calling it.")
    cases = [
        ([0.901, 1.0, 1.099], True, "Voltages of 0.901, 1.0 and 1.099 pu are within the limits."),
        ([1.0, 0.899, 1.0], False, "One bus at 0.899 pu is enough to fail."),
        ([1.0, 1.0, 1.101], False, "One bus at 1.101 pu is enough to fail."),
        ([np.nan] * 3, False, "A state with no solution passed. Every comparison with NaN is False."),
    ]
    for vm_pu, right, hint in cases:
        expect(voltages_ok(np.array(vm_pu)), right, 0, hint)


def exercise_3(multiple: object, study: Study) -> None:
    def largest(outages: tuple[int, ...]) -> float:
        low, high = 0.0, 4 * 1000 / study.forecast_mw.sum(axis=1).max()  # 4,000 MW is far past any limit
        while high - low > 0.002:
            middle = (low + high) / 2
            secure = screen(study, middle * study.forecast_mw, outages).secure.all()
            low, high = (middle, high) if secure else (low, middle)
        return low

    slips = [(largest(()), "That is the limit of the intact grid. Every outage must be secure too.")]
    expect(multiple, largest(study.outages), 0.012, "Every hour and outage must be secure, not most of them.", slips)
