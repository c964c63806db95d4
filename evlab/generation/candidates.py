"""Commitments that have been solved in AC, and the picture of the network that they give the integer problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evlab import objectives
from evlab.dispatch import ranges_mw, running, unit_setpoints_pu
from evlab.generation.cuts import Cuts, Network, day_decisions, join
from evlab.generation.linearisation import BROKEN, Linearisation, linearise
from evlab.generation.search_log import Round
from evlab.generators import fuel_usd
from evlab.limits import KEPT
from evlab.model.commitment import held_over
from evlab.powerflow import Flow, power_flow
from evlab.quantities import Bools, Floats
from evlab.security import screen
from evlab.solvers.optimise import Outcome
from evlab.study import Study, UnitPlan


@dataclass(frozen=True, eq=False)
class Candidate:
    """A commitment and its AC solve. `security` says whether outages count, or only the intact grid."""

    outcome: Outcome
    stage: str
    security: bool
    hopeless: Bools | None = None  # (hours,) if it was not solved to the end: it fails in these, and only they count

    @property
    def on(self) -> Bools:
        """The commitment, of shape (hours, units)."""
        return running(self.outcome.study)

    @property
    def past(self) -> Floats:
        """Each state's largest unwaived excess, in tolerances, with a row per hour."""
        past = self.outcome.screening.unwaived[:, : None if self.security else 1]
        return past if self.hopeless is None else np.where(self.hopeless[:, None], past, -np.inf)

    @property
    def insecure(self) -> Bools:
        """The hours in which a limit is broken."""
        return self.past.max(axis=1) > KEPT

    @property
    def secure(self) -> Bools:
        """The hours in which the AC check found every limit kept. A solve that stopped early may have some too."""
        past = self.outcome.screening.unwaived[:, : None if self.security else 1]
        return (past.max(axis=1) <= KEPT) & (not self.screened)

    @property
    def passed(self) -> bool:
        """Whether it keeps the grid's limits and every other constraint."""
        return not self.insecure.any() and self.outcome.status != "infeasible"

    @property
    def screened(self) -> bool:
        """Whether `screened_out` spared it a solve altogether."""
        return self.hopeless is not None and self.outcome.infeasible_hours is None

    @property
    def finished(self) -> bool:
        """Whether its solve ran to the end."""
        return self.hopeless is None and self.outcome.status != "not_converged"

    @property
    def violation(self) -> tuple[bool, bool, int, float]:
        """To sort by, least first: no solve, failure, the states with no solution, and the others' excess."""
        broken = self.past[self.past > KEPT]
        excess = float(broken[np.isfinite(broken)].sum())
        return self.screened, not self.passed, int(np.isinf(broken).sum()), excess

    @property
    def verdict(self) -> str:
        """For a line of progress."""
        if self.passed:
            return f"keeps the limits, at ${self.round.cost_usd:,.0f}"
        if self.insecure.any():
            return f"breaks a limit in {self.insecure.sum()} of {len(self.on)} {self.outcome.study.horizon.step_name}s"
        return "breaks a ramp, the reserve or an extra constraint"

    @cached_property
    def round(self) -> Round:
        """The candidate in brief."""
        if self.hopeless is not None:
            return Round(self.stage, self.on, False, self.hopeless, np.nan, np.nan)
        values = objectives.objectives(self.outcome.study, self.outcome.schedule_mw)
        total = values.total + (self.outcome.extra or 0.0)
        return Round(self.stage, self.on, self.passed, self.insecure, values.cost, total)

    @cached_property
    def flow(self) -> Flow:
        """The intact day."""
        return power_flow(self.outcome.study, self.outcome.schedule_mw)

    @property
    def decisions(self) -> Floats:
        """The day, as cuts see it."""
        return day_decisions(self.outcome.study, self.flow, self.outcome.schedule_mw)

    @cached_property
    def linear(self) -> Linearisation:
        """Cuts that describe the network near this day."""
        study, outages = self.outcome.study, self.outcome.screening.outages[: self.past.shape[1]]
        return linearise(study, self.outcome.schedule_mw, outages, hourly_weights(study), self.hopeless)

    @cached_property
    def hourly_value(self) -> Floats:
        """Each hour's share of the total for its voltage, losses and fuel. NaN where the solve tells nothing."""
        study, flow = self.outcome.study, self.flow
        fuel = fuel_usd(study.generators.units, self.on, flow.p_mw).sum(axis=1)
        value = hourly_weights(study) @ [
            objectives.hourly_voltage(flow),
            objectives.hourly_losses(flow),
            0 * fuel,
            fuel,
        ]
        return np.where(self.insecure | (not self.finished), np.nan, value)

    def value_cuts(self) -> Cuts:
        """Each hour's value, with its slope in the charging. For other units it falls to the least an hour can cost."""
        study, hours = self.outcome.study, np.flatnonzero(~np.isnan(self.hourly_value))
        if self.outcome.marginal is None or not len(hours) or study.resources:  # nothing gives the slopes in those
            return Cuts()
        value, per_mw = self.hourly_value[hours], np.nan_to_num(self.outcome.marginal[hours])
        fixed_usd, per_mwh, _ = np.array([pieces[0] for pieces in study.generators.units.costs]).T
        least_usd = np.minimum(fixed_usd + per_mwh * ranges_mw(study), 0).min(axis=0).sum()  # costs may be negative
        most = value + (np.abs(per_mw) * (study.max_mw - study.min_mw)[hours]).sum(axis=1)
        slope = np.hstack([np.zeros((len(hours), 2 * self.on.shape[1])), per_mw])
        cuts = Cuts.through(self.decisions, hours, value, slope)
        return cuts.eased(self.on, most - hourly_weights(study)[-1] * least_usd)

    def exclusions(self, hours: Bools) -> Cuts:
        """Limits that are broken in these hours by just this set of units."""
        slope = np.zeros((hours.sum(), self.decisions.shape[1]))
        return Cuts(np.flatnonzero(hours), np.full(hours.sum(), BROKEN), slope).eased(self.on, BROKEN)


