"""The three objectives (2) to (4) and their weighted total (1)."""

from dataclasses import dataclass

import numpy as np

from evlab.powerflow import Flow, power_flow
from evlab.quantities import HOURS, Floats
from evlab.study import Study

DESIRED_VM_PU = 1.0
FORECAST_FLOOR = 0.01  # (4) divides by the forecast, or by this share of its peak if that is more


@dataclass(frozen=True)
class Objectives:
    """Means over the day. Voltage, losses and the total are NaN when the intact grid has an hour with no solution."""

    voltage: float
    losses: float
    deviation: float
    total: float


def hourly_voltage(flow: Flow) -> Floats:
    """(2): the mean over buses of the squared distance from the desired voltage."""
    return ((flow.vm_pu - DESIRED_VM_PU) ** 2).mean(axis=-1)


def hourly_losses(flow: Flow) -> Floats:
    """(3): losses as a share of the load, charging included."""
    return flow.losses_mw / _load_mw(flow)


def hourly_deviation(study: Study, schedule_mw: Floats) -> Floats:
    """(4): the mean over aggregators of the squared relative change from the forecast."""
    return (((schedule_mw - study.forecast_mw) / deviation_base_mw(study)) ** 2).mean(axis=-1)


def deviation_base_mw(study: Study) -> Floats:
    """The denominator of (4), of shape (hours, aggregators)."""
    forecast = study.forecast_mw
    peak = forecast.max(axis=0)
    return np.maximum(forecast, np.where(peak > 0, FORECAST_FLOOR * peak, 1.0))


def voltage_per_mw(flow: Flow) -> Floats:
    """The gradient of `hourly_voltage`, of shape (..., aggregators)."""
    return 2 * ((flow.vm_pu - DESIRED_VM_PU)[..., None] * flow.per_mw.vm_pu).mean(axis=-2)


def losses_per_mw(flow: Flow) -> Floats:
    """The gradient of `hourly_losses`, of shape (..., aggregators)."""
    return (flow.per_mw.losses_mw - hourly_losses(flow)[..., None]) / _load_mw(flow)[..., None]


def scales(study: Study) -> Floats:
    """What the three means are divided by in the total.

    By default voltage and losses are divided by their values at the forecast (over the hours that have a solution).
    With `scaling = "literal"` the scales turn the means back into the paper's plain sums.
    """
    if study.scaling == "literal":
        return 1 / (HOURS * np.array([len(study.grid.bus_names), 1, len(study.aggregators)]))
    flow = power_flow(study, study.forecast_mw)
    if not flow.solved.any():
        flow = power_flow(study, np.zeros_like(study.forecast_mw))
    means = [term(flow)[flow.solved].sum() / max(flow.solved.sum(), 1) for term in (hourly_voltage, hourly_losses)]
    return np.array([*(mean if mean > 1e-12 else 1.0 for mean in means), 1.0])


def objectives(study: Study, schedule_mw: Floats) -> Objectives:
    """The three objectives of a schedule (hours, aggregators), and their total (1)."""
    flow = power_flow(study, schedule_mw)
    means = np.array([hourly_voltage(flow), hourly_losses(flow), hourly_deviation(study, schedule_mw)]).mean(axis=1)
    voltage, losses, deviation = means.tolist()
    return Objectives(voltage, losses, deviation, total=float(np.dot(study.weights, means / scales(study))))


def _load_mw(flow: Flow) -> Floats:
    """An hour with no load at all has no loss ratio, and adds nothing to (3)."""
    return np.where(flow.load_mw > 0, flow.load_mw, np.inf)
