"""What a `[generation]` table adds to the result folder."""

from time import monotonic
from typing import Any

import pandas as pd

from evlab.dispatch import running, unit_setpoints_mw, unit_setpoints_pu
from evlab.generation.search_log import Search
from evlab.generation.tables import wind_mw
from evlab.generators import switches
from evlab.objectives import cost_scale
from evlab.quantities import Floats
from evlab.study import Study

FILES = ("units.csv", "costs.csv", "generation.csv", "baseline_setpoints.csv")
_MOST_PRICED = 100_000  # buses x states x controls, in an hourly day. Past this, one more solve must be asked for


def unit_values(study: Study) -> dict[str, Floats]:
    """What to write into the net's `gen` table: for each column, an array of shape (hours, units)."""
    p_mw, vm_pu = unit_setpoints_mw(study), unit_setpoints_pu(study)
    if study.plan is None:
        return {"p_mw": p_mw}
    return {"in_service": running(study).astype(float), "p_mw": p_mw * running(study), "vm_pu": vm_pu}


def generation_summary(study: Study, search: Search | None) -> dict[str, Any]:
    """The keys that `summary.json` gains."""
    if (generation := study.generation) is None:
        return {}
    keys = "redispatch", "voltage_control", "redispatch_range_mw", "voltage_range_pu"
    on = running(study)
    starts = sum(bool(on[hour, unit]) for unit, hour, _ in switches(generation.units, on))
    return {
        "cost_weight": generation.cost_weight,
        "cost_scale": cost_scale(study),
        "reserve": generation.reserve,
        **({"carbon_usd_per_t": generation.carbon_usd_per_t} if generation.carbon_usd_per_t else {}),
        "generation": {key: getattr(generation, key) for key in keys}
        | {"starts": starts, "wind_mw": wind_mw(study).tolist()},
        "commitment": {"method": generation.commitment if isinstance(generation.commitment, str) else "table"}
        | (search.summary() if search else {}),
    }


def quick_to_solve(study: Study) -> bool:
    """Whether the study is small enough for one more dispatch to be solved unasked."""
    controls = len(study.grid.unit_index) + len(study.resources)
    return len(study.grid.bus_names) * (len(study.outages) + 1) * controls * study.horizon.size <= _MOST_PRICED


def priced_schedule(result: Any, deadline: float) -> pd.DataFrame:
    """A result's schedule table, with each row's price if there is one at hand or quick to find."""
    may_solve = quick_to_solve(result.study) and monotonic() < deadline
    prices = result.prices if may_solve else vars(result).get("prices")
    return result.schedule if prices is None else result.schedule.assign(usd_per_mwh=prices.to_numpy().ravel())
