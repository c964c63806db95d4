"""Which schedules a fleet can follow, and what each vehicle then draws."""

from evlab.released import on_first_use
from evlab.vehicles.capacity import capacity_mwh, greedy_mw
from evlab.vehicles.cuts import violated_sets
from evlab.vehicles.delivery import deliverability, fleets, hourly_delivery
from evlab.vehicles.nearest import nearest_mw
from evlab.vehicles.sharing import dispatch

__all__ = [
    "capacity_mwh",
    "deliverability",
    "dispatch",
    "fleets",
    "greedy_mw",
    "hourly_delivery",
    "nearest_mw",
    "violated_sets",
    "write_vehicles",
]

__getattr__ = on_first_use(__name__)
