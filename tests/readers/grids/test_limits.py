"""Limits that a case states on a switch, on a unit or for outages, and names on buses that a switch joins."""

import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import evlab
from evlab import changes
from evlab.errors import InputError
from evlab.readers.grids import read_network

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
AFTER = ["min_vm_nminus1_pu", "max_vm_nminus1_pu"]


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=True)
    return net


def double_cable(km, ka, load_mw, load_mvar=0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, name=["sub", "town"])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], km, 0.16, 0.12, 0, ka)
    pp.create_load(net, 1, load_mw, load_mvar)
    return net


@pytest.fixture
def study(tmp_path):
    def study(net, charging_mw, keys="", bus="town"):
        pp.to_json(net, str(tmp_path / "grid.json"))
        rows = "".join(f"{hour},EV,{charging_mw},0,{2 * charging_mw}\n" for hour in range(24))
        (tmp_path / "ev.csv").write_text("hour,aggregator,forecast_mw,min_mw,max_mw\n" + rows, encoding="utf-8")
        text = f'[grid]\ncase = "grid.json"\n{keys}\n[[aggregator]]\nname = "EV"\nbus = "{bus}"\ntable = "ev.csv"\n'
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return evlab.load_study(tmp_path)

    return study


def after_an_outage(net, charging_mw):
    """pandapower's flow on the net as its author wrote it."""
    pp.create_load(net, 1, charging_mw)
    net.line.loc[1, "in_service"] = False
    return solved(net)


@pytest.mark.parametrize("keys", ["", 'dispatch = "case"'])
def test_a_plant_that_is_not_controllable_keeps_its_power(study, keys):
    net = double_cable(3, 0.13, 5)
    pp.create_gen(net, 1, 3, vm_pu=0.997, min_q_mvar=-0.1, max_q_mvar=0.1, controllable=False)
    result = evlab.check(study(net, 4, keys))
    expected = after_an_outage(net, 4).res_line.loading_percent[0]
    assert result.status == "insecure" and result.security.max_loading_percent.max() == pytest.approx(expected)


def test_a_fixed_plant_is_a_unit_of_one_output_when_kept_apart_and_a_wind_farm_replaces_it(ring, read):
    pp.create_gen(ring, 2, 3, max_p_mw=9, controllable=False)
    apart, merged = read(ring, separate_units=True)[0], read(ring)[0]
    assert list(apart.gen.loc[0, ["min_p_mw", "max_p_mw", "slack_weight", "controllable"]]) == [3, 3, 0, False]
    assert merged.sgen.p_mw.item() == 3 and changes.with_wind_farm(merged, "B", 5).sgen.empty


def test_a_unit_with_a_share_of_the_slack_is_not_fixed(ring, read):
    pp.create_gen(ring, 2, 3, max_p_mw=9, slack_weight=9, controllable=False)
    assert read(ring)[0].gen.slack_weight[0] == 9


@pytest.mark.parametrize(
    ("intact", "after", "keys", "status"),
    [
        (0.9, 0.95, "", "insecure"),
        (0.95, 0.9, "", "secure"),
        (0.95, np.nan, "", "insecure"),
        (0.9, np.nan, "outage_voltage_limits = [0.95, 1.05]", "insecure"),
        (0.9, 0.95, "voltage_limits = [0.9, 1.1]", "secure"),
        (0.9, 0.95, "voltage_limits = [0.95, 1.1]\noutage_voltage_limits = [0.92, 1.1]", "secure"),
    ],
)
def test_voltage_limits_after_an_outage_hold(study, intact, after, keys, status):
    net = double_cable(20, 0.4, 6, 2)
    net.bus["min_vm_pu"], net.bus["min_vm_nminus1_pu"] = intact, after
    assert evlab.check(study(net, 1, keys)).status == status
    assert after_an_outage(net, 1).res_bus.vm_pu[1] == pytest.approx(0.926, abs=1e-3)


