"""The AC power flow (8), for many hours and outages at once."""

from evlab.powerflow.flow import Flow, Sensitivities, power_flow

__all__ = ["Flow", "Sensitivities", "power_flow"]
