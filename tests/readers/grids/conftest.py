import copy

import pandapower as pp
import pytest

from evlab.readers.grids import read_network


@pytest.fixture(scope="module")
def stock():
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 4, [110, 20, 20, 20], name=["Grid", "A", "B", "Zürich"], geodata=[(x, 1) for x in range(4)])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_lines(net, [1, 2, 3], [2, 3, 1], [3, 4, 5], "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [2, 3], [4, 3], [1, 0.5], scaling=0.8)
    return net


@pytest.fixture
def ring(stock):
    return copy.deepcopy(stock)


@pytest.fixture
def read(tmp_path):
    def read(net, **options):
        (tmp_path / "grid.json").write_text(net if isinstance(net, str) else pp.to_json(net), encoding="utf-8")
        return read_network(tmp_path / "grid.json", **options)

    return read
