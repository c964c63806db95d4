"""A case's own profiles, as SimBench keeps them, and its stores.

`net.profiles` has tables of shares with a column `time`, and each load and static generator names its column in
`profile`. A load has two, NAME_pload and NAME_qload. A static generator's reactive power does not vary.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import WARNING, InputError
from evlab.readers.grids.draft import Draft, labels, listing, refuse

SUFFIXES = {"load": ("_pload", "_qload"), "sgen": ("",)}
_TABLES = {"load": ("load",), "sgen": ("renewables", "powerplants")}
_WITH_A_COLUMN = ("load", "sgen", "gen")
_USUAL_EFFICIENCY = 0.95


def take_profiles(draft: Draft, content: Mapping[str, Any], dated: bool) -> None:
    """Keep the tables that the elements name, if the study is `dated`. Otherwise no element keeps its `profile`."""
    tables = content.get("profiles") if isinstance(content.get("profiles"), dict) else {}
    tables = {name: table for name, table in (tables or {}).items() if isinstance(table, pd.DataFrame) and len(table)}
    named = {kind: draft[kind][draft[kind].profile.notna()] for kind in _WITH_A_COLUMN}
    if dated and tables and any(map(len, named.values())):
        draft.profiles = {kind: _table_for(kind, named[kind], tables) for kind in SUFFIXES if len(named[kind])}
        draft["sgen"].loc[named["sgen"].index, "controllable"] = False  # it is a farm, and never a unit or a load
        draft.note("Units follow the dispatch rule, not their own profiles", labels("gen", named["gen"]), warn=True)
        return
    if tables:
        remedy = "Add start = YYYY-MM-DD under [time] to follow them"
        if not any(map(len, named.values())):
            remedy = "To follow them, name each load's and static generator's in its column \"profile\""
        draft.notes.append(f"{WARNING}The case's own profiles ({listing(tables)}) are not used. {remedy}.")
    for kind in _WITH_A_COLUMN:
        draft[kind]["profile"] = None


def _table_for(kind: str, rows: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The columns that these rows name, indexed by their times as the case writes them."""
    own = {name: tables[name] for name in _TABLES[kind] if name in tables}
    found: dict[str, pd.Series] = {}
    for name, table in own.items():
        if table.columns.has_duplicates or "time" not in table:
            raise InputError(f'the {name} profiles need one column "time", and no column twice. Correct them.')
        for column in table.columns.intersection([each + end for each in rows.profile for end in SUFFIXES[kind]]):
            found.setdefault(column, table[column].set_axis(pd.Index(table.time, dtype=object)))
    for end in SUFFIXES[kind]:
        if len(lost := rows[~(rows.profile + end).isin(found)]):
            where = " or ".join(_TABLES[kind])
            refuse(kind, lost, f'the {where} profiles have no column "{lost.profile.iloc[0]}{end}". Add it.')
    first, *others = found.values()
    if not all(first.index.equals(each.index) for each in others):
        raise InputError(f"the {' and '.join(own)} profiles have different times. Give them the same.")
    return pd.DataFrame({column: each.to_numpy() for column, each in found.items()}, first.index)


def settle_stores(draft: Draft) -> None:
    """Make each store a battery that is as quick to charge as to discharge, in the columns of `changes.with_storage`.

    SimBench gives a store's power as `min_p_mw` with a `max_p_mw` of 0, and its `efficiency_percent` as a share.
    """
    store = draft["storage"]
    stated = pd.concat([-store.min_p_mw, store.max_p_mw], axis=1)
    power_mw = (
        stated.where((stated > 0) & np.isfinite(stated)).min(axis=1).fillna(store.sn_mva).fillna(store.p_mw.abs())
    )
    energy_mwh = store.max_e_mwh - store.min_e_mwh.fillna(0)
    refuse("storage", store[~np.isfinite(energy_mwh)], "it has no max_e_mwh, so it cannot be scheduled. Give it one.")
    efficiency = store.efficiency_percent.where(store.efficiency_percent <= 1, store.efficiency_percent / 100)
    refuse("storage", store[(efficiency <= 0) | (efficiency > 1)], "efficiency_percent must be above 0, up to 100.")
    used = (power_mw > 0) & (energy_mwh > 0)
    draft.note("Stores with no power or no energy are left out", labels("storage", store[~used]))
    what = f"Stores with no efficiency_percent get {_USUAL_EFFICIENCY:.0%}"
    draft.note(what, labels("storage", store[used & efficiency.isna()]))
    draft.note(
        "The case's stores are scheduled, and not held to a profile. Each has one limit for charge and discharge, "
        "loses its efficiency both ways, and has no self-discharge or reactive power",
        labels("storage", store[used]),
        most=3,
    )
    battery = {"min_p_mw": -power_mw, "max_p_mw": power_mw, "min_e_mwh": 0.0, "max_e_mwh": energy_mwh}
    idle = {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "efficiency": efficiency.fillna(_USUAL_EFFICIENCY)}
    draft["storage"] = store[["name", "bus"]].assign(**idle, **battery)[used]
