"""Keeping the real day secure: a day-ahead plan with margins (`plan_ahead`), and hourly feedback (`operate`)."""

from evlab.operation.control_room import ControlRoom, operate
from evlab.operation.day_ahead import plan_ahead

__all__ = ["ControlRoom", "operate", "plan_ahead"]
