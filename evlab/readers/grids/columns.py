"""The pandapower tables and columns that are read, each with the value that a blank stands for.

A default of None marks text, a bool marks a flag, and NaN marks a number that may stay blank.
"""

from typing import Any

from numpy import inf, nan

NEEDED = object()  # a number with no default
LEAST_RATING = 1e-6  # in MVA, kA or percent

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
BRANCH_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
UNIT_TABLES = ("gen", "ext_grid", "sgen")  # whose rows are, or may become, units
UNIT_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
POSITIVE = {
    *("vn_kv", "vn_hv_kv", "vn_mv_kv", "vn_lv_kv", "sn_mva", "sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    *("vm_pu", "length_km", "df", "parallel", "cos_phi", "efficiency_percent"),
}
# What a number other than 0 may be, by the first pattern that its column's name fits. A vast limit means none.
RANGES = {
    r"max_i_ka|in_ka|switch_mva|max_loading.*": (LEAST_RATING, inf),
    r"max_vm.*": (0.1, inf),
    r"min_vm.*": (-inf, 2),
    r"max_.*": (-1e7, inf),
    r"min_.*": (-inf, 1e7),
    r"vm_pu": (0.1, 2),
    r"vn_.*": (1e-3, 1e4),
    r"sn_.*": (LEAST_RATING, 1e10),
    r"df|length_km|cos_phi|efficiency_percent": (1e-9, 1e6),
    r".*_mw|.*_mvar|scaling|step|tap.*": (-1e7, 1e7),
    r".*": (-1e12, 1e12),
}


def _table(needed: str, blank: str = "", text: str = "", **defaults: Any) -> dict[str, Any]:
    return {
        **dict.fromkeys(["name", *text.split()]),
        **dict.fromkeys(needed.split(), NEEDED),
        **dict.fromkeys(blank.split(), nan),
        **defaults,
    }


_LIMITS = " ".join(UNIT_LIMITS)
_VOLTAGES = "min_vm_pu max_vm_pu"
_LOADING = "max_loading_percent max_loading_percent_nminus1"
_TAP = "tap_neutral tap_min tap_max tap_step_percent tap_step_degree tap_pos"
_PHASES = _table("bus", scaling=1.0, p_a_mw=0.0, p_b_mw=0.0, p_c_mw=0.0, q_a_mvar=0.0, q_b_mvar=0.0, q_c_mvar=0.0)

COLUMNS: dict[str, dict[str, Any]] = {
    "bus": _table(
        "vn_kv", f"{_VOLTAGES} min_vm_nminus1_pu max_vm_nminus1_pu case_vn_kv", "type zone area geo fused_with"
    ),
    "line": _table(
        "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km",
        f"max_i_ka switch_mva {_LOADING}",
        "std_type type geo case_ends",
        g_us_per_km=0.0,
        df=1.0,
        parallel=1,
    ),
    "trafo": _table(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent",
        f"{_TAP} {_TAP.replace('tap', 'tap2')} id_characteristic_table switch_mva {_LOADING}",
        "std_type tap_side tap_changer_type tap2_side tap2_changer_type case_ends",
        shift_degree=0.0,
        tap_dependency_table=False,
        leakage_resistance_ratio_hv=0.5,
        leakage_reactance_ratio_hv=0.5,
        df=1.0,
        parallel=1,
    ),
    "gen": _table(
        "bus p_mw vm_pu",
        f"sn_mva {_LIMITS} {_VOLTAGES}",
        "type cost_curve case_row profile",
        scaling=1.0,
        slack=False,
        controllable=True,
        start_usd=0.0,
    ),
    "load": _table("bus p_mw q_mvar", text="type profile", scaling=1.0),
    "sgen": _table("bus p_mw q_mvar", _LIMITS, "type cost_curve case_row profile", scaling=1.0, controllable=False),
    "shunt": _table("bus p_mw q_mvar", "vn_kv id_characteristic_table", step=1.0, step_dependency_table=False),
    "storage": _table(
        "bus p_mw q_mvar", "sn_mva min_p_mw max_p_mw min_e_mwh max_e_mwh efficiency_percent", scaling=1.0
    ),
    # The rest are converted into the tables above.
    "ext_grid": _table("bus vm_pu", _LIMITS, "cost_curve case_row"),
    "switch": _table("bus element", "in_ka", "et", closed=True, z_ohm=0.0),
    "impedance": _table(
        "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu sn_mva", gf_pu=0.0, bf_pu=0.0, gt_pu=0.0, bt_pu=0.0
    ),
    "trafo3w": _table(
        "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv pfe_kw i0_percent "
        "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent",
        f"{_TAP} {_LOADING}",
        "tap_side tap_changer_type loss_side",
        shift_mv_degree=0.0,
        shift_lv_degree=0.0,
        tap_at_star_point=False,
        tap_dependency_table=False,
    ),
    "ward": _table("bus ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": _table("bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu"),
    "motor": _table("bus pn_mech_mw cos_phi", efficiency_percent=100.0, loading_percent=100.0, scaling=1.0),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "trafo_characteristic_table": _table("id_characteristic step", "voltage_ratio angle_deg vk_percent vkr_percent"),
    "shunt_characteristic_table": _table("id_characteristic step", "p_mw q_mvar"),
}