def test_joined_buses_keep_the_tightest_limits_of_each_state(ring, read):
    ring.bus[["min_vm_pu", "max_vm_pu"]] = [0.95, 1.05]
    ring.bus.loc[2, AFTER] = [0.85, 1.2]
    other = pp.create_bus(ring, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    ring.bus.loc[other, "max_vm_nminus1_pu"] = 1.15
    pp.create_switch(ring, 2, other, "b")
    pp.create_gen(ring, 3, 1, min_vm_pu=0.98, max_vm_pu=1.2)
    net = read(ring)[0]
    assert list(net.bus.loc[2, ["min_vm_pu", *AFTER]]) == [0.95, 0.9, 1.15]
    np.testing.assert_equal(list(net.bus.loc[3, ["min_vm_pu", "max_vm_pu", *AFTER]]), [0.98, 1.05, np.nan, np.nan])
    assert list(changes.with_margins(net, 0.01).bus.loc[2, AFTER]) == pytest.approx([0.91, 1.14])


def test_limits_after_an_outage_must_leave_a_range(study):
    net = double_cable(2, 0.4, 6)
    with pytest.raises(InputError, match="no voltage range"):
        study(net, 1, "outage_voltage_limits = [0.99, 1.01]\n[security]\nmargins = { vm_pu = 0.02 }")
    net.bus["min_vm_nminus1_pu"] = 1.2
    with pytest.raises(InputError, match="min_vm_nminus1_pu is above"):
        study(net, 1)


def test_a_breaker_limits_its_line_whatever_the_emergency_rating(study):
    net = double_cable(2, 0.4, 6)
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    result = evlab.check(study(net, 3, "emergency_rating = 3"))
    expected = after_an_outage(net, 3).res_switch.loading_percent[0]
    assert result.status == "insecure" and result.security.max_loading_percent.max() == pytest.approx(expected)
    assert list(result.study.net.line.max_loading_percent_nminus1) == pytest.approx([100, 300])
    assert (
        changes.with_emergency_rating(changes.with_ratings(result.study.net, {"sub-town": 9}), 3)
        .line.eval("max_loading_percent_nminus1 == 300")
        .all()
    )


@pytest.mark.parametrize(("bus", "in_ka"), [(0, 0.1), (1, 0.5)])
def test_a_breaker_limits_its_transformer(ring, read, bus, in_ka):
    ring.trafo["tap_pos"] = 0
    pp.create_switch(ring, bus, 0, "t", in_ka=in_ka)
    net, notes = read(ring)
    ours, theirs = solved(net).res_trafo.loading_percent[0], solved(ring).res_switch.loading_percent[0]
    assert theirs - 1e-9 <= ours < 1.01 * theirs and any(note.startswith("A switch's rating") for note in notes)


def test_a_stronger_breaker_limits_only_the_emergency_rating(ring, read):
    ring.line["max_loading_nminus1_percent"] = 150
    pp.create_switch(ring, 1, 0, "l", in_ka=1.2 * ring.line.max_i_ka[0])
    line = read(ring)[0].line
    assert list(line.max_loading_percent_nminus1) == pytest.approx([120, 150, 150])
    assert line.max_i_ka[0] == ring.line.max_i_ka[0] and line.max_loading_percent[0] == 100


def test_a_rated_switch_between_buses_carries_the_current_behind_it(ring, read):
    behind = pp.create_bus(ring, 20)
    pp.create_switch(ring, 2, behind, "b", in_ka=0.1)
    pp.create_load(ring, behind, 3, 4)
    net, vm_pu = solved(read(ring)[0]), solved(ring).res_bus.vm_pu
    np.testing.assert_allclose(net.res_bus.vm_pu, vm_pu, atol=2e-4)
    assert net.res_line.loading_percent[3] == pytest.approx(100 * 5 / (3**0.5 * 20 * vm_pu[behind]) / 0.1, abs=0.05)
    pp.create_switch(ring, 2, behind, "b")
    assert any("rating is not checked: switch 0" in note for note in read(ring)[1])


def test_a_static_generator_keeps_its_reactive_limits(ring, read):
    pp.create_sgen(ring, 2, 1, 3, max_q_mvar=0.5, scaling=0.8)
    np.testing.assert_allclose(solved(read(ring)[0]).res_bus.vm_pu, solved(ring).res_bus.vm_pu)


def test_a_bus_behind_a_closed_switch_keeps_its_name(study):
    net = double_cable(2, 0.4, 6)
    depot = pp.create_bus(net, 20, name="depot; east")
    pp.create_switch(net, 1, depot, "b")
    pp.create_lines(net, [0, 0], [depot, depot], 3, CABLE)
    farm = f'[[wind]]\nbus = "depot; east"\ncapacity_mw = 1\nvalues = {[0.5] * 24}\n'
    read = study(net, 1, farm, bus="depot; east")
    assert read.net.load.bus[read.aggregators[0].load] == read.net.gen.bus[read.wind[0].gen] == 1
    names = ["sub-town#2", "depot; east-sub", "sub-depot; east#2"]
    assert changes.find_branches(read.net, names) == [("line", 1), ("line", 2), ("line", 3)]
    with pytest.raises(InputError, match="makes buses depot; east and town one"):
        study(net, 1, farm + farm.replace("depot; east", "town"))


def test_a_line_of_almost_no_length_does_not_stop_the_power_flow(study):
    net = double_cable(1e-7, 0.4, 6)
    result = evlab.check(study(net, 1))
    assert result.status == "secure" and any("raised to" in note for note in result.study.notes)
    assert result.security.max_loading_percent.max() == pytest.approx(100 * 7 / (3**0.5 * 20) / 0.4, rel=1e-5)


def test_a_tiny_rating_in_a_study_is_refused_with_its_value(study):
    with pytest.raises(InputError, match=r"ratings_mva.*1e-300"):
        study(double_cable(2, 0.4, 6), 1, 'ratings_mva = { "sub-town" = 1e-300 }')


@pytest.mark.parametrize(("name", "advice"), [("a.RAW", "psse2mpc"), ("a.nc", "PyPSA"), ("a.mat", "savecase")])
def test_a_refused_format_says_how_to_convert_it(name, advice):
    with pytest.raises(InputError, match=advice):
        read_network(name)


def test_the_smallest_study_in_the_manual_solves(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "study.md").read_text(encoding="utf-8")
    (tmp_path / "study.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1], encoding="utf-8")
    assert evlab.solve(evlab.load_study(tmp_path)).status == "secure"
