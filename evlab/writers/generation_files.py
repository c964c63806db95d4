"""What a `[generation]` table adds to the result folder."""

from typing import Any

import numpy as np

from evlab.dispatch import running, unit_settings
from evlab.generation.record import Search
from evlab.quantities import HOURS, Floats
from evlab.study import Study

FILES = ("units.csv", "costs.csv", "generation.csv", "baseline_setpoints.csv")


def unit_values(study: Study) -> dict[str, Floats]:
    """What to write into the net's `gen` table: for each column, an array of shape (hours, units)."""
    p_mw, vm_pu = unit_settings(study, np.zeros_like(study.forecast_mw), np.arange(HOURS))
    if study.plan is None:
        return {"p_mw": p_mw}
    return {"in_service": 1.0 * running(study), "p_mw": p_mw * running(study), "vm_pu": vm_pu}


def generation_summary(study: Study, search: Search | None) -> dict[str, Any]:
    """The keys that `summary.json` gains."""
    if (generation := study.generation) is None:
        return {}
    keys = "redispatch", "voltage_control", "redispatch_range_mw", "voltage_range_pu"
    return {
        "reserve": generation.reserve,
        "generation": {key: getattr(generation, key) for key in keys},
        "commitment": {"method": generation.commitment if isinstance(generation.commitment, str) else "table"}
        | (search.summary() if search else {}),
    }
