import numpy as np
import pandapower as pp
import pytest

from evlab import changes
from evlab.errors import InputError
from evlab.grid import Grid
from evlab.readers.grids import read_network


@pytest.fixture(scope="module")
def net():
    return read_network("case39")[0]


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net


def test_a_rating_changes_the_loading_and_not_the_flow(net):
    before = solved(changes.with_emergency_rating(net, 1.3))
    after = solved(changes.with_ratings(before, {"3-2": 700, "12-11": 250}))
    (_, line), (_, trafo) = changes.find_branches(net, ["2-3", "11-12"])
    assert after.res_bus.vm_pu.to_numpy() == pytest.approx(before.res_bus.vm_pu.to_numpy())
    # Both are rated 500 MVA in the case.
    assert after.res_line.loading_percent[line] == pytest.approx(before.res_line.loading_percent[line] * 500 / 700)
    assert after.res_trafo.loading_percent[trafo] == pytest.approx(before.res_trafo.loading_percent[trafo] * 2)
    assert after.line.max_loading_percent_nminus1[line] == pytest.approx(130)


def test_wind_at_the_reference_moves_the_reference(net):
    gen = changes.with_wind_farm(net, 31, 600, 0.5).gen
    farm = gen[gen.name == "wind 31"].squeeze()
    assert len(gen) == len(net.gen) and gen.slack.sum() == 1 and not farm.slack
    assert list(farm[["slack_weight", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]]) == [0, 0, 600, -300, 300]


def test_wind_at_a_load_bus_adds_a_unit(net):
    gen = changes.with_wind_farm(net, 4, 100).gen
    assert len(gen) == len(net.gen) + 1
    assert (gen.vm_pu.iloc[-1], gen.max_p_mw.iloc[-1], gen.slack_weight.iloc[-1]) == (1, 100, 0)


def test_some_unit_must_follow_the_load():
    net = read_network("case9")[0]
    with pytest.raises(InputError, match="last unit"):
        for bus in (1, 2, 3):
            net = changes.with_wind_farm(net, bus, 100)


def test_an_aggregator_cannot_share_a_loads_name(net):
    with pytest.raises(InputError, match="name of a load"):
        changes.with_aggregators(changes.with_aggregators(net, {"EV": 3}), {"EV": 4})


def test_branch_names_are_the_grids_own(net):
    net = changes.with_voltage_limits(net, 0.9, 1.1)
    net.line.loc[99] = net.line.loc[0]
    grid = Grid.from_net(net)
    assert "1-2#2" in grid.branch_names
    assert changes.find_branches(net, grid.branch_names) == list(
        zip(grid.branch_element, grid.branch_index, strict=True)
    )


def test_changes_leave_the_original_alone(net):
    before = pp.to_json(net)
    assert np.array_equal(changes.with_symmetric_q_limits(net).gen.min_q_mvar, -net.gen.max_q_mvar)
    assert set(changes.with_voltage_setpoint(net, 0.97).gen.vm_pu) == {0.97}
    tight = changes.with_margins(net, 0.01, 5)
    assert list(tight.bus.loc[0, ["min_vm_pu", "max_vm_pu"]]) == pytest.approx([0.95, 1.05])
    assert set(tight.trafo.max_loading_percent) == {95}
    changes.with_aggregators(net, {"EV": 3})
    changes.with_wind_farm(net, 31, 100)
    changes.with_ratings(net, {"2-3": 1})
    assert pp.to_json(net) == before
