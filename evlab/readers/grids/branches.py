"""Write per-unit branches as pandapower lines and transformers."""

import numpy as np
import pandas as pd

from evlab.readers.grids.draft import Draft


def add_branches(draft: Draft, branch: pd.DataFrame) -> None:
    """Add pi branches in MATPOWER's form: an ideal transformer at the from end, then the impedance.

    The columns are name, from_bus, to_bus, z and y (complex, in per unit; y is the shunt of both ends
    together), ratio (0 for none), shift_degree, rating_mva and emergency_percent.
    """
    level = draft.kv(branch.from_bus) == draft.kv(branch.to_bus)
    untapped = (branch.ratio == 0) | ((branch.ratio == 1) & (branch.y.to_numpy().imag > 0))
    is_line = level & untapped & (branch.shift_degree == 0)
    _add_lines(draft, branch[is_line])
    _add_transformers(draft, branch[~is_line])


def _add_lines(draft: Draft, branch: pd.DataFrame) -> None:
    kv = draft.kv(branch.from_bus)
    base_ohm = kv**2 / draft.base_mva
    ohm, siemens = branch.z.to_numpy() * base_ohm, branch.y.to_numpy() / base_ohm
    draft.add(
        "line",
        name=branch.name,
        from_bus=branch.from_bus,
        to_bus=branch.to_bus,
        length_km=1.0,
        r_ohm_per_km=ohm.real,
        x_ohm_per_km=ohm.imag,
        g_us_per_km=1e6 * siemens.real,
        c_nf_per_km=1e9 * siemens.imag / (2 * np.pi * draft.f_hz),
        max_i_ka=branch.rating_mva / (np.sqrt(3) * kv),
        max_loading_percent=100.0,
        max_loading_percent_nminus1=branch.emergency_percent,
    )


def _add_transformers(draft: Draft, branch: pd.DataFrame) -> None:
    """The rated voltages are the buses' own and the ratio is a tap, so the rating is the same at both ends."""
    z, y, rating_mva = branch.z.to_numpy(), branch.y.to_numpy(), branch.rating_mva.to_numpy()
    ratio = branch.ratio.where(branch.ratio != 0, 1.0).to_numpy()
    # pandapower's transformer is a T circuit with an inductive leg. Capacitive charging has to go on the buses.
    apart = (y * (1 + z * y / 4)).imag > 0
    for end, seen in (("from_bus", y / ratio**2), ("to_bus", y)):
        mva = seen[apart].conj() * draft.base_mva / 2
        names = [f"charging of {name}" for name in branch.name[apart]]
        draft.add("shunt", name=names, bus=branch[end][apart], p_mw=mva.real, q_mvar=mva.imag)
    draft.note(
        "The capacitive charging of a transformer is put on its buses, so it stays when the transformer is out "
        "and is no part of its loading",
        branch.name[apart],
    )
    y = np.where(apart, 0, y)
    series_percent = 100 * z / (1 + z * y / 4) * rating_mva / draft.base_mva  # from pi to T
    leg_mva = y * (1 + z * y / 4) * draft.base_mva
    down = draft.kv(branch.from_bus) >= draft.kv(branch.to_bus)
    hv_bus, lv_bus = np.where(down, branch.from_bus, branch.to_bus), np.where(down, branch.to_bus, branch.from_bus)
    draft.add(
        "trafo",
        name=branch.name,
        hv_bus=hv_bus,
        lv_bus=lv_bus,
        sn_mva=rating_mva,
        vn_hv_kv=draft.kv(hv_bus),
        vn_lv_kv=draft.kv(lv_bus),
        vk_percent=np.copysign(np.abs(series_percent), series_percent.imag),
        vkr_percent=series_percent.real,
        pfe_kw=1e3 * leg_mva.real,
        i0_percent=100 * np.abs(leg_mva) / rating_mva,
        shift_degree=np.where(down, 1, -1) * branch.shift_degree,
        tap_side=np.where(down, "hv", "lv"),
        tap_changer_type="Ratio",
        tap_neutral=0.0,
        tap_pos=np.sign(ratio - 1),
        tap_step_percent=100 * np.abs(ratio - 1),
        max_loading_percent=100.0,
        max_loading_percent_nminus1=branch.emergency_percent,
    )
