"""What a study has beyond the paper's, as a table and as curves. Reports and plots draw the same curves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from evlab.dispatch import resource_mw, resource_ranges_mw, shares
from evlab.powerflow import power_flow
from evlab.quantities import Floats
from evlab.study import Study
from evlab.vehicles.service import discharged_mw

_COLUMNS = ["hour", "name", "element", "index", "available_mw", "p_mw", "stored_mwh"]
_MOST_CURVES = 5  # more are summed


class Panel(NamedTuple):
    """One chart."""

    title: str
    unit: str
    curves: dict[str, Floats]  # each of shape (steps,)
    at_end: bool = False  # the values are levels at each step's end, and not means over it


def resource_table(study: Study) -> pd.DataFrame | None:
    """A row per step and resource: a farm that may be curtailed, or a store. None if the study has none."""
    if not study.resources:
        return None
    horizon, parts = study.horizon, []
    for each, idle_mw, given_mw in zip(
        study.resources, resource_ranges_mw(study)[0].T, resource_mw(study).T, strict=True
    ):
        about = {"hour": horizon.hour, "name": each.name, "element": each.element, "index": each.index}
        parts.append(pd.DataFrame(about | each.columns(idle_mw, given_mw, horizon)))
    table = pd.concat(parts).sort_values("hour", kind="stable", ignore_index=True)
    return table.reindex(columns=list(dict.fromkeys([*_COLUMNS, *table])))


def panels(study: Study, schedule_mw: Floats) -> Iterator[Panel]:
    """One for each thing that the study has."""
    if study.tariff_usd_per_mwh is not None:
        yield Panel("Tariff", "$/MWh", {"tariff": study.tariff_usd_per_mwh})
    if study.discharges:
        yield Panel("Discharge by vehicles", "MW", _few(dict(zip(study.names, discharged_mw(study).T, strict=True))))
    for element, title in (("load", "Load by zone"), ("sgen", "Power available from static generators")):
        if own := [each for each in study.profiles if each.element == element]:
            rows, _, mva = study.grid.elements[element]
            power_mw = pd.DataFrame(shares(study, element) * mva.real, columns=rows)
            yield Panel(title, "MW", _few({each.name: power_mw[each.index].sum(axis=1).to_numpy() for each in own}))
    if (table := resource_table(study)) is not None:
        if len(farms := table.dropna(subset="available_mw")):
            available_mw, given_mw = farms.groupby("hour")[["available_mw", "p_mw"]].sum().to_numpy().T
            yield Panel("Farms that may be curtailed", "MW", {"available": available_mw, "used": given_mw})
        if stores := list(table.dropna(subset="stored_mwh").round(4).groupby("name", sort=False)):  # no solver's noise
            yield Panel(
                "Battery power, charging above 0", "MW", _few({name: own.p_mw.to_numpy() for name, own in stores})
            )
            yield Panel("Energy stored", "MWh", _few({name: own.stored_mwh.to_numpy() for name, own in stores}), True)
    if study.generation and (co2 := study.generation.units.co2_t_per_mwh) is not None:
        yield Panel("Carbon dioxide", "t/h", {"all units": power_flow(study, schedule_mw).p_mw @ co2})


def _few(curves: dict[str, Floats]) -> dict[str, Floats]:
    return curves if len(curves) <= _MOST_CURVES else {f"all {len(curves):,}": np.sum(list(curves.values()), axis=0)}
