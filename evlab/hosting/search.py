"""One search: the largest multiple of a study's fleets that has a secure day, by bisection."""

import copy
import math
import pickle
from dataclasses import astuple, replace
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from evlab.api import check, check_as_decided, solve
from evlab.errors import InputError
from evlab.fleet import Forecast
from evlab.generation.fixed import has_controls, with_charging_fixed
from evlab.model.total import declare_control_effort
from evlab.result import Result
from evlab.security import PASSED
from evlab.solvers.optimise import with_solver_notes
from evlab.study import Aggregator, Study
from evlab.verdicts import wording

CHARGING = ("uncontrolled", "scheduled")
RATIO = 1.01  # every multiple that is tried is a whole power of this, so all searches try the same ones
LEAST_MW, MOST_MW = 1e-4, 1e5  # the peaks of the smallest and the largest fleet that is tried

_FIRST_STRIDE, _MOST_UP = 16, 32  # powers. They are short, as a fleet that is far too large is slow to fail
_ANY_DAY = "This day only shows that the fleets can be hosted. For the best day at this size, solve its folder."


class Found(NamedTuple):
    """What a search found."""

    multiple: float  # of the study's fleets
    ending: str  # "limit", "not_converged", "insecure_without_vehicles" or "no_limit"
    status: str  # of the day at that multiple
    caution: str = ""  # and what its status leaves out
    hour: float = math.nan  # these four are of the worst limit that the next multiple breaks, if it breaks one
    outage: str = ""
    kind: str = ""
    where: str = ""
    reason: str = ""  # why the next multiple fails, as a sentence


def scaled(study: Study, multiple: float) -> Study:
    """The study with this multiple of every fleet. Forecasts and bounds grow in proportion."""
    if not 0 < multiple < math.inf:
        raise InputError(f"the multiple of the fleets is {multiple!r}; give a number above 0.")

    def grown(each: Aggregator) -> Aggregator:
        fleet, forecast = each.fleet, Forecast(*(multiple * mw for mw in astuple(each.forecast)))
        if fleet is not None:
            counts = ("count", "stays_cut", "needs_cut", "unmet_kwh")
            fleet = replace(fleet, **{name: multiple * getattr(fleet, name) for name in counts})
        return replace(each, forecast=forecast, fleet=fleet, vehicles=each.vehicles and multiple * each.vehicles)

    return replace(study, aggregators=tuple(map(grown, study.aggregators)))


def moved(study: Study, bus: int | None) -> Study:
    """The study with all its aggregators at this row of `net.bus`, or where they are."""
    if bus is None:
        return study
    net = copy.deepcopy(study.net)
    net.load.loc[[each.load for each in study.aggregators], "bus"] = bus
    return replace(study, net=net)


def trial(study: Study, multiple: float, charging: str) -> Result:
    """A day at one multiple. Only its security matters, so it gets an objective that is easy to solve."""
    study = replace(study, weights=(0.0, 0.0, 1.0), scaling="forecast", bill_weight=0.0, curtailment_weight=0.0)
    if fixed := charging == "uncontrolled" or not multiple:
        tables = tuple(replace(each, fleet=None) for each in study.aggregators)  # so that none discharges
        study = with_charging_fixed(replace(study, aggregators=tables), multiple * study.forecast_mw)
    else:
        study = scaled(study, multiple)
    if study.resources:
        return solve(study, weights=(0, 0, 0), extra=declare_control_effort)
    if fixed and not study.generation:  # with units, only `solve` says why a day has failed
        return check(study)
    return solve(study, method="direct")  # Benders leaves it to this method to say "infeasible"


def hosted_day(study: Study, multiple: float, charging: str) -> Result:
    """The secure day that the search found, with the study's own objectives. For 0, the day with no vehicles."""
    if not multiple:
        return check(study, 0 * study.forecast_mw)
    found, study = trial(study, multiple, charging), scaled(study, multiple)
    uncontrolled = charging == "uncontrolled"
    day = check_as_decided(study, found.schedule_mw, found.study, "check" if uncontrolled else found.method)
    if uncontrolled and not has_controls(study):
        return day
    return replace(day, study=with_solver_notes(day.study, _ANY_DAY))


def search(job: bytes, bus: int | None, charging: str) -> Found:
    """A worker's task. `job` is a pickled study."""
    study, empty = _without_vehicles(job)
    if empty.status not in PASSED:
        ending = "not_converged" if empty.status == "not_converged" else "insecure_without_vehicles"
        return Found(0.0, ending, empty.status, "", *_limit(empty))
    study, peak_mw = moved(study, bus), study.forecast_mw.sum(axis=1).max()
    lowest, highest = (round(math.log(mw / peak_mw, RATIO)) for mw in (LEAST_MW, MOST_MW))

    # `low` has a secure day and `high` has none. Strides double until both are known, and then the gap is halved.
    low, high, passed, failed = lowest - 1, highest + 1, empty, None
    power, stride = min(max(0, lowest), highest), _FIRST_STRIDE
    while high - low > 1:
        day = trial(study, RATIO**power, charging)
        if day.status in PASSED:
            low, passed = power, day
        else:
            high, failed = power, day
        if failed is None or passed is empty:
            power = min(low + stride, low + _MOST_UP, highest) if failed is None else max(high - stride, lowest)
            stride *= 2
        else:
            power = (low + high) // 2

    multiple, caution = (0.0, "") if passed is empty else (RATIO**low, passed.caution)
    if failed is None:
        return Found(multiple, "no_limit", passed.status, caution)
    ending = "not_converged" if failed.status == "not_converged" else "limit"
    return Found(multiple, ending, passed.status, caution, *_limit(failed))


@lru_cache(maxsize=1)
def _without_vehicles(job: bytes) -> tuple[Study, Result]:
    """It is the same for every search of a day."""
    study = pickle.loads(job)
    return study, trial(study, 0.0, CHARGING[0])


def _limit(day: Result) -> tuple[float, str, str, str, str]:
    """The last five fields of `Found`."""
    if day.status == "not_converged" or not day.coverage["broken"]:
        unseen = "No day was found that also keeps the units' ramps and reserve, and the batteries' limits."
        return math.nan, "", "", "", " ".join(day.reasons) or unseen
    worst = _blocking_rows(day).iloc[0]
    said = wording.describe(worst.replace({"grid": ""}))  # with resources, that cause counts from this day's own plan
    return float(worst.hour), worst.outage, worst.kind, worst["where"], f"{said[0].upper()}{said[1:]}."


def _blocking_rows(day: Result) -> pd.DataFrame:
    """The violations of the state that blocks, at the decisions that came nearest to keeping it.

    IPOPT stops once it has found such a state, so its day may pass other limits by far more than it must.
    """
    if day.blocking is None or day.method != "ipopt":
        return day.violations
    step, schedule_mw = day.blocking.hour, day.schedule_mw.copy()
    schedule_mw[step] = day.blocking.charging_mw
    rows = check_as_decided(day.study, schedule_mw, day.blocking.study).violations
    hour, outage = day.study.horizon.hour[step], day.study.grid.outage_name(day.blocking.outage)
    rows = rows[(rows.hour == hour) & (rows.outage == outage)]
    return rows if len(rows) else day.violations
