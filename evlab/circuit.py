"""The electrical part of a grid. It stands apart so that the power flow compiles without importing pandapower."""

from typing import NamedTuple

from evlab.units import Complexes, Floats, Ints


class Circuit(NamedTuple):
    """What the power flow equations (8) need to know of a grid, in per unit."""

    from_bus: Ints  # (branches,)
    to_bus: Ints
    admittance: Complexes  # (branches, 4): from-from, from-to, to-from, to-to
    shunt: Complexes  # (buses,)
    share: Floats  # (buses,) of the distributed slack; sums to 1
    unit_bus: Ints  # (units,)
    setpoint: Floats
    min_q: Floats
    max_q: Floats
