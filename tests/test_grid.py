import copy

import networkx as nx
import numpy as np
from pandapower.topology import create_nxgraph

from evlab.grid import Grid
from evlab.verdicts.tables import not_studied


def test_35_outages_are_the_branches_that_leave_the_grid_whole(reference):
    grid, whole = reference.grid, []
    for position, (element, index) in enumerate(zip(grid.branch_element, grid.branch_index, strict=True)):
        graph = create_nxgraph(reference.net)
        graph.remove_edges_from([edge for edge in graph.edges(keys=True) if edge[2] == (element, index)])
        if nx.is_connected(graph):
            whole.append(position)
    assert list(reference.outages) == whole
    assert [grid.branch_element[k] for k in whole] == ["line"] * 33 + ["trafo"] * 2
    assert not_studied(reference).reason.tolist() == ["its loss splits the grid"] * 11


def test_a_branch_out_of_service_is_left_out(reference):
    net = copy.deepcopy(reference.net)
    net.line.loc[2, "in_service"] = False
    grid = Grid.from_net(net)
    assert grid.branch_names == [name for name in reference.grid.branch_names if name != "2-3"]
    np.testing.assert_array_equal(grid.circuit.admittance, np.delete(reference.grid.circuit.admittance, 2, axis=0))
