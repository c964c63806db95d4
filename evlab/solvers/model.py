"""A convex model of the problem around one schedule, built from power flows.

Voltage and losses have a kink wherever a unit reaches a Q limit, and optima sit on such kinks. So each hour's
cost is modelled as the highest of the tangent planes met so far, which learns the kinks, plus a quadratic
term, which holds the deviation (4) exactly and an estimate of the smooth curvature of the other two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evlab import objectives
from evlab.grid import INTACT
from evlab.quantities import Bools, Floats
from evlab.solvers.tangents import NO_LIMIT, Rows, Tangents, join, linearise
from evlab.study import Study

# The first penalty for a scaled violation of 1 in one state: thousands of times what keeping the limit usually costs.
PENALTY = 0.1
_ROUNDING = 1e-13  # a plane may lie this far above the true cost without counting as an overshoot


@dataclass(frozen=True, eq=False)
class Point:
    """A schedule, and what power flows say about it. Costs are shares of the total (1), with weights that sum to 1."""

    schedule_mw: Floats  # (hours, aggregators)
    grid_cost: Floats  # (hours,) every term but the deviation
    gradient: Floats  # (hours, aggregators) of the grid cost
    curvature: Floats  # (hours, aggregators, aggregators) of the grid cost, estimated
    hourly_cost: Floats  # (hours,) deviation included
    worst: Floats  # (states,) the largest scaled violation of each state linearised, or 0
    rows: Rows

    @property
    def cost(self) -> float:
        """The whole day's."""
        return float(self.hourly_cost.sum())

    def plane_offset(self, centre: "Point") -> Floats:
        """How far this point's plane lies above the true cost at another point, in each hour."""
        return self.grid_cost + (self.gradient * (centre.schedule_mw - self.schedule_mw)).sum(axis=1) - centre.grid_cost

    def overshoots(self, centre: "Point") -> Bools:
        """The hours in which it lies above at all, as it never would if the cost were convex."""
        return self.plane_offset(centre) > _ROUNDING


@dataclass(frozen=True, eq=False)
class Model:
    """For a step d from the centre, hour t costs

        gradient[t] @ d + d @ curvature[t] @ d / 2 + max over k of (plane_offset[k, t] + plane_slope[k, t] @ d)

    more than the centre does, plus `penalty` times each of its states' largest violation of `limits`. Plane 0 is zero.
    """

    centre_mw: Floats  # (hours, aggregators)
    min_mw: Floats
    max_mw: Floats
    gradient: Floats  # (hours, aggregators)
    curvature: Floats  # (hours, aggregators, aggregators) positive definite
    plane_offset: Floats  # (planes, hours) never positive; -inf where a plane is dropped
    plane_slope: Floats  # (planes, hours, aggregators)
    limits: Rows
    penalty: float = PENALTY

    def cost(self, schedule_mw: Floats) -> Floats:
        """Each hour's modelled cost above the centre's, without the penalty."""
        step = schedule_mw - self.centre_mw
        smooth = (step * (self.gradient + np.einsum("tab,tb->ta", self.curvature, step) / 2)).sum(axis=1)
        return smooth + (self.plane_offset + (self.plane_slope * step).sum(axis=2)).max(axis=0)


def intact_states(study: Study) -> list[tuple[int, int]]:
    """The intact grid in each step, as (hour, outage) pairs."""
    return [(hour, INTACT) for hour in range(study.horizon.steps)]


def hourly_weights(study: Study) -> Floats:
    """What one step's voltage, losses and deviation add to the total (1), once the weights sum to 1."""
    return np.array(study.weights) / (_weight(study) * study.horizon.steps * objectives.scales(study))


def _weight(study: Study) -> float:
    return sum(study.weights) + study.bill_weight


def evaluate(
    study: Study,
    weights: Floats,
    schedule_mw: Floats,
    states: Sequence[tuple[int, int]] | None = None,
    earlier: Tangents | None = None,
) -> tuple[Point, Tangents]:
    """Run the power flows for a schedule. `states` are (hour, outage) pairs, and begin with the intact ones."""
    hour, outage = np.array(intact_states(study) if states is None else states).T
    steps = study.horizon.steps
    tangents = linearise(study, schedule_mw[hour], hour, outage, earlier)
    flow, (voltage, losses, _) = tangents.flow.first(steps), weights
    cost = voltage * objectives.hourly_voltage(flow) + losses * objectives.hourly_losses(flow)
    gradient = voltage * objectives.voltage_per_mw(flow) + losses * objectives.losses_per_mw(flow)
    curvature = voltage * objectives.voltage_curvature(flow) + losses * objectives.losses_curvature(flow)
    cost += (gradient * (schedule_mw - tangents.solved_at_mw[:steps])).sum(axis=1)
    for values in (cost, gradient, curvature):
        values[~flow.solved] = 0.0
    bill = objectives.bill_per_mw(study) / _weight(study)
    cost, gradient = cost + bill * schedule_mw.sum(axis=1), gradient + bill[:, None]
    hourly = cost + weights[2] * objectives.hourly_deviation(study, schedule_mw)
    worst = np.maximum(tangents.excess.max(axis=1), 0)
    return Point(schedule_mw, cost, gradient, curvature, hourly, worst, tangents.rows), tangents


def cost_range(study: Study, weights: Floats, point: Point) -> float:
    """A generous estimate of how much more than `point` any schedule within the bounds can cost."""
    deviation = sum(objectives.hourly_deviation(study, bound).sum() for bound in (study.min_mw, study.max_mw))
    return float(weights[2] * deviation + (np.abs(point.gradient) * (study.max_mw - study.min_mw)).sum())


def build_model(
    study: Study,
    weights: Floats,
    centre: Point,
    tangents: Tangents,
    others: Sequence[Point] = (),
    fixed: Rows | None = None,
    damping: Floats | float = 0.0,
    penalty: float = PENALTY,
) -> Model:
    """The model around `centre`, with the planes and rows of `others` except where they overshoot, and `fixed` rows.

    `damping` (hours,) adds curvature, which shortens the step in hours where the model has misled. What it
    adds is in proportion to each decision's own curvature.
    """
    base_mw, count = objectives.deviation_base_mw(study), len(study.aggregators)
    deviation, moved = 2 * weights[2] / count / base_mw**2, centre.schedule_mw - study.forecast_mw
    own_curvature = np.einsum("taa->ta", centre.curvature) + deviation + 1e-7 / base_mw.max(axis=0) ** 2
    diagonal = deviation + own_curvature * (1e-3 + np.reshape(damping, (-1, 1)))

    points = [centre, *others]
    offset = np.array([point.plane_offset(centre) for point in points])
    rows = join(*(point.rows for point in points))
    rows = rows.only((rows.limit != NO_LIMIT) & ~tangents.overshooting(rows))
    return Model(
        centre_mw=centre.schedule_mw,
        min_mw=study.min_mw,
        max_mw=study.max_mw,
        gradient=centre.gradient + deviation * moved,
        curvature=centre.curvature + diagonal[:, :, None] * np.eye(count),
        plane_offset=np.where(offset > _ROUNDING, -np.inf, np.minimum(offset, 0)),
        plane_slope=np.array([point.gradient for point in points]) - centre.gradient,
        limits=rows if fixed is None else join(rows, fixed),
        penalty=penalty,
    )
