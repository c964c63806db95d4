"""Plan Gaussian elimination once for a grid, so that every Newton step only does the arithmetic.

The power flow Jacobian has a 2 x 2 block wherever two buses share a branch. That pattern is the same in
every hour and, with zeros in place of the lost branch, after every outage. Eliminating a bus joins all its
remaining neighbours to each other, so taking the bus with the fewest neighbours first keeps the matrix sparse.
"""

import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.grid import Grid

# Unsigned indices spare the compiled loops a test for negative ones, which is a third of their work.
Indices = NDArray[np.uint32]


class Plan(NamedTuple):
    """Where each block of the Jacobian is stored, and the order in which to eliminate them.

    Block i is bus i's diagonal. A link joins an eliminated bus to a later one; link k has its block above
    the diagonal at `buses + 2k`, and its block below at `buses + 2k + 1`.
    """

    order: Indices  # (buses,) the reference bus comes last
    first_link: Indices  # (buses + 1,) step s of the order has the links first_link[s]:first_link[s + 1]
    later_bus: Indices  # (links,)
    updated: Indices  # the block that each pair of a step's links changes, in the order of use
    branch_blocks: Indices  # (branches, 2) the blocks (from, to) and (to, from)


def plan_for(grid: Grid) -> Plan:
    """The grid's plan. Grids with the same branches share one."""
    ends = np.column_stack([grid.circuit.from_bus, grid.circuit.to_bus]).astype(np.int64)
    return _plan(len(grid.bus_names), ends.tobytes(), grid.plan)


@lru_cache(maxsize=8)
def _plan(buses: int, packed_ends: bytes, reference: int) -> Plan:
    """Order the buses by minimum degree and list the blocks that elimination touches."""
    ends = np.frombuffer(packed_ends, np.int64).reshape(-1, 2).tolist()
    neighbours: list[set[int]] = [set() for _ in range(buses)]
    for a, b in ends:
        neighbours[a].add(b)
        neighbours[b].add(a)

    links: dict[int, list[int]] = {}
    queue = [(bus == reference, len(neighbours[bus]), bus) for bus in range(buses)]
    heapq.heapify(queue)
    while queue:
        _, degree, bus = heapq.heappop(queue)
        if bus in links or degree != len(neighbours[bus]):
            continue
        links[bus] = sorted(neighbours[bus])
        for other in links[bus]:
            neighbours[other] = (neighbours[other] | neighbours[bus]) - {bus, other}
            heapq.heappush(queue, (other == reference, len(neighbours[other]), other))

    block = {(bus, bus): bus for bus in range(buses)}
    pairs = [(bus, other) for bus, others in links.items() for other in others]
    for link, (bus, other) in enumerate(pairs):
        block[bus, other], block[other, bus] = buses + 2 * link, buses + 2 * link + 1
    return Plan(
        order=np.array(list(links), np.uint32),
        first_link=np.cumsum([0, *map(len, links.values())]).astype(np.uint32),
        later_bus=np.array([other for _, other in pairs], np.uint32),
        updated=np.array([block[i, j] for others in links.values() for i in others for j in others], np.uint32),
        branch_blocks=np.array([(block[a, b], block[b, a]) for a, b in ends], np.uint32).reshape(-1, 2),
    )
