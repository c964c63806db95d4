"""Take a draft through every step, give it limits where it has none, and make the pandapower net."""

import copy
from functools import cache

import numpy as np
import pandas as pd
from pandapower import create_empty_network, pandapowerNet

from evlab.readers.grids import elements, injections, topology
from evlab.readers.grids.draft import TINY, UNLIMITED, Draft, labels, refuse

_VOLTAGE_LIMITS_PU = (0.9, 1.1)
_UNRATED_KA, _UNRATED_MVA = 99_999, 99.999  # how pandapower's test cases write "no rating"
_FILLERS = {"in_service": True, "controllable": False, "current_source": True, "max_step": 1}

_pattern = cache(create_empty_network)


def empty_net() -> pandapowerNet:
    """Copying an empty net is several times quicker than making one."""
    return copy.deepcopy(_pattern())


def canonical_net(draft: Draft, name: str) -> pandapowerNet:
    _absent_voltage_limits(draft)
    elements.convert_elements(draft)
    topology.open_ends(draft)
    topology.close_couplers(draft)
    _check_branches(draft)
    elements.split_circuits(draft)
    topology.remove_loops(draft)
    injections.settle_loads(draft)
    topology.connect(draft)
    injections.settle_units(draft)
    _limit_buses(draft)
    _limit_branches(draft)
    return _as_net(draft, name)


def _absent_voltage_limits(draft: Draft) -> None:
    """pandapower writes 0 and 2 pu at a bus that was given no limits, and MATPOWER cases write 0 and 0."""
    bus = draft["bus"]
    absent = (bus.min_vm_pu == 0) & bus.max_vm_pu.isin([0, 2])
    bus.loc[absent, ["min_vm_pu", "max_vm_pu"]] = np.nan


