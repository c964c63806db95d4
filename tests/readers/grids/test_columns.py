"""Every column that pandapower lists is honoured, named in a note, refused, or changes nothing."""

import importlib

import numpy as np
import pandapower as pp
import pytest
from pandapower.network_structure import get_structure_dict

from evlab.errors import InputError
from evlab.readers.grids.columns import COLUMNS
from evlab.readers.grids.unused import NOTED, REFUSED

TABLES = [kind for kind in COLUMNS if "characteristic" not in kind]
CURVE = "id_q_capability_characteristic curve_style"
LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
PHASES = "sn_a_mva sn_b_mva sn_c_mva sn_mva type"
# Columns that matter only once another is set, which is itself noted or refused.
BEHIND = {
    ("gen", "reactive_capability_curve"): CURVE,
    ("sgen", "reactive_capability_curve"): CURVE,
    ("load", "controllable"): LIMITS,
    ("line", "temperature_degree_celsius"): "alpha",
    ("line", "tdpf"): "wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius "
    "reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity "
    "r_theta_kelvin_per_mw mc_joule_per_m_k",
}
# Labels, and data for short circuits, unbalanced flows or controllers.
NO_EFFECT = {
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
    "trafo": "vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial vector_group oltc power_station_unit xn_ohm "
    "pt_percent",
    "gen": "vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent",
    "load": "sn_mva zone",
    "sgen": "sn_mva current_source k rx generator_type lrc_pu max_ik_ka kappa",
    "shunt": "max_step",
    "ext_grid": "controllable s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    "switch": "type",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    "trafo3w": "std_type id_characteristic_table vector_group vkr0_x vk0_x",
    "storage": "type controllable soc_percent min_q_mvar max_q_mvar",  # every store gets a note on how it is run
    "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "asymmetric_load": PHASES,
    "asymmetric_sgen": f"{PHASES} current_source",
}


@pytest.fixture
def full(ring):
    """A row in every table."""
    low, far = pp.create_buses(ring, 2, [20, 10])
    pp.create_transformer3w(ring, 0, low, far, "63/25/38 MVA 110/20/10 kV")
    pp.create_gen(ring, 2, 1, 1.02)
    for create in (pp.create_sgen, pp.create_shunt, pp.create_asymmetric_load, pp.create_asymmetric_sgen):
        create(ring, 3, 0.1)
    pp.create_storage(ring, 3, 0.1, 1)
    pp.create_motor(ring, far, 0.1, 0.9)
    pp.create_ward(ring, 3, 0.1, 0.1, 0.1, 0.1)
    pp.create_xward(ring, 3, 0.1, 0.1, 0.1, 0.1, 1, 9, 1.0)
    pp.create_impedance(ring, 1, 2, 0.02, 0.05, 20)
    pp.create_switch(ring, 1, 0, "l")
    return ring


@pytest.mark.parametrize("kind", TABLES)
def test_every_column_that_pandapower_lists_is_on_a_list(kind):
    schema = getattr(importlib.import_module(f"pandapower.network_schema.{kind}"), f"{kind}_schema")
    listed = {"in_service", *COLUMNS[kind], *NO_EFFECT.get(kind, "").split()}
    for table, column in (*NOTED, *REFUSED):
        if table == kind:
            listed |= {column, *BEHIND.get((table, column), "").split()}
    assert {*get_structure_dict()[kind], *schema.columns} - listed == set()


def test_the_columns_said_to_change_nothing_leave_pandapowers_flow_alone(full):
    assert all(len(full[kind]) for kind in TABLES)
    options = {"numba": False, "lightsim2grid": False, "enforce_q_lims": True}
    pp.runpp(full, **options)
    before = full.res_bus.copy(), full.res_line.copy(), full.res_trafo.copy(), full.res_trafo3w.copy()
    for kind, columns in [*NO_EFFECT.items(), *((kind, columns) for (kind, _), columns in BEHIND.items())]:
        full[kind][columns.split()] = 7
    pp.runpp(full, **options)
    for old, new in zip(before, (full.res_bus, full.res_line, full.res_trafo, full.res_trafo3w), strict=True):
        np.testing.assert_allclose(new, old)


def test_each_noted_column_names_its_row_and_only_when_set(full, read):
    pp.create_ext_grid(full, 1, 1.02)
    assert not set(NOTED.values()) & {note.partition(":")[0] for note in read(full)[1]}
    for kind, column in NOTED:
        flag = column in ("controllable", "reactive_capability_curve", "tdpf")
        full[kind][column] = (full[kind].index == full[kind].index[-1]) * (True if flag else 0.3)
    notes = read(full)[1]
    for (kind, _), what in NOTED.items():
        assert f"{what}: {kind} {full[kind].index[-1]}." in notes


@pytest.mark.parametrize(("kind", "column"), REFUSED)
def test_each_refused_column_is_named(full, read, kind, column):
    full[kind][column] = 1
    with pytest.raises(InputError, match=f"{kind} 0.*{column}"):
        read(full)


@pytest.mark.parametrize(
    ("kind", "column", "value"),
    [
        ("line", "max_i_ka", 1e-300),
        ("line", "max_loading_percent", 1e-300),
        ("line", "df", 1e-300),
        ("line", "x_ohm_per_km", 1e300),
        ("line", "r_ohm_per_km", 1e-300),
        ("switch", "in_ka", 1e-300),
        ("trafo", "sn_mva", 1e-11),
        ("bus", "vn_kv", 1e14),
        ("bus", "min_vm_nminus1_pu", 1e300),
        ("gen", "vm_pu", 1e-9),
        ("gen", "min_p_mw", 1e300),
        ("load", "p_mw", 1e14),
    ],
)
def test_an_absurd_number_is_refused_with_its_value(full, read, kind, column, value):
    full[kind][column] = value
    with pytest.raises(InputError, match=f"{kind} 0.*{column} is") as error:
        read(full)
    assert float(str(error.value).split(' is "')[1].split('"')[0]) == value
