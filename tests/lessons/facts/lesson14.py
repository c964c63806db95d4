"""What lesson 14 says about its default run."""

import networkx as nx
import pytest
from pandapower.topology import create_nxgraph

import evlab
from evlab.security import screen


def test_the_grid_is_as_described(winter):
    net = winter.net
    assert (len(net.load) - 1, net.load.profile.nunique(), len(net.storage)) == (79, 6, 16)
    assert net.trafo.sn_mva.tolist() == [300] * 3


def test_six_sites_depend_on_a_single_line(winter, sites):
    graph = create_nxgraph(winter.net)
    graph.remove_edges_from(list(nx.bridges(graph)))
    meshed = set(winter.net.bus.name[list(nx.node_connected_component(graph, winter.net.gen.bus[0]))])
    assert [n for n in sites if f"HV2 Bus {n}" not in meshed] == [83, 86, 96, 195, 278, 310]


def test_neither_day_is_secure_with_no_cars_but_a_calm_one_is(days, firm, no_cars_mw):
    assert [screen(day, no_cars_mw).secure.all() for day in (*days.values(), firm)] == [False, False, True]


def test_the_limit_comes_at_midday(window, forecast_mw, room_mw, loads_mw, hosting):
    assert window.tolist() == [10, 11, 12, 13, 14, 15] and set(hosting.limits.hour) <= set(window)
    assert (forecast_mw / room_mw).argmax() == forecast_mw.argmax() == 12 and loads_mw["24 December"].argmax() == 13


def test_the_place_matters_as_much_as_the_schedule(hosted, ratio):
    assert 1.85 < ratio < 2 and hosted["gain (%)"].between(74, 84).all()


def test_what_the_cars_avoid(avoided_mwh, curtailed_mwh, estimate_mwh, fleet, surplus_mw):
    share = avoided_mwh / fleet.need_mwh
    assert share["24 December"].tolist() == pytest.approx([0.1, 0.5], abs=0.04)
    assert share["27 July"].tolist() == pytest.approx([1, 1], abs=0.02)
    assert 0.03 < avoided_mwh["27 July"].max() / curtailed_mwh["27 July"].max() < 0.04
    assert surplus_mw["27 July"].min() > 0 and not surplus_mw["24 December"][8:].any()
    assert (estimate_mwh > curtailed_mwh).all(axis=None)


def test_the_losses_explain_the_estimates_error(results, estimate_mwh, curtailed_mwh, no_cars_mw):
    losses_mwh = evlab.powerflow.power_flow(results.loc["no cars", "27 July"].study, no_cars_mw).losses_mw.sum()
    assert (estimate_mwh - curtailed_mwh).loc["no cars", "27 July"] == pytest.approx(losses_mwh, rel=0.3)


def test_the_numbers_in_the_solutions(
    curtailed_mwh, fleet, cars, loads_mw, multiples, slow, slow_mw, room_mw, find_room_mw, everywhere, hosted
):
    july_mwh = curtailed_mwh.loc["no cars", "27 July"]
    assert (round(1000 * fleet.need_mwh / cars), round(july_mwh / fleet.need_mwh * cars, -5)) == (12, 1_400_000)
    assert 5.5 < july_mwh / loads_mw["24 December"].sum() < 6
    before, after, _ = multiples(slow, slow_mw, room_mw)
    assert round(after / before, 1) == 2.8
    assert (round(find_room_mw(everywhere).min()), round(hosted["least room (MW)"].sum(), -2)) == (320, 1500)