def _check_branches(draft: Draft) -> None:
    line, trafo, shunt = draft["line"], draft["trafo"], draft["shunt"]
    remedy = "Give it one, or use a closed switch in its place."
    refuse("line", line[np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) < TINY], f"it has no impedance. {remedy}")
    refuse("line", line[line.max_i_ka < 0], "max_i_ka is negative. Correct it.")
    refuse("trafo", trafo[trafo.vk_percent.abs() < TINY], "it has no impedance. Set vk_percent.")
    refuse("trafo", trafo[trafo.vkr_percent.abs() > trafo.vk_percent.abs()], "vkr_percent is above vk_percent.")
    for tap in ("tap", "tap2"):
        kind, percent = trafo[f"{tap}_changer_type"], trafo[f"{tap}_step_percent"].fillna(0)
        steps = (trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"]).fillna(0)
        moved = (steps != 0) & ~trafo.tap_dependency_table
        known = kind.isin(["Ratio", "Symmetrical", "Ideal"]) & trafo[f"{tap}_side"].isin(["hv", "lv"])
        ignored = labels("trafo", trafo[moved & ~known & trafo[f"{tap}_side"].notna()])
        draft.note(f"As in pandapower, a tap with no known {tap}_changer_type or {tap}_side has no effect", ignored)
        both = (kind == "Ideal") & (percent != 0) & (trafo[f"{tap}_step_degree"].fillna(0) != 0)
        refuse("trafo", trafo[both], "an ideal phase shifter has a step in percent or in degrees. Remove one.")
        refuse("trafo", trafo[known & moved & (steps * percent <= -100)], "its tap leaves no turns. Correct it.")
    for kind, table, flag, step in (
        ("trafo", trafo, "tap_dependency_table", "tap_pos"),
        ("shunt", shunt, "step_dependency_table", "step"),
    ):
        if table[flag].any():
            rows = draft[f"{kind}_characteristic_table"].drop(columns="name").dropna()
            listed = pd.MultiIndex.from_frame(table[["id_characteristic_table", step]]).isin(
                pd.MultiIndex.from_frame(rows[["id_characteristic", "step"]])
            )
            refuse(kind, table[table[flag] & ~listed], f"its {step} is not in {kind}_characteristic_table. Add it.")
    refuse("shunt", shunt[shunt.vn_kv < TINY], "vn_kv must be above 0. Correct it.")


def _limit_buses(draft: Draft) -> None:
    bus, (low, high) = draft["bus"], _VOLTAGE_LIMITS_PU
    absent = bus.min_vm_pu.isna() | bus.max_vm_pu.isna()
    draft.note(f"Absent voltage limits are {low} and {high} pu, at buses", bus.name[absent])
    bus["min_vm_pu"], bus["max_vm_pu"] = bus.min_vm_pu.fillna(low).clip(0, 10), bus.max_vm_pu.fillna(high).clip(0, 10)
    refuse("bus", bus[bus.min_vm_pu > bus.max_vm_pu], "min_vm_pu is above max_vm_pu. Swap or correct them.")
    refuse("bus", bus[bus.name.duplicated()], "this name is needed for a bus that had to be added. Rename the other.")


def _limit_branches(draft: Draft) -> None:
    line, trafo = draft["line"], draft["trafo"]
    blank = ~line.max_i_ka.between(TINY, 1e15, inclusive="neither")
    unrated = labels("line", line[blank | (line.max_i_ka == _UNRATED_KA)])
    line["max_i_ka"] = line.max_i_ka.where(~blank, UNLIMITED / (np.sqrt(3) * draft.kv(line.from_bus)))
    marked = np.isclose(trafo.sn_mva, _UNRATED_MVA, rtol=1e-9)
    for column in ("vk_percent", "vkr_percent"):
        trafo.loc[marked, column] *= UNLIMITED / _UNRATED_MVA
    trafo.loc[marked, "i0_percent"] *= _UNRATED_MVA / UNLIMITED
    trafo.loc[marked, "sn_mva"] = UNLIMITED
    draft.note("Branches with no rating have no loading limit", unrated + labels("trafo", trafo[marked]))
    no_normal, no_emergency = 0, 0
    for table in (line, trafo):
        normal, emergency = table.max_loading_percent, table.max_loading_percent_nminus1
        no_normal, no_emergency = no_normal + (~(normal > 0)).sum(), no_emergency + (~(emergency > 0)).sum()
        table["max_loading_percent"] = normal.where(normal > 0, 100.0).clip(upper=UNLIMITED)
        emergency = emergency.where(emergency > 0, table.max_loading_percent)
        table["max_loading_percent_nminus1"] = emergency.clip(upper=UNLIMITED)
    if no_normal:
        draft.notes.append(f"Branches with no max_loading_percent ({no_normal:,}) may carry 100% of their rating.")
    if no_emergency:
        draft.notes.append(
            f"Where the case gives no emergency limit ({no_emergency:,} branches), it is the normal one."
        )


def _as_net(draft: Draft, name: str) -> pandapowerNet:
    net = empty_net()
    net.update(name=name, f_hz=draft.f_hz, sn_mva=draft.base_mva)
    shunt, sgen = draft["shunt"], draft["sgen"]
    shunt["vn_kv"] = shunt.vn_kv.where(shunt.vn_kv.notna(), draft.kv(shunt.bus))
    draft["sgen"] = sgen[["name", "type", "bus", "p_mw", "q_mvar", "scaling"]]  # pandapower would clip to its limits
    for kind, extras in (("bus", "fused_with"), ("bus", "case_vn_kv"), ("trafo", "^tap2")):
        if (unused := draft[kind].filter(regex=extras)).isna().all(axis=None):
            draft[kind] = draft[kind].drop(columns=unused.columns)
    if (draft["trafo"].filter(like="leakage") == 0.5).all(axis=None):  # rows added later would leave these blank
        draft["trafo"] = draft["trafo"].drop(columns=draft["trafo"].filter(like="leakage").columns)
    for kind in ("bus", "line", "trafo", "gen", "load", "sgen", "shunt"):
        table, columns = draft[kind], {}
        for column, dtype in net[kind].dtypes.items():
            filler = 0.0 if column.startswith("const_") else _FILLERS.get(column, False if dtype == "bool" else None)
            columns[column] = (table[column] if column in table else pd.Series(filler, table.index)).astype(dtype)
        net[kind] = pd.DataFrame({**columns, **table.drop(columns=list(columns), errors="ignore")})
    for kind, flag in (("trafo", "tap_dependency_table"), ("shunt", "step_dependency_table")):
        if net[kind][flag].any():
            rows = draft[f"{kind}_characteristic_table"].drop(columns="name")
            net[f"{kind}_characteristic_table"] = rows.astype({"id_characteristic": int})
    return net
