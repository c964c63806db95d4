"""Make the grid reader's notes true of a study, and add those on what the study does to the case."""

from collections.abc import Iterable, Iterator

import numpy as np
from pandapower import pandapowerNet

from evlab.changes import FIXED_UNIT, find_bus
from evlab.errors import WARNING
from evlab.grid import Grid
from evlab.readers.grids.draft import UNRATED, listing
from evlab.readers.studies.keys import GenerationKeys, StudyKeys

_LIKE_SIZE = 0.8  # a farm with this share of the capacity that it removes is taken for a deliberate swap
_NO_RATING_MVA = 50_000  # more than any branch carries; the readers write "no rating" as more than this


def still_true(notes: Iterable[str], keys: StudyKeys, grid: Grid) -> Iterator[str]:
    """Leave out the notes on values that the study replaces, and unmark warnings on what it does not use."""
    own, generation = keys.grid, keys.generation or GenerationKeys()
    overruled = {
        "gives no emergency limit": own.emergency_rating,
        "After an outage it is": own.emergency_rating,
        "Absent voltage limits": own.voltage_limits,
        "own voltage limits hold": own.voltage_limits,
        "had different set-points": own.voltage_setpoint or generation.voltage_control,
    }
    all_on = generation.commitment == "all_on"
    harmless = {
        "The cost of stopping": all_on,
        "A negative cost of starting": all_on,
        "take no name": all_on and not generation.units and isinstance(keys.security.unit_outages, bool),
    }
    for note in notes:
        if UNRATED in note and own.ratings_mva:
            rating_mva = grid.base_mva * grid.normal_percent / grid.percent_per_pu[:, 0]
            if unrated := np.array(grid.branch_names)[rating_mva > _NO_RATING_MVA].tolist():
                yield f"{WARNING}{UNRATED}: {listing(unrated)}."
        elif any(words in note for words, applies in harmless.items() if applies):
            yield note.removeprefix(WARNING)
        elif not any(words in note for words, applies in overruled.items() if applies):
            yield note


def on_changes(case: pandapowerNet, keys: StudyKeys) -> Iterator[str]:
    """What the study changes in the case without saying so."""
    if keys.grid.voltage_limits and not keys.grid.outage_voltage_limits and "min_vm_nminus1_pu" in case.bus:
        yield f"{WARNING}[grid] voltage_limits replaces the case's own voltage limits after an outage too."
    for farm in keys.wind:
        bus, name = find_bus(case, farm.bus), f"The {farm.capacity_mw:,.6g} MW wind farm at bus {farm.bus}"
        units = case.gen[case.gen.bus == bus]
        held_mw = case.sgen.p_mw[(case.sgen.bus == bus) & (case.sgen.type == FIXED_UNIT)].sum()
        removed_mw = units.max_p_mw.clip(lower=0).sum() + held_mw
        held_voltage = (units.min_q_mvar < units.max_q_mvar).any()
        if (removed_mw or held_voltage) and not farm.keep_units:
            mark = "" if 0 < _LIKE_SIZE * removed_mw <= farm.capacity_mw else WARNING
            yield f"{mark}{name} replaces the case's units there, which removes {removed_mw:,.6g} MW of capacity."
        if farm.reactive_range and not held_voltage:
            yield (
                f"{WARNING}{name} holds the voltage even when it is idle, with up to "
                f"{farm.reactive_range * farm.capacity_mw:,.4g} Mvar either way. Nothing held it there in the case. "
                "For a farm with no voltage control, set reactive_range = 0."
            )
