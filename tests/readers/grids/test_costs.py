"""Units kept apart, and their costs against PYPOWER's `totcost` and pandapower's optimal power flow."""

import re

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.totcost import totcost

from evlab.changes import with_wind_farm
from evlab.errors import InputError
from evlab.readers.grids import read_network, unit_costs, unit_names
from tests.pglib import needs_pglib, pglib_cases

CASE = """mpc.baseMVA = 100;
mpc.bus = [7 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 31 2 90 20 0 0 1 1 0 230 1 1.1 0.9];
mpc.branch = [7 31 0.01 0.1 0 120 0 0 0 0 1];
mpc.gen = [
  31 20 0 30 -20 1.00 100 1 50 10;
  7  70 0 80 -60 1.02 100 1 200 0;
  31  0 0 10 -10 1.05 100 0 99 0;
  31 15 0  5  -4 1.01 100 1 15 15;
];
mpc.gencost = [
  2 500 0 3 0.01 -20 100;
  1 0 0 3 0 0 100 1000 200 3000;
  2 0 0 4 1 1 1 1;
  LAST;
];
"""


@pytest.fixture
def read(tmp_path):
    def read(last="1 70 0 2 0 5 15 50", after="", separate_units=True):
        (tmp_path / "case.m").write_text(CASE.replace("LAST", last) + after, encoding="utf-8")
        return read_network(tmp_path / "case.m", separate_units=separate_units)[0]

    return read


def hour_usd(pieces, mw):
    return (pieces @ [1, mw, mw**2]).max()


def test_each_unit_keeps_its_row_limits_and_cost_through_json(read):
    net = pp.from_json_string(pp.to_json(read()))
    assert list(unit_names(net)) == ["31", "7", "31#2"]
    columns = ["vm_pu", "min_p_mw", "max_p_mw", "max_q_mvar", "slack_weight", "start_usd", "slack"]
    expected = [[1.01, 10, 50, 30, 50, 500, 0], [1.02, 0, 200, 80, 200, 0, 1], [1.01, 15, 15, 5, 0, 70, 0]]
    np.testing.assert_allclose(net.gen[columns].astype(float), expected)
    costs = {row: pieces.tolist() for row, pieces in unit_costs(net).items()}
    assert costs == {0: [[100, -20, 0.01]], 1: [[0, 10, 0], [-1000, 20, 0]], 2: [[5, 3, 0]]}


def test_a_wind_farm_replaces_every_unit_at_its_bus(read):
    net = with_wind_farm(read(), 31, 40)
    assert list(net.gen.max_p_mw) == [40, 200] and list(net.gen.start_usd) == [0, 0] and list(unit_costs(net)) == [1]


@pytest.mark.parametrize(
    ("last", "why"),
    [
        ("2 0 0 3 -0.1 20 0", "not convex"),
        ("2 0 0 4 0.001 0 20 0", "term in P^3"),
        ("1 0 0 3 0 0 10 300 20 500", "at 10 MW it falls from 30 to 20"),
        ("1 0 0 3 0 0 20 300 10 500", "not in order"),
        ("1 0 0 3 0 0 10 300", "lacks some"),
        ("2 0", "lacks some"),
        ("3 0 0 1 5", "model 3"),
        ("2 0 0 2 NaN 5", "blank or too large"),
    ],
)
def test_a_bad_cost_is_refused_by_name_and_only_when_asked_for(read, last, why):
    net = read(last)
    with pytest.raises(InputError, match=f"unit 31#2 .*{re.escape(why)}"):
        unit_costs(net)
    assert list(unit_costs(net, skip=[2])) == [0, 1]


@pytest.mark.parametrize(
    ("last", "after", "why"),
    [("", "", "3 rows for 4"), ("2 0 0 1 x", "", "line 14"), ("2 0 0 1 5", "mpc.gencost(:, 5) = 0;", "line 16")],
)
def test_a_table_of_costs_that_cannot_be_read_is_not_used(read, last, after, why):
    assert unit_costs(read(last, after, separate_units=False)) == {}
    with pytest.raises(InputError, match=why):
        unit_costs(read(last, after))


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_a_convex_curve_that_was_rounded_to_cents_passes_through_its_points(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    mw = np.cumsum(rng.uniform(1, 30, rng.integers(2, 9)))
    usd = np.cumsum(np.diff(mw, prepend=0) * np.sort(rng.choice([-7.3, 8.1035, 41.7], len(mw)))).round(2)
    path = tmp_path_factory.mktemp("costs") / "case.m"
    row = f"1 0 0 {len(mw)} " + " ".join(map(str, np.column_stack([mw, usd]).ravel()))
    path.write_text(CASE.replace("LAST", row), encoding="utf-8")
    pieces = unit_costs(read_network(path, separate_units=True)[0])[2]
    np.testing.assert_allclose([hour_usd(pieces, each) for each in mw], usd, atol=0.011)


@needs_pglib
@pytest.mark.parametrize("name", ["case5_pjm", "case24_ieee_rts", "case200_activ"])
def test_pglib_costs_match_pypower(name):
    (path,) = pglib_cases(name)
    tables = dict(re.findall(r"mpc\.(\w+) = \[(.*?)\];", path.read_text(encoding="utf-8"), re.S))
    gen, cost = (np.loadtxt(tables[key].replace(";", "").splitlines(), comments="%") for key in ("gen", "gencost"))
    net, on = read_network(path, separate_units=True)[0], gen[:, 7] > 0
    np.testing.assert_allclose(net.gen[["max_p_mw", "min_p_mw"]], gen[on, 8:10])
    ours = [hour_usd(pieces, net.gen.p_mw[row]) for row, pieces in unit_costs(net).items()]
    np.testing.assert_allclose(ours, totcost(cost, gen[:, 1])[on])


@pytest.mark.parametrize("piecewise", [False, True])
def test_pandapowers_costs_give_its_own_total(tmp_path, piecewise):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line(net, 0, 1, 5, "243-AL1/39-ST1A 110.0")
    pp.create_load(net, 1, 60)
    limits = {"min_p_mw": 5, "max_p_mw": 30, "min_q_mvar": -20, "max_q_mvar": 20, "controllable": True}
    pp.create_gen(net, 1, 10, **limits)
    pp.create_ext_grid(net, 0, **limits)
    pp.create_sgen(net, 1, 10, **limits)
    for at, kind in enumerate(["gen", "ext_grid", "sgen"]):
        if piecewise:
            pp.create_pwl_cost(net, 0, kind, [[5, 12, at - 1.5], [12, 20, 4 + at], [20, 30, 9 + at]][at // 2 :])
        else:
            pp.create_poly_cost(net, 0, kind, 10 + at, cp0_eur=7 * at, cp2_eur_per_mw2=0.1)
    pp.to_json(net, str(tmp_path / "grid.json"))
    pp.rundcopp(net)
    costs = unit_costs(read_network(tmp_path / "grid.json", separate_units=True)[0])
    outputs = [net.res_gen.p_mw[0], net.res_ext_grid.p_mw[0], net.res_sgen.p_mw[0]]
    assert sum(hour_usd(costs[row], mw) for row, mw in enumerate(outputs)) == pytest.approx(net.res_cost)
