"""A commitment's AC solve, with what the integer problem can learn from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evlab import objectives
from evlab.dispatch import ranges_mw, running
from evlab.generation.estimates import Planes, join
from evlab.generation.learning import Findings, day_decisions, learn, same_units
from evlab.generation.record import Round
from evlab.generators import fuel_usd
from evlab.limits import KEPT
from evlab.powerflow import Flow, power_flow
from evlab.quantities import HOURS, Bools, Floats
from evlab.solvers.optimise import Outcome


@dataclass(frozen=True, eq=False)
class Trial:
    """`security` says whether outages count, or only the intact grid."""

    outcome: Outcome
    stage: str
    security: bool

    @property
    def on(self) -> Bools:
        """The commitment, of shape (hours, units)."""
        return running(self.outcome.study)

    @property
    def _states(self) -> slice:
        return slice(None) if self.security else slice(1)

    @property
    def insecure(self) -> Bools:
        """The hours in which a limit is broken."""
        return self.outcome.screening.unwaived[:, self._states].max(axis=1) > KEPT

    @property
    def passed(self) -> bool:
        """Whether it keeps the grid's limits, and the ramps and the reserve."""
        return not self.insecure.any() and self.outcome.status != "infeasible"

    @property
    def rank(self) -> tuple[bool, int, float, bool]:
        """To sort by, best first: failure, the states with no solution, the others' excess, and an unfinished solve."""
        past = self.outcome.screening.unwaived[:, self._states]
        unsolved, excess = int(np.isposinf(past).sum()), float(past[np.isfinite(past) & (past > KEPT)].sum())
        return not self.passed, unsolved, excess, self.outcome.status == "not_converged"

    @property
    def verdict(self) -> str:
        """For a line of progress."""
        if self.passed:
            return f"keeps the limits, at ${self.round.cost_usd:,.0f}"
        return (
            f"breaks a limit in {self.insecure.sum()} of 24 hours"
            if self.insecure.any()
            else "breaks a ramp or the reserve"
        )

    @cached_property
    def round(self) -> Round:
        """The trial in brief."""
        values = objectives.objectives(self.outcome.study, self.outcome.schedule_mw)
        return Round(self.stage, self.on, self.passed, self.insecure, values.cost, values.total)

    @cached_property
    def weights(self) -> Floats:
        """What an hour's voltage, losses, deviation, any further terms and, last, its dollars each add to the total."""
        study = self.outcome.study
        per_usd = study.generators.cost_weight / objectives.cost_scale(study)
        return np.append(study.weights / objectives.scales(study) / HOURS, per_usd)

    @cached_property
    def findings(self) -> Findings:
        """Planes that describe the network near this day."""
        outcome = self.outcome
        return learn(outcome.study, outcome.schedule_mw, outcome.screening.outages[self._states], self.weights)

    @cached_property
    def _flow(self) -> Flow:
        return power_flow(self.outcome.study, self.outcome.schedule_mw)

    @property
    def decisions(self) -> Floats:
        """The day, as planes see it."""
        return day_decisions(self._flow, self.outcome.schedule_mw)

    def exclusions(self, given_up: Bools) -> Planes:
        """Limits that rule out an insecure hour's set of units, unless other charging may mend an hour not given up."""
        study, schedule_mw = self.outcome.study, self.outcome.schedule_mw
        planes = join(self.findings.limits, self.findings.room)
        past, hour, per_mw = planes.at(self.decisions), planes.hour, planes.slope[:, -len(study.names) :]
        moves_mw = np.array([study.min_mw, study.max_mw]) - schedule_mw
        left = past + (per_mw * moves_mw[:, hour]).min(axis=0).sum(axis=1)
        mendable = np.isin(np.arange(HOURS), np.setdiff1d(hour[past > KEPT], hour[left > KEPT]))
        mendable &= np.isfinite(self.outcome.screening.unwaived[:, self._states].max(axis=1))
        return same_units(self.decisions, self.on, np.flatnonzero(self.insecure & (given_up | ~mendable)))

    @cached_property
    def own_limits(self) -> Planes:
        """The planes of the insecure hours, made to fall out of reach for any other set of units."""
        study, planes = self.outcome.study, self.findings.limits
        planes = planes.only(self.insecure[planes.hour])
        spans = np.abs(ranges_mw(study)).sum(axis=0), np.ones(len(self.on.T)), study.max_mw.max(axis=0)
        most = np.maximum(planes.at(self.decisions), 0) + np.abs(planes.slope) @ np.concatenate(spans)
        same = same_units(self.decisions, self.on, planes.hour)
        return Planes(planes.hour, planes.offset + most * (same.offset - 1), planes.slope + most[:, None] * same.slope)

    @cached_property
    def totals(self) -> Planes:
        """Each secure hour's share of the total, with its slope in the charging. It holds only for the same units."""
        study, schedule_mw, flow = self.outcome.study, self.outcome.schedule_mw, self._flow
        fuel = fuel_usd(study.generation.units, self.on, flow.p_mw)
        terms = objectives.hourly_voltage(flow), objectives.hourly_losses(flow)
        value = self.weights[:3] @ [*terms, objectives.hourly_deviation(study, schedule_mw)]
        value += self.weights[-1] * fuel.sum(axis=1)
        per_mw = 2 * self.weights[2] * (schedule_mw - study.forecast_mw) / objectives.deviation_base_mw(study) ** 2
        assert self.outcome.marginal is not None
        per_mw, hours = per_mw / len(study.names) + np.nan_to_num(self.outcome.marginal), np.arange(HOURS)
        # For any other set of units, the plane falls to the least that an hour can be worth. Costs may be negative.
        fixed_usd, per_mwh, _ = np.array([pieces[0] for pieces in study.generation.units.costs]).T
        fall = value - self.weights[-1] * np.minimum(fixed_usd + per_mwh * ranges_mw(study), 0).min(axis=0).sum()
        fall += (np.abs(per_mw) * (study.max_mw - study.min_mw)).sum(axis=1)
        slope = fall[:, None] * same_units(self.decisions, self.on, hours).slope
        slope[:, -per_mw.shape[1] :] = per_mw
        return Planes.through(self.decisions, hours, value, slope)
