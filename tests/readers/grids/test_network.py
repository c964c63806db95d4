"""pandapower networks and files: the canonical net must have the original's power flow."""

import copy
import json
import sys
import zipfile

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from evlab.errors import InputError
from evlab.readers.grids import read_network

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # in pandapower's own networks

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
KEPT = {"bus", "line", "trafo", "gen", "load", "sgen", "shunt"}


def write_excel(net, path, **place):
    """What pandapower.to_excel writes, without its need for xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False, include_std_types=False).items():
            if name != "dtypes":
                table.to_excel(writer, sheet_name=name, **place)
    return path


def assert_canonical(net):
    filled = {key for key, table in net.items() if isinstance(table, pd.DataFrame) and len(table)}
    assert {key for key in filled if "characteristic" not in key} <= KEPT
    assert all(net[kind].in_service.all() for kind in KEPT)
    assert net.bus.name.is_unique and net.gen.bus.is_unique and net.gen.slack.sum() == 1
    assert not pp.topology.unsupplied_buses(net)
    assert all((net[kind].scaling == 1).all() for kind in ("gen", "load", "sgen"))
    assert (net.gen.slack_weight == net.gen.max_p_mw.clip(lower=0)).all()
    assert np.isfinite(net.gen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]]).all(axis=None)
    assert np.isfinite(net.bus[["min_vm_pu", "max_vm_pu"]]).all(axis=None)
    for table in (net.line, net.trafo):
        assert (table.parallel == 1).all()
        assert np.isfinite(table[["max_loading_percent", "max_loading_percent_nminus1"]]).all(axis=None)


def assert_same_flow(net, original):
    assert_canonical(net)
    for each in (net, original):
        pp.runpp(each, numba=False, lightsim2grid=False, max_iteration=30)
    buses = net.bus.index.intersection(original.bus.index)
    np.testing.assert_allclose(net.res_bus.vm_pu[buses], original.res_bus.vm_pu[buses], atol=1e-8)
    for kind in ("line", "trafo"):
        rows = net[kind].index.intersection(original[kind].index)
        loading = [each[f"res_{kind}"].loading_percent[rows] for each in (net, original)]
        np.testing.assert_allclose(*loading, atol=1e-5)


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case300", "create_cigre_network_mv", "mv_oberrhein"])
def test_a_named_network_keeps_its_power_flow(name):
    assert_same_flow(read_network(name)[0], getattr(pn, name)())


def test_case39_keeps_its_names_and_survives_json():
    net = pp.from_json_string(pp.to_json(read_network("case39")[0]))
    assert_canonical(net)
    assert list(net.bus.name) == [str(number) for number in range(1, 40)]
    reference = net.gen[net.gen.slack].iloc[0]
    assert (net.bus.name[reference.bus], reference.max_p_mw) == ("31", 646)
    assert net.gen.p_mw.sum() == pytest.approx(net.load.p_mw.sum())
    pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False, lightsim2grid=False)
    assert net.converged


def test_a_random_network_is_the_same_each_time():
    first, second = (read_network("create_kerber_landnetz_kabel_2")[0] for _ in range(2))
    pd.testing.assert_frame_equal(first.line, second.line)


def test_pandapowers_mark_for_an_unrated_transformer_is_no_limit():
    (net, _), original = read_network("case_ieee30"), pn.case_ieee30()
    for each in (net, original):
        pp.runpp(each, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, original.res_bus.vm_pu, atol=1e-9)
    assert net.res_trafo.loading_percent.max() < 0.01 < original.res_trafo.loading_percent.max()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Case39", 'Did you mean "case39"'),
        ("oberrhein", 'Did you mean "mv_oberrhein"'),
        ("from_json", "not a pandapower network"),
        ("create_empty_network", "not a pandapower network"),
        ("sorted_from_json", "not a pandapower network"),
        ("grid.p", "pickle can run code"),
        ("grid.raw", "not read as a grid"),
        ("absent.m", "no such file"),
    ],
)
def test_other_names_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        read_network(name)


def test_injections_of_every_kind_are_converted_exactly(ring, read):
    pp.create_ward(ring, 2, 0.5, 0.1, 0.2, -0.3)
    pp.create_xward(ring, 3, 0.5, 0.1, 0.2, -0.3, 1.0, 9.0, 1.03)
    pp.create_motor(ring, 2, 0.4, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.9)
    pp.create_storage(ring, 3, 0.7, 2, q_mvar=0.1, scaling=0.5)
    pp.create_asymmetric_load(ring, 2, 0.1, 0.2, 0.3, 0.05, scaling=2)
    pp.create_asymmetric_sgen(ring, 3, 0.1, 0.0, 0.3, q_c_mvar=0.1)
    pp.create_load(ring, 1, -2, 0.3)
    pp.create_shunt(ring, 2, -0.4, step=2, max_step=3, vn_kv=21)
    pp.create_gens(ring, [2, 2], [1, 2], 1.04, scaling=0.5, max_p_mw=[3, 4], min_q_mvar=-9, max_q_mvar=9)
    net, notes = read(ring)
    assert_same_flow(net, ring)
    assert net.gen.query("bus == 2")[["p_mw", "max_p_mw", "min_q_mvar"]].to_numpy().tolist() == [[1.5, 7, -18]]
    assert (net.load.p_mw >= 0).all()
    assert all(f"{kind} 0" in " ".join(notes) for kind in ("ward", "xward", "motor", "storage", "asymmetric_load"))


def test_switches_and_branches_of_every_kind_are_converted_exactly(ring, read):
    coupled, behind, _empty, dead = pp.create_buses(ring, 4, 20, in_service=[True, True, True, False])
    pp.create_switch(ring, 2, coupled, "b")
    pp.create_switch(ring, 3, behind, "b", z_ohm=0.4)
    pp.create_switch(ring, 1, behind, "b", closed=False)
    pp.create_loads(ring, [coupled, behind, dead], 1, 0.2)
    opened, both, *_ = pp.create_lines(ring, [1, 1, 2, 3], [3, 2, coupled, dead], 6, CABLE)
    pp.create_switches(ring, [3, 1, 2], [opened, both, both], "l", closed=False)
    pp.create_switch(ring, 1, pp.create_transformer(ring, 0, 1, "25 MVA 110/20 kV"), "t", closed=False)
    pp.create_impedance(ring, 1, 2, 0.02, 0.05, 20, bf_pu=0.01)
    pp.create_switch(ring, 1, pp.create_line(ring, 1, 2, 1, CABLE, in_service=False), "l", closed=False)
    net, notes = read(ring)
    assert_same_flow(net, ring)
    assert net.bus.fused_with[2] == str(coupled)
    left_out = next(note for note in notes if note.startswith("Elements out of service"))
    assert all(label in left_out for label in ("bus 7", "load 4", "line 7"))


def test_parallel_circuits_get_a_row_each(ring, read):
    ring.line.loc[0, "parallel"], ring.trafo.loc[0, "parallel"] = 3, 2
    net, _ = read(ring)
    assert_same_flow(net, ring)
    assert (len(net.line), len(net.trafo)) == (5, 2)


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_a_three_winding_transformer_becomes_a_star(ring, read, side):
    tertiary = pp.create_bus(ring, 10)
    pp.create_load(ring, tertiary, 5, 1)
    ring.trafo["in_service"] = False
    pp.create_transformer3w(ring, 0, 1, tertiary, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    ring.trafo3w[["tap_side", "shift_lv_degree", "vk_mv_percent"]] = side, 150.0, 7.0
    net, _ = read(ring)
    assert_same_flow(net, ring)
    assert list(net.trafo.sn_mva) == [63, 25, 38]
    terminals_ka = [net.res_trafo.i_hv_ka.iloc[0], *net.res_trafo.i_lv_ka.iloc[1:]]
    np.testing.assert_allclose(terminals_ka, ring.res_trafo3w.loc[0, ["i_hv_ka", "i_mv_ka", "i_lv_ka"]], rtol=1e-6)


def test_a_tap_table_is_kept(ring, read):
    columns = ["id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"]
    ring["trafo_characteristic_table"] = pd.DataFrame([[0, -2, 0.96, 0.0, 14.0, 0.3]], columns=columns)
    ring.trafo["tap_dependency_table"], ring.trafo["id_characteristic_table"] = True, pd.array([0], "Int64")
    assert_same_flow(read(ring)[0], ring)


def test_absent_limits_get_noted_defaults_and_names_are_made_unique(ring, read):
    ring.bus["name"] = [None, "A", "A", 7]
    net, notes = read(ring)
    assert list(net.bus.name) == ["0", "A (1)", "A (2)", "7"]
    assert set(net.bus.min_vm_pu) == {0.9} and set(net.line.max_loading_percent_nminus1) == {100}
    assert net.gen.p_mw.item() == pytest.approx(0.8 * 7)
    assert all(words in " ".join(notes) for words in ("Absent voltage", "no maximum power", "no reactive limit"))


def setting(kind, column, value):
    def change(net):
        net[kind][column] = pd.Series([value, *net[kind][column].iloc[1:]], dtype=object)

    return change


def twin_three_windings(net):
    tertiary = pp.create_bus(net, 10)
    for _ in range(2):
        pp.create_transformer3w(net, 0, 1, tertiary, "63/25/38 MVA 110/20/10 kV")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_dcline(net, 1, 2, 1, 0, 0, 1, 1, name="Link"), 'dcline 0 "Link": cannot be modelled'),
        (lambda net: pp.create_svc(net, 2, 1, -10, 1, 145), "svc 0: cannot be modelled"),
        (lambda net: pp.create_impedance(net, 1, 2, 0.1, 0.1, 9, rtf_pu=0.2), "impedance 0: it differs by direction"),
        (lambda net: pp.create_load(net, pp.create_bus(net, 20, name="Far"), 1), "in pieces.*: Far"),
        (lambda net: pp.create_switch(net, 0, 1, "b"), "switch 0: .* different vn_kv"),
        (twin_three_windings, "trafo3w 0: the outage of three windings"),
        (setting("load", "const_z_p_percent", 30), "load 0: only constant-power"),
        (setting("load", "p_mw", None), "load 0: p_mw is blank"),
        (setting("load", "p_mw", "1,5"), 'load 0: p_mw is "1,5"'),
        (setting("load", "p_mw", [1, 2]), "load 0: p_mw is .* must be a number"),
        (setting("line", "to_bus", 9), "line 0: to_bus is 9, which is not in the bus table"),
        (setting("line", "length_km", 0), "line 0: length_km .* above 0"),
        (setting("line", "parallel", 10**9), "line 0: parallel is above the limit"),
        (setting("line", "in_service", "maybe"), "line 0: in_service is neither"),
        (setting("trafo", "vk_percent", 0), "trafo 0: it has no impedance"),
        (setting("ext_grid", "in_service", False), "nothing holds the voltage"),
        (lambda net: net.line.pop("x_ohm_per_km"), "line table has no column x_ohm_per_km"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(ring, read, change, message):
    change(ring)
    with pytest.raises(InputError, match=rf"grid\.json: .*{message}"):
        read(ring)


@pytest.mark.parametrize("place", [{}, {"startrow": 2, "startcol": 2}])
def test_excel_and_json_give_the_same_net(ring, read, tmp_path, place):
    ring.bus.loc[1, "name"] = "NA"
    from_excel, from_json = read_network(write_excel(ring, tmp_path / "grid.xlsx", **place))[0], read(ring)[0]
    for kind in KEPT:
        pd.testing.assert_frame_equal(from_excel[kind], from_json[kind])
    assert json.loads(from_excel.bus.geo[3])["coordinates"] == [3, 1]
    assert_same_flow(from_excel, ring)


def test_taps_and_positions_saved_by_pandapower_2_are_read(ring, read):
    old = copy.deepcopy(ring)
    old.trafo = old.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"]).assign(tap_phase_shifter=False)
    old.bus, old["bus_geodata"] = old.bus.drop(columns="geo"), pd.DataFrame({"x": [5.0], "y": [6.0]}, [2])
    net, _ = read(old)
    assert_same_flow(net, ring)
    assert json.loads(net.bus.geo[2])["coordinates"] == [5, 6]


def test_a_file_cannot_have_a_module_imported(ring, read, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass\n", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    ring.load["name"], ring["extra"] = [planted, "b"], planted
    ring.controller.loc[0, ["object", "in_service"]] = pd.Series({"object": planted, "in_service": True})
    net, notes = read(ring)
    assert "planted" not in sys.modules and "planted" not in pp.to_json(net)
    assert any("Controllers are not run" in note for note in notes)


def test_a_path_in_place_of_a_table_is_not_opened(ring, read, tmp_path):
    content = json.loads(pp.to_json(ring))
    (tmp_path / "other.json").write_text(content["_object"]["load"]["_object"], encoding="utf-8")
    content["_object"]["load"]["_object"] = str(tmp_path / "other.json")
    with pytest.raises(InputError, match="the load table is not valid JSON"):
        read(json.dumps(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus": ', "not valid JSON .* line 1"),
        ("[" * 100_000, "nested too deeply"),
        ("[1]", "not a pandapower network"),
        ('{"rows": []}', "no bus table"),
        ('{"bus": {"_class": "DataFrame", "_object": "{}"}}', "bus table is damaged"),
    ],
    ids=range(5),
)
def test_other_json_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_files_past_the_limits_or_damaged_are_refused(tmp_path):
    with (tmp_path / "large.m").open("wb") as file:
        file.truncate(50_000_001)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "x")
        archive.infolist()[0].file_size = 200_000_001
    (tmp_path / "text.xlsx").write_text("bus", encoding="utf-8")
    for name, message in (("large.m", "50 MB"), ("packed.xlsx", "200 MB"), ("text.xlsx", "not a readable workbook")):
        with pytest.raises(InputError, match=message):
            read_network(tmp_path / name)
