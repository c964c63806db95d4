"""The AC power flow (8), for many hours and outages at once."""

from evlab.powerflow.flow import Controls, Flow, power_flow
from evlab.powerflow.sensitivities import Sensitivities

__all__ = ["Controls", "Flow", "Sensitivities", "power_flow"]
