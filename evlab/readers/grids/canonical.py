"""Take a draft through every step, and make the pandapower net."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from pandapower import create_empty_network, pandapowerNet

from evlab.readers.grids import elements, injections, limits, loads, profiles, topology
from evlab.readers.grids.draft import TINY, Draft, labels, refuse

_LEAST_Z_PU = 4e-8  # with less, rounding alone keeps a power flow's mismatch above its tolerance
_FILLERS = {"in_service": True, "controllable": False, "current_source": True, "max_step": 1}
_OPTIONAL = [  # groups of columns that are left out when blank
    *product(["bus"], ["area", "fused_with", "case_vn_kv", "nminus1"]),
    *product(["line", "trafo"], ["^tap2", "switch_mva", "case_ends"]),
    *product(["load", "sgen"], ["profile"]),
]

_pattern = cache(create_empty_network)


def empty_net() -> pandapowerNet:
    """Copying an empty net is several times quicker than making one."""
    return copy.deepcopy(_pattern())


def canonical_net(draft: Draft, name: str) -> pandapowerNet:
    elements.convert_elements(draft)
    limits.take_voltage_limits(draft)
    limits.take_switch_ratings(draft)
    topology.open_ends(draft)
    topology.close_couplers(draft)
    _check_branches(draft)
    _raise_tiny_impedances(draft)
    elements.split_circuits(draft)
    topology.remove_loops(draft)
    loads.settle_loads(draft)
    topology.connect(draft)
    profiles.settle_stores(draft)
    injections.settle_units(draft)
    limits.limit_buses(draft)
    limits.limit_branches(draft)
    return _as_net(draft, name)


def _check_branches(draft: Draft) -> None:
    line, trafo, shunt = draft["line"], draft["trafo"], draft["shunt"]
    remedy = "Give it one, or use a closed switch in its place."
    refuse("line", line[np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) < TINY], f"it has no impedance. {remedy}")
    refuse("trafo", trafo[trafo.vk_percent.abs() < TINY], "it has no impedance. Set vk_percent.")
    refuse("trafo", trafo[trafo.vkr_percent.abs() > trafo.vk_percent.abs()], "vkr_percent is above vk_percent.")
    for tap in ("tap", "tap2"):
        kind, percent = trafo[f"{tap}_changer_type"], trafo[f"{tap}_step_percent"].fillna(0)
        steps = (trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"]).fillna(0)
        moved = (steps != 0) & ~trafo.tap_dependency_table
        known = kind.isin(["Ratio", "Symmetrical", "Ideal"]) & trafo[f"{tap}_side"].isin(["hv", "lv"])
        ignored = labels("trafo", trafo[moved & ~known & trafo[f"{tap}_side"].notna()])
        what = f"As in pandapower, a tap with no known {tap}_changer_type or {tap}_side has no effect"
        draft.note(what, ignored, warn=True)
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


def _raise_tiny_impedances(draft: Draft) -> None:
    line, trafo, raised = draft["line"], draft["trafo"], []
    line_z = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / draft.kv(line.from_bus) ** 2
    for kind, columns, z_per_mva in (
        ("line", ["r_ohm_per_km", "x_ohm_per_km"], line_z),
        ("trafo", ["vkr_percent", "vk_percent"], trafo.vk_percent.abs() / 100 / trafo.sn_mva),
    ):
        factor = (_LEAST_Z_PU / (z_per_mva * draft.base_mva)).clip(lower=1)
        draft[kind][columns] = draft[kind][columns].mul(factor, axis=0)
        raised += labels(kind, draft[kind][factor > 1])
    draft.note(f"An impedance too small to compute with was raised to {_LEAST_Z_PU:g} pu", raised)


def _as_net(draft: Draft, name: str) -> pandapowerNet:
    net = empty_net()
    net.update(name=name, f_hz=draft.f_hz, sn_mva=draft.base_mva)
    shunt, sgen = draft["shunt"], draft["sgen"]
    shunt["vn_kv"] = shunt.vn_kv.where(shunt.vn_kv.notna(), draft.kv(shunt.bus))
    draft["sgen"] = sgen[["name", "type", "bus", "p_mw", "q_mvar", "scaling", "profile"]]  # limits would clip it
    draft["gen"] = draft["gen"].drop(columns=["min_vm_pu", "max_vm_pu", "case_row", "profile"], errors="ignore")
    for kind, extras in _OPTIONAL:
        if (unused := draft[kind].filter(regex=extras)).isna().all(axis=None):
            draft[kind] = draft[kind].drop(columns=unused.columns)
    if (draft["trafo"].filter(like="leakage") == 0.5).all(axis=None):  # rows added later would leave these blank
        draft["trafo"] = draft["trafo"].drop(columns=draft["trafo"].filter(like="leakage").columns)
    if draft.profiles:
        net["profiles"] = draft.profiles
    for kind in ("bus", "line", "trafo", "gen", "load", "sgen", "shunt", *["storage"] * bool(len(draft["storage"]))):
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
