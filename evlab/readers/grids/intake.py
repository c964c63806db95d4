"""Turn pandapower's tables into a draft: keep what is in service, and refuse what cannot be modelled."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.readers.grids.columns import BUS_COLUMNS, COLUMNS, UNIT_TABLES
from evlab.readers.grids.costs import take_cost_tables
from evlab.readers.grids.draft import Draft, as_text, check_size, flags, labels, positive_setting, refuse, tidy
from evlab.readers.grids.profiles import take_profiles
from evlab.readers.grids.unused import note_other_columns, report_unused

_CONNECTIONS = {*BUS_COLUMNS, "bus_dc", "from_bus_dc"}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def take_tables(content: Mapping[str, Any], separate_units: bool, wind_buses: Collection[str], dated: bool) -> Draft:
    """`content` is a pandapower net, or the like read from a file. It is not changed."""
    tables = {kind: table for kind, table in content.items() if isinstance(table, pd.DataFrame) and len(table)}
    if "bus" not in tables:
        raise InputError("there is no bus table, so this is not a pandapower network. Save it with pandapower.")
    if "sn_kva" in content or "p_kw" in tables.get("load", ()):
        raise InputError("this is pandapower 1's format, in kW. Open it in a newer pandapower and save it again.")
    for kind in COLUMNS:
        if kind in content and not isinstance(content[kind], pd.DataFrame):
            raise InputError(f"the {kind} table is damaged. Save the net again with pandapower.")
    base_mva, f_hz = positive_setting(content, "sn_mva", 1.0), positive_setting(content, "f_hz", 50.0)
    draft = Draft(base_mva, f_hz, separate_units, wind_buses)
    tables = {k: _indexed(k, table) if k in COLUMNS else table for k, table in tables.items()}
    off: list[str] = []
    for kind, table in tables.items():
        if kind not in COLUMNS and (kind.startswith(("res_", "_")) or _CONNECTIONS.isdisjoint(table.columns)):
            continue
        live = flags(kind, table, "in_service", True)
        off += labels(kind, table[~live])
        if kind not in COLUMNS:
            refuse(kind, table[live], "cannot be modelled. Replace it with loads or units, or take it out of service.")
            continue
        report_unused(draft, kind, table[live])
        draft.next_index[kind] = int(table.index.max()) + 1
        draft[kind] = tidy(kind, _respelt(kind, table[live]))
    _check_references(draft, tables)
    _name_buses(draft)
    off += _leave_dead_buses(draft)
    draft.note("Elements out of service are left out", off)
    _take_unit_rows(draft, tables)
    take_profiles(draft, content, dated)
    if separate_units:
        take_cost_tables(draft, tables)
    _take_positions(draft, tables.get("bus_geodata"))
    if (controllers := tables.get("controller")) is not None:
        running = controllers[flags("controller", controllers, "in_service", True)]
        what = "Controllers are not run, so they move no tap or set-point"
        draft.note(what, labels("controller", running), warn=True)
    if isinstance(options := content.get("user_pf_options"), dict):
        draft.note("The net's own power flow options are not used", options)
    return draft


def _indexed(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    check_size(kind, len(table))
    if table.columns.has_duplicates:
        raise InputError(f"the {kind} table has the column {table.columns[table.columns.duplicated()][0]} twice.")
    index = pd.to_numeric(pd.Series(list(table.index), dtype=object), errors="coerce").to_numpy(float)
    whole = (index == np.round(index)) & (index >= 0) & (index < 2**31)
    refuse(kind, table[~whole], "the row's index must be a whole number of 0 or more. Correct it.")
    table = table.set_axis(index.astype(np.int64)).sort_index()
    refuse(kind, table[table.index.duplicated()], "two rows have this index. Give each its own.")
    return table


def _respelt(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """One spelling for what pandapower can say in two ways."""
    if "max_loading_nminus1_percent" in table:  # pandapower's contingency module knows both
        other = table.max_loading_nminus1_percent
        usual = table.get("max_loading_percent_nminus1", other)
        table = table.assign(max_loading_percent_nminus1=np.where(usual.isna(), other, usual))
    if kind == "gen" and "slack_weight" in table:  # a unit that is given a share of the slack is not fixed
        shares = pd.to_numeric(table.slack_weight, errors="coerce") > 0
        table = table.assign(controllable=flags(kind, table, "controllable", True) | shares)
    for tap in ("tap", "tap2"):  # pandapower 2 had no tap_changer_type, and version 3 ignores a tap without one
        if f"{tap}_pos" in table and f"{tap}_changer_type" not in table:
            ideal = flags(kind, table, f"{tap}_phase_shifter", False)
            table = table.assign(**{f"{tap}_changer_type": np.where(ideal, "Ideal", "Ratio")})
    return table


def _check_references(draft: Draft, tables: Mapping[str, pd.DataFrame]) -> None:
    for kind in draft.present():
        for column in draft[kind].columns.intersection(BUS_COLUMNS):
            lost = draft[kind][~draft[kind][column].isin(tables["bus"].index)]
            if len(lost):
                refuse(kind, lost, f"{column} is {lost[column].iloc[0]}, which is not in the bus table. Correct it.")
    if "switch" in tables:
        switch = draft["switch"]
        refuse("switch", switch[~switch.et.isin(_SWITCHED)], 'et must be "b", "l", "t" or "t3". Correct it.')
        for code, kind in _SWITCHED.items():
            known = switch.element.isin(tables[kind].index if kind in tables else [])
            refuse("switch", switch[(switch.et == code) & ~known], f"its element is not in the {kind} table.")


def _name_buses(draft: Draft) -> None:
    bus = draft["bus"]
    numbers = bus.index.astype(str).to_series(index=bus.index)
    unclear = bus.name.isna() | bus.name.duplicated(keep=False)
    names = bus.name.where(~unclear, (bus.name.fillna("") + " (" + numbers + ")").where(bus.name.notna(), numbers))
    if not names.is_unique:
        names, unclear = numbers, bus.name != numbers
    bus["name"] = names
    draft.note("Buses with no name of their own are named with their index", names[unclear])


def _leave_dead_buses(draft: Draft) -> list[str]:
    """Remove what stands on a bus that is out of service. As in pandapower, a line stays live from its other end."""
    gone, live = [], draft["bus"].index
    for kind in draft.present():
        table = draft[kind]
        ends = table[table.columns.intersection(BUS_COLUMNS)].isin(live)
        if ends.all(axis=None):
            continue
        if kind == "trafo3w":
            refuse(kind, table[ends.any(axis=1) & ~ends.all(axis=1)], "one of its buses is out of service. Correct it.")
        keep = ends.any(axis=1) if kind == "line" else ends.all(axis=1)
        gone += labels(kind, table[~keep])
        draft[kind] = table[keep].copy()
    return gone


def _take_unit_rows(draft: Draft, tables: Mapping[str, pd.DataFrame]) -> None:
    """Record where the case holds each unit, and the buses of those that are out of service."""
    idle: list[int] = []
    for kind in (kind for kind in UNIT_TABLES if kind in tables):
        table, live = tables[kind], draft[kind].index
        draft[kind]["case_row"] = np.array(labels(kind, draft[kind]), object)
        note_other_columns(draft, kind, table.loc[live])
        out = table.drop(live)
        out = out[out.get("controllable", pd.Series(False, out.index)).eq(True)] if kind == "sgen" else out
        idle.extend(draft["bus"].index.intersection(pd.to_numeric(out.get("bus", []), errors="coerce")))
    draft["idle_unit"] = pd.DataFrame({"bus": idle}, dtype=int)


def _take_positions(draft: Draft, geodata: pd.DataFrame | None) -> None:
    """pandapower 2 kept the buses' positions in a table of their own."""
    if geodata is not None and {"x", "y"} <= set(geodata.columns):
        points = geodata[["x", "y"]].apply(pd.to_numeric, errors="coerce").dropna().astype(float)
        geo = {as_text(bus): json.dumps({"coordinates": [x, y], "type": "Point"}) for bus, x, y in points.itertuples()}
        draft["bus"]["geo"] = [geo.get(str(bus)) for bus in draft["bus"].index]
