"""What the units must cover in each hour, and whether they can."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from evlab.dispatch import net_load_mw, withheld_range_mw
from evlab.errors import InputError
from evlab.generation.commitment import MOST_LOSSES, can_balance
from evlab.generation.highs import NoAnswer
from evlab.generators import Generation, switches
from evlab.model.commitment import held_over
from evlab.quantities import TOLERANCE_MW, Bools
from evlab.study import Study


def given_commitment(study: Study) -> Bools | None:
    """The commitment, of shape (hours, units), if the study fixes it."""
    commitment = study.generation.commitment if study.generation else "all_on"
    if not isinstance(commitment, str):
        return commitment
    return np.ones((study.horizon.steps, len(study.grid.unit_index)), bool) if commitment == "all_on" else None


def check_adequacy(study: Study, generation: Generation) -> None:
    """Refuse units that no charging schedule, and no commitment that the study allows, can match to the load."""
    units, grid, given = generation.units, study.grid, given_commitment(study)
    must, barred = held_over(study)
    if given is not None:
        _check_times(study, given)
        must, barred = given, ~given
    low, high = np.where(units.scheduled, [grid.min_p_mw, grid.max_p_mw], 0.0)
    least, most = study.min_mw.sum(axis=1), study.max_mw.sum(axis=1)
    (least_withheld, most_withheld), at = withheld_range_mw(study), study.horizon.hour
    which = "the units that can run" if given is None else "the running units"

    need = net_load_mw(study, generation.reserve) + (1 + generation.reserve) * least + least_withheld
    capacity = ~barred @ high
    for hour in np.flatnonzero(capacity < need - TOLERANCE_MW):
        raise InputError(
            f"in hour {at[hour]:g} {which} can give {capacity[hour]:,.6g} MW, but the load and the least charging"
            f"{', with their reserve,' if generation.reserve else ''} need {need[hour]:,.6g} MW of them. "
            "Add capacity, or lower the load or the reserve."
        )
    for hour in np.flatnonzero(~(~barred & (high > low)).any(axis=1)):
        raise InputError(f"in hour {at[hour]:g} no unit that can follow the load is running. Have one run.")

    lowest = net_load_mw(study) + least + least_withheld
    highest = net_load_mw(study, MOST_LOSSES) + (1 + MOST_LOSSES) * most + most_withheld
    left = net_load_mw(study) + most + most_withheld
    floor = must @ low + (~must & ~barred) @ np.minimum(low, 0)
    followers = ~barred & (high > low)  # one of them at least is always on
    lightest = np.where(followers, np.where(must, 0, np.maximum(low, 0)), np.inf).min(axis=1)
    too_much = (floor <= highest) & (floor + lightest > highest + TOLERANCE_MW)
    for hour in np.flatnonzero(too_much):
        raise InputError(
            f"in hour {at[hour]:g} one unit has to run to follow the load, and then the units give at least "
            f"{floor[hour] + lightest[hour]:,.6g} MW, but the load and the most charging leave them "
            f"{left[hour]:,.6g} MW. Lower a unit's min_mw."
        )
    for hour in np.flatnonzero((highest < -TOLERANCE_MW) & (floor > highest + TOLERANCE_MW)):
        raise InputError(
            f"in hour {at[hour]:g} the farms and fixed injections give {-left[hour]:,.6g} MW more than the load and "
            "the most charging take. Lower them, give a farm curtail = true, or add a battery."
        )
    for hour in np.flatnonzero(floor > highest + TOLERANCE_MW):
        raise InputError(
            f"in hour {at[hour]:g} the units that must run give at least {floor[hour]:,.6g} MW, but the load and the "
            f"most charging leave them {left[hour]:,.6g} MW. Lower their min_mw, or let some stop"
            + (' with commitment = "in_advance"' if given is not None else "")
            + (", and clear their must_run." if np.any(units.must_run) else ".")
        )

    change = np.maximum(lowest[1:] - highest[:-1], lowest[:-1] - highest[1:])
    steady, idle = must[1:] & must[:-1], barred[1:] & barred[:-1]
    ramp = study.horizon.step_h * units.ramp_mw_per_h
    reach = (~idle * np.where(steady, np.minimum(ramp, high - low), high - np.minimum(low, 0))).sum(1)
    for hour in np.flatnonzero(change > reach + TOLERANCE_MW):
        raise InputError(
            f"from hour {at[hour]:g} to hour {at[hour + 1]:g} the load changes by {change[hour]:,.6g} MW or more, "
            f"but {which} can follow only {reach[hour]:,.6g} MW. Raise their ramp_mw_per_h."
        )


def check_timing(study: Study, deadline: float = np.inf) -> None:
    """Refuse ramps and minimum times that leave no commitment, and name a set of them of which none is to spare."""
    units = study.generators.units
    lifting = {"ramp_mw_per_h": np.inf, "min_up_h": study.horizon.step_h, "min_down_h": study.horizon.step_h}
    rules = [(key, unit) for key in lifting for unit in np.flatnonzero(getattr(units, key) != lifting[key]).tolist()]

    def possible(kept: list[tuple[str, int]]) -> bool:
        columns: dict[str, Any] = {key: np.full(len(units.names), lifted) for key, lifted in lifting.items()}
        for key, unit in kept:
            columns[key][unit] = getattr(units, key)[unit]
        generation = replace(study.generators, units=replace(units, **columns))
        return can_balance(replace(study, generation=generation), deadline)

    with suppress(NoAnswer):  # the search then finds out for itself
        if not rules or possible(rules) or not possible([]):
            return
        for size in (64, 8, 1):  # rules are lifted many at a time at first, which is quicker on a large fleet
            for lifted in [rules[first : first + size] for first in range(0, len(rules), size)]:
                others = [each for each in rules if each not in lifted]
                rules = others if others and not possible(others) else rules
        named = " and ".join(f"unit {units.names[at]}'s {key} of {getattr(units, key)[at]:g}" for key, at in rules)
        fault = "conflict. Ease one of them" if len(rules) > 1 else "does not allow it. Ease it"
        raise InputError(
            f"{study.name}: no commitment can follow the load, whatever the charging and the grid: {named} {fault}, "
            "or add a unit that can follow."
        )


def _check_times(study: Study, on: Bools) -> None:
    units, at = study.generators.units, study.horizon.hour
    for hour, unit in np.argwhere(~on & ~units.scheduled):
        raise InputError(
            f"the commitment stops the wind farm at bus {units.names[unit]} in hour {at[hour]:g}. Leave it on."
        )
    for hour, unit in np.argwhere(~on & units.must_run):
        raise InputError(
            f"the commitment has unit {units.names[unit]} off in hour {at[hour]:g}, but the units table says that "
            "it must run. Change one or the other."
        )
    for unit, hour, after_h in switches(units, on, study.horizon.step_h):
        verb, state, key = ("starts", "off", "min_down_h") if on[hour, unit] else ("stops", "on", "min_up_h")
        if after_h < (least := getattr(units, key)[unit]):
            wraps = np.isnan(units.initial_h[unit])
            counted = ", counting round midnight as it has no initial_h," if wraps else ", counting its initial_h,"
            raise InputError(
                f"the commitment {verb} unit {units.names[unit]} in hour {at[hour]:g} after {after_h:g} h {state}"
                f"{counted if after_h > at[hour] else ','} but its {key} is {least:g}. Change one or the other."
            )
