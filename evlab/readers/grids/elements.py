"""Rewrite pandapower's other elements as the lines, transformers, units, loads and shunts that they equal."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd

from evlab.changes import NOT_A_FARM
from evlab.errors import WARNING
from evlab.readers.grids.branches import add_branches
from evlab.readers.grids.draft import UNLIMITED, Draft, check_size, labels, refuse
from evlab.readers.grids.topology import graph

_SIDES = ("hv", "mv", "lv")
_MAX_CIRCUITS = 100


def convert_elements(draft: Draft) -> None:
    for kind, convert, outcome in (
        ("impedance", _impedance, "Impedances became branches, rated at their sn_mva"),
        ("ward", _ward, "Ward equivalents became a load and a shunt"),
        ("xward", _extended_ward, "Extended ward equivalents became a load, a shunt and a source on a new bus"),
        ("motor", _motor, "Motors became loads"),
        ("storage", _storage, f"{WARNING}Storage keeps its saved power all day, whatever its limits"),
        ("asymmetric_load", _phases, "Unbalanced loads became balanced ones of the same total"),
        ("asymmetric_sgen", _phases, "Unbalanced generators became balanced ones of the same total"),
        ("trafo3w", _three_windings, "Three-winding transformers became three transformers around a new bus"),
    ):
        if kind in draft.present() and not (kind == "storage" and draft.profiles):  # those are scheduled
            convert(draft, kind, draft[kind])
            draft.note(outcome, labels(kind, draft.tables.pop(kind)))


def split_circuits(draft: Draft) -> None:
    """A row for each circuit, so that an outage takes one."""
    for kind in ("line", "trafo"):
        several = draft[kind][draft[kind].parallel > 1]
        if len(several):
            refuse(kind, several[several.parallel > _MAX_CIRCUITS], f"parallel is above the limit of {_MAX_CIRCUITS}.")
            check_size(kind, draft[kind].parallel.sum())
            draft.add(kind, **several.loc[several.index.repeat(several.parallel - 1)])
            draft[kind]["parallel"] = 1
            draft.note("Parallel circuits were given a row each", labels(kind, several))


def _impedance(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    forward, back = table[["rft_pu", "xft_pu", "gf_pu", "bf_pu"]], table[["rtf_pu", "xtf_pu", "gt_pu", "bt_pu"]]
    uneven = ~np.isclose(forward, back, rtol=1e-9, atol=0).all(axis=1)
    refuse(kind, table[uneven], "it differs by direction, which no line or transformer does. Make it symmetric.")
    refuse(kind, table[(table.rft_pu == 0) & (table.xft_pu == 0)], "it is zero. Use a closed switch in its place.")
    size = table.sn_mva / draft.base_mva
    branch = table.assign(
        name=labels(kind, table),
        z=(table.rft_pu + 1j * table.xft_pu) / size,
        y=2 * (table.gf_pu + 1j * table.bf_pu) * size,
        ratio=0.0,
        shift_degree=0.0,
        rating_mva=table.sn_mva,
        emergency_percent=100.0,
    )
    add_branches(draft, branch)


def _ward(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    draft.add("load", name=labels(kind, table), bus=table.bus, p_mw=table.ps_mw, q_mvar=table.qs_mvar)
    draft.add("shunt", name=labels(kind, table), bus=table.bus, p_mw=table.pz_mw, q_mvar=table.qz_mvar)


def _extended_ward(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    _ward(draft, kind, table)
    names, kv = [f"{kind} {index}" for index in table.index], draft.kv(table.bus)
    inner = draft.add("bus", name=names, vn_kv=kv)
    draft.add("gen", name=names, bus=inner, p_mw=0.0, vm_pu=table.vm_pu, min_p_mw=0.0, max_p_mw=0.0)
    ohms = {"length_km": 1.0, "r_ohm_per_km": table.r_ohm, "x_ohm_per_km": table.x_ohm, "c_nf_per_km": 0.0}
    draft.add("line", name=names, from_bus=table.bus, to_bus=inner, max_i_ka=UNLIMITED / (np.sqrt(3) * kv), **ohms)


def _motor(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    refuse(kind, table[table.cos_phi > 1], "cos_phi is above 1. Correct it.")
    p_mw = table.pn_mech_mw * table.loading_percent / table.efficiency_percent * table.scaling
    draft.add("load", name=labels(kind, table), bus=table.bus, p_mw=p_mw, q_mvar=p_mw * np.tan(np.acos(table.cos_phi)))


def _storage(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    names = labels(kind, table)
    draft.add(
        "sgen",
        name=names,
        type=NOT_A_FARM,
        bus=table.bus,
        p_mw=-table.p_mw,
        q_mvar=-table.q_mvar,
        scaling=table.scaling,
    )


def _phases(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    p_mw, q_mvar = (table.filter(like=unit).sum(axis=1) for unit in ("_mw", "_mvar"))
    balanced = kind.removeprefix("asymmetric_")
    draft.add(balanced, name=table.name, bus=table.bus, p_mw=p_mw, q_mvar=q_mvar, scaling=table.scaling)


def _three_windings(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    _refuse_three_windings(draft, kind, table)
    rated = table[[f"sn_{side}_mva" for side in _SIDES]].to_numpy()
    vk, vkr = (table[[f"{part}_{side}_percent" for side in _SIDES]].to_numpy() for part in ("vk", "vkr"))
    refuse(kind, table[(np.abs(vkr) > vk).any(axis=1)], "a vkr is above its vk. Correct it.")
    # The three tests (hv-mv, mv-lv, lv-hv) are each on the smaller winding's rating.
    pair = (vkr + 1j * np.sqrt(vk**2 - vkr**2)) / np.minimum(rated, np.roll(rated, -1, axis=1))
    arm = (pair.sum(axis=1, keepdims=True) / 2 - np.roll(pair, -1, axis=1)) * rated
    star = draft.add("bus", name=[f"{kind} {index}" for index in table.index], vn_kv=draft.kv(table.hv_bus))
    shared = table.filter(regex="^(tap_(neutral|min|max|step|pos|changer)|max_loading)")
    for number, side in enumerate(_SIDES):
        lossy = table.loss_side.where(table.loss_side.notna(), "hv") == side
        windings = draft.add(
            "trafo",
            name=[f"{kind} {index} {side}" for index in table.index],
            hv_bus=table.hv_bus if side == "hv" else star,
            lv_bus=star if side == "hv" else table[f"{side}_bus"],
            sn_mva=rated[:, number],
            vn_hv_kv=table.vn_hv_kv,
            vn_lv_kv=table[f"vn_{side}_kv"],
            vk_percent=np.copysign(np.abs(arm[:, number]), arm[:, number].imag),
            vkr_percent=arm[:, number].real,
            pfe_kw=table.pfe_kw * lossy,
            i0_percent=table.i0_percent * lossy,
            shift_degree=table.get(f"shift_{side}_degree", 0.0),
            tap_side=np.where(table.tap_side == side, "hv" if side == "hv" else "lv", ""),
            **shared,
        )
        switch = draft["switch"]
        here = (switch.et == "t3") & (switch.bus == switch.element.map(table[f"{side}_bus"]))
        switch.loc[here, "element"] = switch.element[here].map(pd.Series(windings, table.index))
        switch.loc[here, "et"] = "t"


def _refuse_three_windings(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    remedy = "Replace it with two-winding transformers."
    moved = (table.tap_pos - table.tap_neutral).fillna(0) != 0
    odd = (table.tap_at_star_point & moved) | table.tap_dependency_table | (table.loss_side == "star")
    refuse(kind, table[odd], f"a tap table, or a tap or losses at the star point, cannot be modelled. {remedy}")
    # An outage takes one branch, so the loss of all three windings can be left out only if it splits the grid.
    links, switch = graph(draft), draft["switch"]
    couplers = switch[(switch.et == "b") & switch.closed]
    links.add_edges_from(zip(couplers.bus, couplers.element, strict=True))
    ends = dict(zip(table.index, table[[f"{side}_bus" for side in _SIDES]].to_numpy().tolist(), strict=True))
    links.add_edges_from(((kind, index), bus) for index, buses in ends.items() for bus in buses)
    for index, buses in ends.items():
        without = nx.restricted_view(links, [(kind, index)], [])
        if all(nx.has_path(without, a, b) for a, b in combinations(buses, 2)):
            refuse(kind, table.loc[[index]], f"the outage of three windings at once cannot be studied. {remedy}")
