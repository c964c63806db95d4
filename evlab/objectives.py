"""The three objectives (2) to (4), the cost, and their weighted total (1)."""

from dataclasses import dataclass, field, replace

import numpy as np

from evlab.dispatch import unit_setpoints_mw
from evlab.generators import fuel_usd, starts_usd
from evlab.powerflow import Flow, power_flow
from evlab.quantities import HOURS, Floats
from evlab.study import Study, UnitPlan

DESIRED_VM_PU = 1.0
FORECAST_FLOOR = 0.01  # (4) divides by the forecast, or by this share of its peak if that is more

NO_LOAD_MW = 1e-6


@dataclass(frozen=True)
class Objectives:
    """Means over the day. Those that need a power flow are NaN when the intact grid has an hour with no solution."""

    voltage: float
    losses: float
    deviation: float
    total: float
    more: dict[str, float] = field(default_factory=dict, repr=False, hash=False)  # `cost`, and a user's `extra`

    def __getattr__(self, name: str) -> float:
        if name in vars(self).get("more", ()):
            return self.more[name]
        raise AttributeError(f"this study has no objective {name!r}")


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
    return (flow.per_mw.losses_mw - hourly_losses(flow)[..., None] * flow.per_mw.load_mw) / _load_mw(flow)[..., None]


def voltage_curvature(flow: Flow) -> Floats:
    """Gauss-Newton: (2) is a sum of squares, so first derivatives give most of its second."""
    d_vm = flow.per_mw.vm_pu
    return 2 * (d_vm.swapaxes(1, 2) @ d_vm) / d_vm.shape[1]


def losses_curvature(flow: Flow) -> Floats:
    """The same for (3), a sum of squared currents."""
    return flow.per_mw.losses_curvature / _load_mw(flow)[:, None, None]


def scales(study: Study) -> Floats:
    """What the three means are divided by in the total.

    By default voltage and losses are divided by their values at the forecast (over the hours that have a solution).
    With `scaling = "literal"` the scales turn the means back into the paper's plain sums. Those of
    `"range"` take solves, so `check` and `solve` find them first and put them in `fixed_scales`.
    """
    if study.fixed_scales is not None:
        return np.array(study.fixed_scales)
    if study.scaling == "literal":
        return 1 / (HOURS * np.array([len(study.grid.bus_names), 1, len(study.aggregators)]))
    study = _reference_day(study)
    flow = power_flow(study, study.forecast_mw)
    if not flow.solved.any():
        flow = power_flow(study, np.zeros_like(study.forecast_mw))
    means = [term(flow)[flow.solved].sum() / max(flow.solved.sum(), 1) for term in (hourly_voltage, hourly_losses)]
    return np.array([*(mean if mean > 1e-12 else 1.0 for mean in means), 1.0])


def cost_scale(study: Study) -> float:
    """What the cost is divided by: the fuel of the reference day, in dollars."""
    if study.cost_scale is not None:
        return study.cost_scale
    day = _reference_day(study)
    flow = power_flow(day, study.forecast_mw)
    p_mw = np.where(flow.solved[:, None], flow.p_mw, unit_setpoints_mw(day))
    return float(abs(fuel_usd(study.generators.units, flow.on, p_mw).sum())) or 1.0


def with_scales(study: Study) -> Study:
    """The study with its scales worked out, so that they stay the same whatever else is changed."""
    usd = cost_scale(study) if study.generation else None
    return replace(study, fixed_scales=tuple(scales(study).tolist()), cost_scale=usd)


def objectives(study: Study, schedule_mw: Floats) -> Objectives:
    """The objectives of a schedule (hours, aggregators), and their total (1), which leaves out any of weight 0."""
    flow, weights = power_flow(study, schedule_mw), np.array(study.weights)
    means = np.mean([hourly_voltage(flow), hourly_losses(flow), hourly_deviation(study, schedule_mw)], axis=1)
    total, more = float(np.dot(weights, np.where(weights != 0, means / scales(study), 0))), {}
    if (generation := study.generation) is not None:
        units = generation.units
        more["cost"] = float(fuel_usd(units, flow.on, flow.p_mw).sum()) + starts_usd(units, flow.on)
        if generation.cost_weight:
            total += generation.cost_weight * more["cost"] / cost_scale(study)
    voltage, losses, deviation = means.tolist()
    return Objectives(voltage, losses, deviation, total, more)


def _reference_day(study: Study) -> Study:
    """With generators, all of them run by the dispatch rule, so that totals compare between commitments."""
    if study.generation is None:
        return study
    return replace(study, plan=UnitPlan(np.ones((HOURS, len(study.grid.unit_index)), bool)))


def _load_mw(flow: Flow) -> Floats:
    """An hour with no load, or a rounding error's worth, has no loss ratio and adds nothing to (3)."""
    return np.where(flow.load_mw > NO_LOAD_MW, flow.load_mw, np.inf)