def screened_out(study: Study, on: Bools, stage: str) -> Candidate | None:
    """A commitment whose voltage fails at the highest set-points and the least charging, where all units' would not.

    Power flows tell that at once, and IPOPT is at its slowest on such a day. It is no proof: outputs follow the rule.
    """
    grid, generation = study.grid, study.generators
    if study.resources:  # they may be what keeps the voltage up
        return None
    vm_pu = unit_setpoints_pu(replace(study, plan=None))
    if generation.voltage_control:
        highest_pu = grid.max_vm_pu[grid.circuit.unit_bus].clip(*(generation.voltage_range_pu or (0.5, 1.5)))
        vm_pu = np.tile(highest_pu, (len(on), 1))
    others = ("max_vm_pu", "max_vm_nminus1_pu", "normal_percent", "emergency_percent")
    lifted = {name: np.full_like(getattr(grid, name), np.inf) for name in others}
    lifted["min_p_mw"] = np.where(grid.min_p_mw < grid.max_p_mw, grid.min_p_mw.clip(max=0), grid.min_p_mw)
    bare = replace(study, grid=replace(grid, **lifted))
    own, all_on = (replace(bare, plan=UnitPlan(each, None, vm_pu)) for each in (on, ~held_over(study)[1]))
    screening = screen(own, study.min_mw, thorough=False)
    if (hopeless := screening.unwaived.max(axis=1) > KEPT).any():
        hopeless &= screen(all_on, study.min_mw, thorough=False).unwaived.max(axis=1) <= KEPT
    outcome = Outcome(own, study.min_mw, "infeasible", screening)
    return Candidate(outcome, stage, True, hopeless) if hopeless.any() else None


def hourly_weights(study: Study) -> Floats:
    """What one step's voltage, losses, deviation and dollars per hour each add to the total."""
    per_usd = study.horizon.step_h * study.generators.cost_weight / objectives.cost_scale(study)
    return np.append(study.weights / objectives.scales(study) / len(study.load_factor), per_usd)


def learnt_network(tried: list[Candidate], near: Candidate, *, doubting: bool = False) -> Network:
    """What the candidates have shown, with the losses and the voltage as they are `near` one of them.

    A cut was measured with one set of units, and may be wrong for others. `doubting` gives those the benefit of that,
    and a set that has failed in an hour a second chance there, as the fault may have lain with the hours around it.
    """
    limits = [near.linear.headroom]
    for each in tried:
        limits.append(each.linear.limits.eased(each.on, each.linear.doubt * doubting))
        failures = sum(other.insecure & (other.on == each.on).all(axis=1) for other in tried)
        if each.stage != "baseline":  # there a set that fails may well be the least bad
            limits.append(each.exclusions(each.insecure & (failures > doubting)))
    cuts, values = join(limits), join([each.value_cuts() for each in tried])
    for each in tried:  # no cut may deny what an AC solve has shown
        cuts = cuts.under(each.decisions, np.where(each.secure, 0.0, np.inf))
        values = values.under(each.decisions, each.hourly_value)
    terms = join([near.linear.loss_term] + [near.linear.both_terms] * (not doubting))
    failed = tuple(each.on for each in tried if not each.passed and (doubting or not each.insecure.any()))
    return Network(near.linear.losses, cuts, terms, values, failed)
