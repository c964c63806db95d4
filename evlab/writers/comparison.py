"""A result's day in MWh and dollars, beside the same day with uncontrolled charging."""

import math
from time import monotonic
from typing import Any

import numpy as np

from evlab.dispatch import load_mw, running
from evlab.generation.fixed import has_controls, solve_fixed, with_charging_fixed
from evlab.limits import KEPT
from evlab.objectives import objectives
from evlab.powerflow import power_flow
from evlab.quantities import Floats
from evlab.security import PASSED, Screening, screen
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Study
from evlab.writers.generation_files import quick_to_solve

_FURTHER = {"bill": "bill_usd", "curtailment": "curtailed_mwh", "co2_t": "co2_t"}
_MOST_S = 30.0  # for dispatching the units once more


def comparison(result: Any, deadline: float = math.inf) -> dict[str, Any]:
    """The figures of a result's `schedule` and of `uncontrolled` charging, which is None if they are the same day.

    `units` says what the generators and resources do under uncontrolled charging: they follow the study's dispatch
    `rule`, they are `redispatched` with the same commitment, or they are `held` at the result's settings.
    """
    study, forecast_mw = result.study, result.study.forecast_mw
    own = figures(study, result.schedule_mw, result.screening, result.delivery.delivered_mwh.sum())
    if np.array_equal(result.schedule_mw, forecast_mw):
        return {"schedule": own, "uncontrolled": None, "units": None}
    free = has_controls(study)
    units = "held" if free or result.method == "operate" else "rule"
    if free and (day := _redispatched(result, deadline)) is not None:
        study, screening, units = day.study, day.screening, "redispatched"
    else:
        screening = screen(study, forecast_mw)
    uncontrolled = figures(study, forecast_mw, screening, result.delivery.need_mwh.sum())
    return {"schedule": own, "uncontrolled": uncontrolled, "units": units}


def _redispatched(result: Any, deadline: float) -> Outcome | None:
    """The units' best for the forecast. None if that would be slow, or unfair to a day that was not a plain optimum."""
    secure = result.method != "no-security"
    if result.method in ("operate", "day-ahead") or (secure and result.status not in PASSED):
        return None
    if not quick_to_solve(study := result.study) or monotonic() >= deadline:
        return None
    options = Options(security=secure, deadline=min(deadline, monotonic() + _MOST_S), extra=result.extra)
    day = solve_fixed(with_charging_fixed(study, study.forecast_mw), running(study), options)
    # A day can fail by its ramps or reserve alone, which a count of states would not show.
    hidden = day.status == "infeasible" and day.screening.status in PASSED
    return None if day.status == "not_converged" or hidden else day


def figures(study: Study, schedule_mw: Floats, screening: Screening, delivered_mwh: float) -> dict[str, float | None]:
    """A day in MW, MWh and dollars."""
    flow = power_flow(study, schedule_mw)
    charging_mw, more = schedule_mw.sum(axis=1), objectives(study, schedule_mw).more
    return {
        "broken_states": int((screening.unwaived > KEPT).sum()),
        "delivered_mwh": float(delivered_mwh),
        "losses_mwh": float(study.horizon.energy(flow.losses_mw)),
        "peak_charging_mw": float(charging_mw.max()),
        "peak_load_mw": float((load_mw(study) + charging_mw).max()),
        "cost_usd": more.get("cost"),
    } | {key: more[name] for name, key in _FURTHER.items() if name in more}
