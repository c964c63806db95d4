"""What a schedule does for the drivers: the energy that reaches them, and the rules of charging that it breaks."""

import numpy as np
import pandas as pd

from evlab.fleet import Fleet
from evlab.quantities import TOLERANCE_MW, Bools, Energy, Floats
from evlab.study import Aggregator, Study
from evlab.vehicles.cohorts import charging_only, planned
from evlab.vehicles.flows import taken

_ROUNDING = 1e-5  # the share of an energy that a solver's or a table's rounding may miss


def energy_delivered(study: Study, schedule_mw: Floats) -> pd.DataFrame:
    """A row per aggregator: its need, and the most of it that a schedule (hours, aggregators) can deliver.

    One aggregator's surplus never serves another, and power that the vehicles cannot take serves nobody. Where an
    aggregator is only a table, `followed` is None, and all its energy up to the need counts as delivered. So it is for
    a schedule that relies on discharge and comes with no plan for it. With discharge, `discharged_mwh` is what the
    vehicles give back, and `cycling_loss_mwh` what their chargers lose by that.
    """
    rows = [_row(study, position, power_mw) for position, power_mw in enumerate(np.transpose(schedule_mw))]
    return pd.DataFrame(rows, pd.Index(study.names, name="aggregator"))


def discharged_mw(study: Study) -> Floats:
    """What the vehicles give back under the study's plan, of shape (hours, aggregators). Others may be charging."""
    given_mw = np.zeros((study.horizon.steps, len(study.aggregators)))
    for position, _, plan_mw in planned(study):
        given_mw[:, position] -= 0 if plan_mw is None else np.minimum(plan_mw, 0).sum(axis=1)
    return given_mw


def shortcomings(study: Study, schedule_mw: Floats, delivery: pd.DataFrame, rule: Energy = "vehicle") -> str:
    """What is wrong with a schedule besides the grid's limits, as a clause, or "". `delivery` is its own table.

    What a looser energy `rule` allows is left out.
    """
    served_mwh = delivery.scheduled_mwh - delivery.get("cycling_loss_mwh", 0)
    unplanned = served_mwh.isna()
    served_mwh = served_mwh.fillna(np.minimum(delivery.scheduled_mwh, delivery.need_mwh))
    need_mwh, scheduled_mwh = delivery.need_mwh.sum(), served_mwh.sum()
    too_little = _is_less(scheduled_mwh, need_mwh)
    uneven = not too_little and any(map(_is_less, served_mwh, delivery.need_mwh))
    daily = [np.bincount(study.horizon.day, mw.sum(axis=1)) for mw in (schedule_mw, study.forecast_mw)]
    by_day = study.energy != "vehicle" and not too_little
    by_day &= rule != "vehicle" or not delivery.followed.eq(True).all()
    faults = {
        "some power is negative": (schedule_mw < -TOLERANCE_MW).any() and not study.discharges,
        f"{1 - max(scheduled_mwh, 0) / (need_mwh or 1):.2%} of the energy is missing": too_little,
        "more energy is drawn than is needed": _is_less(need_mwh, scheduled_mwh),
        "an aggregator is short of energy": uneven and rule != "total",
        "a day is short of energy": by_day and any(map(_is_less, *daily)),
        "the schedule leaves its bounds": outside_bounds(study, schedule_mw).any(),
        "the vehicles cannot follow the schedule": delivery.followed.eq(False).any() and rule == "vehicle",
        "no plan shows that the vehicles can discharge so": unplanned.any(),
    }
    *first, last = [words for words, applies in faults.items() if applies] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def outside_bounds(study: Study, schedule_mw: Floats) -> Bools:
    """Where a schedule leaves the bounds (6), of shape (hours, aggregators)."""
    return (schedule_mw < study.min_mw - TOLERANCE_MW) | (schedule_mw > study.max_mw + TOLERANCE_MW)


def _row(study: Study, position: int, power_mw: Floats) -> dict[str, float | bool | None]:
    energy, aggregator = study.horizon.energy, study.aggregators[position]
    need_mwh, fleet = float(energy(aggregator.forecast.forecast_mw)), fleet_behind(aggregator)
    may_discharge, cohorts_mw, cohorts_mwh = study.discharges and fleet and fleet.battery, 0 * power_mw, 0.0
    if may_discharge:  # the cohorts get their need by their own plans
        fleet, cohorts_mw = charging_only(study, position)
        cohorts_mwh = need_mwh - fleet.need_mwh

    drawn_mw = np.maximum(power_mw - cohorts_mw, 0)
    returned_mwh = energy(drawn_mw - (power_mw - cohorts_mw))
    taken_mwh, followed = energy(drawn_mw if fleet is None else taken(fleet, drawn_mw).arc_mw), None
    delivered_mwh = float(max(cohorts_mwh + taken_mwh - returned_mwh, 0))
    if fleet is not None:
        followed = not _is_less(delivered_mwh, max(need_mwh, cohorts_mwh + energy(drawn_mw)))

    more = {}
    if study.discharges:
        more["discharged_mwh"] = float(energy(discharged_mw(study)[:, position]))
        more["cycling_loss_mwh"] = float(energy(cohorts_mw)) - cohorts_mwh if more["discharged_mwh"] else 0.0
    if may_discharge and not followed and not cohorts_mw.any() and not _is_less(energy(power_mw), need_mwh):
        delivered_mwh, followed, more = need_mwh, None, dict.fromkeys(more, np.nan)
    return {
        "need_mwh": need_mwh,
        "scheduled_mwh": float(energy(power_mw)),
        "delivered_mwh": delivered_mwh if _is_less(delivered_mwh, need_mwh) else need_mwh,
        "followed": followed,
    } | more


def fleet_behind(aggregator: Aggregator) -> Fleet | None:
    """Its fleet, unless the forecast has been replaced by one for other vehicles."""
    if (fleet := aggregator.fleet) is None:
        return None
    need_mwh = fleet.horizon.energy(aggregator.forecast.forecast_mw)
    return fleet if need_mwh > 0 and np.isclose(fleet.need_mwh, need_mwh, _ROUNDING) else None


def _is_less(energy_mwh: float, than_mwh: float) -> bool:
    return bool(energy_mwh < than_mwh - max(_ROUNDING * abs(than_mwh), 1e-5))
