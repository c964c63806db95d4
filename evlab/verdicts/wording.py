"""A verdict in words. Each one says what it covers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from evlab.limits import KEPT
from evlab.objectives import Objectives
from evlab.security import Screening
from evlab.study import Study
from evlab.verdicts.room import Room
from evlab.verdicts.tables import NO_SOLUTION

Limits = Callable[[], pd.DataFrame]  # gives `limit_table`, which takes power flows and is not always needed

_NAMED = 8  # waived outages, or aggregators, in a message
_WITH_UNIT = {"bill": "bill ($)", "curtailment": "curtailment (MWh)", "co2_t": "carbon dioxide (t)"}
_OPENINGS = {
    "intact_only": "Only the intact grid was checked, so this says nothing about outages.",
    "infeasible": "No schedule was found that keeps the limits; this is the least-violating one found.",
    "not_converged": "The solver stopped before it converged; this is its least-violating schedule.",
}


def coverage(study: Study, screening: Screening, limits: Limits) -> dict[str, Any]:
    """The outages studied out of all, and the states that are broken or waived."""
    excused, worst = ~screening.secure & (screening.unwaived <= KEPT), None
    if (excused & screening.solved).any():
        rows = limits()[limits().waived]
        depth = (rows.excess / rows["limit"].abs().clip(lower=1)) * np.where(rows.unit == "pu", 10, 1)
        worst = describe(rows.loc[depth.idxmax()])  # 0.1 pu weighs as much as twice a rating
    steps = excused.sum(axis=0)
    most = np.argsort(-steps, kind="stable")[: np.count_nonzero(steps)]
    hours = map(study.horizon.length_h, steps[most].tolist())
    return {
        "branch_outages": len(study.outages) - len(study.unit_outages),
        "branches": len(study.grid.branch_names),
        "unit_outages": len(study.unit_outages),
        "states": screening.secure.size,
        "broken": int((screening.unwaived > KEPT).sum()),
        "waived": int(excused.sum()),
        "waived_unsolved": int((excused & ~screening.solved).sum()),
        "worst_waived": worst,
        "waived_outages": dict(zip(study.grid.outage_names(screening.outages[most]), hours, strict=True)),
    }


def message(status: str, covered: dict[str, Any], limits: Limits, why: Sequence[str] = (), room: str = "") -> str:
    """A status and its `coverage` in a few sentences, with the solver's reasons and what `room_left` says."""
    states, broken, waived, unsolved = (covered[key] for key in ("states", "broken", "waived", "waived_unsolved"))
    said, kept = [_OPENINGS[status]] if status in _OPENINGS else [], states - broken - waived
    said += [*why, room] if room else why
    if broken:
        said.append(f"{broken:,} of {states:,} states break a limit{' that is not waived' * bool(waived)}.")
        said.append(f"The worst: {describe(limits().iloc[0])}.")
    elif waived:
        said.append(f"{f'Only {kept:,}' if kept else 'None'} of {states:,} states keep their limits.")
    else:
        said.append(f"All {states:,} states keep their limits.")
    if waived:
        said.append(f"{waived:,} of {states:,} are waived, because they fail with no charging too.")
    if waived > unsolved and (limits().cause[limits().waived] == "charging").any():
        said.append("With no charging, some of the waived limits are passed by less than the tolerance.")
    if unsolved:
        said.append(f"Of those, {unsolved:,} have no power flow solution, so nothing in them is checked.")
    if named := [f"{name} ({hours:g} h)" for name, hours in covered["waived_outages"].items()]:
        more = f" and {len(named) - _NAMED:,} more" * (len(named) > _NAMED)
        said.append(f"Waived, by outage: {', '.join(named[:_NAMED])}{more}.")
    if covered["worst_waived"]:
        said.append(f"The worst waived value: {covered['worst_waived']}.")
    return " ".join([*said, f"Outages studied: {_studied(covered)}."])


def room_left(study: Study, room: Room) -> str:
    """What the limit that blocks a schedule admits, beside what is asked."""
    grid, aggregator = study.grid, study.aggregators[room.aggregator]
    bus, what = grid.bus_names[grid.load_bus[aggregator.load]], room.where or "voltage collapse"
    when = f"in hour {study.horizon.hour[room.hour]:g} {state(grid.outage_name(room.outage))}"
    said = f"The limit that blocks: {when}, {what} leaves bus {bus} "
    said += "no room" if room.mw is None else f"about {amount(room.mw)} MW"
    if len(study.aggregators) > 1:
        said += " beside the other aggregators' charging"
    asked_mw, least_mw = study.forecast_mw[room.hour, room.aggregator], study.min_mw[room.hour, room.aggregator]
    return f"{said}; {aggregator.name} asks for {amount(asked_mw)} MW, and its lower bound is {amount(least_mw)} MW."


