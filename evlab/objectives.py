"""The three objectives (2) to (4), the cost, the bill, the curtailment, and their weighted total (1)."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from evlab.dispatch import resource_ranges_mw, unit_setpoints_mw, withheld_mw
from evlab.generators import fuel_usd, starts_usd
from evlab.powerflow import Flow, power_flow
from evlab.quantities import Floats
from evlab.study import Study, UnitPlan, check_schedule

DESIRED_VM_PU = 1.0
FORECAST_FLOOR = 0.01  # (4) divides by the forecast, or by this share of its peak if that is more

NO_LOAD_MW = 1e-6


@dataclass(frozen=True)
class Objectives:
    """Means over the steps. Those that need a power flow are NaN when the intact grid has an hour with no solution."""

    voltage: float
    losses: float
    deviation: float
    total: float
    more: dict[str, float] = field(default_factory=dict, repr=False, hash=False)  # such as `cost` and `bill`

    def __getattr__(self, name: str) -> float:
        if name in vars(self).get("more", ()):
            return self.more[name]
        raise AttributeError(f"this study has no objective {name!r}")


class Term(NamedTuple):
    """An objective adds its value times `weight / scale` to the total."""

    weight: float
    scale: float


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
        return 1 / (study.horizon.steps * np.array([len(study.grid.bus_names), 1, len(study.aggregators)]))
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
    return float(abs(study.horizon.energy(fuel_usd(study.generators.units, flow.on, p_mw)).sum())) or 1.0


def further_terms(study: Study) -> dict[str, Term]:
    """The `bill` of a study that has a tariff, and the `curtailment` of one that allows any.

    The bill is divided by that of the forecast, with every price counted as positive. Curtailed energy is divided by
    all that those farms offer.
    """
    terms, energy = {}, study.horizon.energy
    if study.tariff_usd_per_mwh is not None:
        usual_usd = energy(np.abs(study.tariff_usd_per_mwh * study.forecast_mw.sum(axis=1)))
        terms["bill"] = Term(study.bill_weight, study.bill_scale or float(usual_usd) or 1.0)
    if (farms := farm_columns(study)).any():
        offered_mwh = energy(resource_ranges_mw(study)[0].clip(0) @ farms)
        terms["curtailment"] = Term(study.curtailment_weight, study.curtailment_scale or float(offered_mwh) or 1.0)
    return terms


def farm_columns(study: Study) -> Floats:
    """1 for each resource that is a farm, and 0 for any other."""
    return np.array([each.is_farm for each in study.resources], float)


def bill_per_mw(study: Study) -> Floats:
    """What a MW of charging in each step adds to the total through the bill, of shape (hours,)."""
    if study.tariff_usd_per_mwh is None:
        return np.zeros(study.horizon.steps)
    weight, scale = further_terms(study)["bill"]
    return weight / scale * study.horizon.step_h * study.tariff_usd_per_mwh


def total_weight(study: Study) -> float:
    """The sum of all the weights. Each objective is scaled to about 1, so this is about the size of the total."""
    cost_weight = study.generation.cost_weight if study.generation else 0.0
    return sum(study.weights) + cost_weight + study.bill_weight + study.curtailment_weight


def for_cost_alone(study: Study, weight: float) -> Study:
    """The study with this weight on its cost, and none on anything else."""
    generation = study.generation and replace(study.generation, cost_weight=weight)
    return replace(study, weights=(0, 0, 0), bill_weight=0.0, curtailment_weight=0.0, generation=generation)


def is_cost_alone(study: Study) -> bool:
    """Whether nothing but the cost has a weight."""
    return not any([*study.weights, study.bill_weight, study.curtailment_weight])


def with_scales(study: Study) -> Study:
    """The study with its scales worked out, so that they stay the same whatever else is changed."""
    usd = cost_scale(study) if study.generation else None
    further: dict = {f"{name}_scale": term.scale for name, term in further_terms(study).items()}
    return replace(study, fixed_scales=tuple(scales(study).tolist()), cost_scale=usd, **further)


def objectives(study: Study, schedule_mw: Floats) -> Objectives:
    """The objectives of a schedule (hours, aggregators), and their total (1), which leaves out any of weight 0."""
    check_schedule(study, schedule_mw)
    flow, weights, energy = power_flow(study, schedule_mw), np.array(study.weights), study.horizon.energy
    means = np.mean([hourly_voltage(flow), hourly_losses(flow), hourly_deviation(study, schedule_mw)], axis=1)
    total, more = float(np.dot(weights, np.where(weights != 0, means / scales(study), 0))), {}
    if (generation := study.generation) is not None:
        units = generation.units
        more["cost"] = float(energy(fuel_usd(units, flow.on, flow.p_mw)).sum())
        more["cost"] += starts_usd(units, flow.on, study.horizon.step_h)
        if generation.cost_weight:
            total += generation.cost_weight * more["cost"] / cost_scale(study)
        if units.co2_t_per_mwh is not None:
            more["co2_t"] = float(energy(flow.p_mw) @ units.co2_t_per_mwh)
    if study.tariff_usd_per_mwh is not None:
        more["bill"] = float(energy(study.tariff_usd_per_mwh * np.sum(schedule_mw, axis=1)))
    if (farms := farm_columns(study)).any():
        more["curtailment"] = float(energy(withheld_mw(study) @ farms))
    total += sum(weight * more[name] / scale for name, (weight, scale) in further_terms(study).items())
    voltage, losses, deviation = means.tolist()
    return Objectives(voltage, losses, deviation, total, more)


def _reference_day(study: Study) -> Study:
    """Every unit runs by the dispatch rule and the resources are idle, so that totals compare whatever is decided."""
    if study.generation is None:
        return replace(study, plan=None) if study.resources else study
    return replace(study, plan=UnitPlan(np.ones((study.horizon.steps, len(study.grid.unit_index)), bool)))


def _load_mw(flow: Flow) -> Floats:
    """An hour with no load, or a rounding error's worth, has no loss ratio and adds nothing to (3)."""
    return np.where(flow.load_mw > NO_LOAD_MW, flow.load_mw, np.inf)
