"""Grids: a pandapower network by name, or a MATPOWER, JSON or Excel file."""

from evlab.readers.grids.costs import unit_costs, unit_names
from evlab.readers.grids.sources import read_network

__all__ = ["read_network", "unit_costs", "unit_names"]