def delivered(delivery: pd.DataFrame, verb: str = "get") -> str:
    """The energy that reaches the drivers, in all and for each aggregator, from a table of `energy_delivered`."""
    need_mwh, delivered_mwh = delivery.need_mwh.sum(), delivery.delivered_mwh.sum()
    said = f"Drivers {verb} {share(delivered_mwh, need_mwh)} of their {amount(need_mwh)} MWh"
    if delivered_mwh < need_mwh:
        said += f", a shortfall of {amount(need_mwh - delivered_mwh)} MWh"
        if len(delivery) > 1:
            each = (
                f"{name} {share(row.delivered_mwh, row.need_mwh)}" for name, row in worst_served(delivery).iterrows()
            )
            said += f" ({', '.join(each)}{f', and {len(delivery) - _NAMED:,} more' * (len(delivery) > _NAMED)})"
    if unknown := int(delivery.followed.isna().sum()):
        who = "" if unknown == len(delivery) else f" at {unknown:,} of {len(delivery):,} aggregators"
        source = "the schedule alone" if "discharged_mwh" in delivery else "a table"
        said += f", if the vehicles can follow: {source}{who} says nothing of them"
    elif "discharged_mwh" in delivery:
        given, lost = (amount(delivery[name].sum()) for name in ("discharged_mwh", "cycling_loss_mwh"))
        said += f". Their vehicles give back {given} MWh, which takes {lost} MWh more to put back"
    return said + "."


def shortfall(delivery: pd.DataFrame) -> str:
    """The share of their energy that drivers got, as a clause. Empty if they got all of it."""
    need_mwh, delivered_mwh = delivery.need_mwh.sum(), delivery.delivered_mwh.sum()
    return f"drivers got {share(delivered_mwh, need_mwh)} of their energy" if delivered_mwh < need_mwh else ""


def worst_served(delivery: pd.DataFrame, most: int = _NAMED) -> pd.DataFrame:
    """The rows of the aggregators that get the least share of their need, in the study's order."""
    shares = (delivery.delivered_mwh / delivery.need_mwh).to_numpy()
    return delivery.iloc[np.sort(np.argsort(shares, kind="stable")[:most])]


def amount(value: float) -> str:
    """MW or MWh to one decimal, or to two figures where that would hide a feeder's small numbers."""
    return f"{value:,.1f}" if abs(value) >= 1 or abs(value) < 1e-4 else f"{value:.2g}"


def share(delivered_mwh: float, need_mwh: float) -> str:
    """A share that never rounds to all unless it is."""
    return "100%" if delivered_mwh >= need_mwh else f"{min(delivered_mwh / need_mwh, 0.9999):.2%}"


def figures(
    values: Objectives, delivery: pd.DataFrame, screening: Screening, covered: dict[str, Any]
) -> dict[str, str]:
    """The headline figures by name, rounded for reading."""
    states, broken, waived = (covered[key] for key in ("states", "broken", "waived"))
    which = "N-1" if len(screening.outages) > 1 else "intact"
    return {
        "voltage": f"{values.voltage:.3e}",
        "losses": f"{values.losses:.3e}",
        "deviation": f"{values.deviation:.3f}",
        **{
            _WITH_UNIT.get(name, name): f"{value:,.2f}" if value >= 100 else f"{value:.4g}"
            for name, value in values.more.items()
        },
        "total": f"{values.total:.5f}",
        "energy (MWh)": amount(delivery.scheduled_mwh.sum()),
        **{
            f"delivered to {name} (MWh)": f"{amount(row.delivered_mwh)} of {amount(row.need_mwh)}"
            for name, row in worst_served(delivery).iterrows()
        },
        f"lowest {which} voltage (pu)": f"{np.fmin.reduce(screening.min_vm_pu, axis=None):.4f}",
        f"highest {which} loading (%)": f"{np.fmax.reduce(screening.max_loading_percent, axis=None):.1f}",
        "outages studied": _studied(covered),
        "states that break a limit": f"{broken + waived:,} of {states:,}"
        + f" ({waived:,} waived, {broken:,} not)" * bool(waived),
    }


def describe(row: pd.Series) -> str:
    """One row of `limit_table` as a sentence."""
    when = f"in hour {row.hour:g} {state(row.outage)}"
    cause = ", and that is so with no charging too" if row.cause == "grid" else ""
    if row.kind == NO_SOLUTION:
        return f"{when}, the power flow has no solution{cause}"
    digits, unit = (4, "pu") if row.unit == "pu" else (2, row.unit)
    found = f"{when}, {row['where']} is at {row.value:.{digits}f} {unit} against a limit of {row.limit:g} {unit}"
    if row.waived:
        return found
    return f"{found} ({row.kind}, a shortfall of {row.shortfall:.{digits}f} {'points' if unit == '%' else unit})" + (
        ", a limit that is broken with no charging too" if cause else ""
    )


def state(outage: str) -> str:
    """The state of the grid, as in "with 15-16 out"."""
    return "with the grid intact" if outage == "intact" else f"with {outage} out"


def _studied(covered: dict[str, Any]) -> str:
    units = f", and {covered['unit_outages']:,} units" if covered["unit_outages"] else ""
    return f"{covered['branch_outages']:,} of {covered['branches']:,} branches{units}"
