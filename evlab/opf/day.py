"""A candidate answer: the day's charging, and a study whose `plan` says what the units do."""

from dataclasses import dataclass, replace

import numpy as np

from evlab.dispatch import resource_mw, resource_ranges_mw, running, scheduled, unit_setpoints_mw, unit_setpoints_pu
from evlab.model.units import free_controls
from evlab.opf.ipopt import Solution
from evlab.powerflow import Controls, Flow, power_flow
from evlab.quantities import Bools, Floats, Ints
from evlab.study import Study, UnitPlan

_UNCURTAILED = 1 - 1e-5  # IPOPT stays a little inside its bounds


@dataclass(frozen=True, eq=False)
class Day:
    """Everything that is decided before the day begins."""

    study: Study
    schedule_mw: Floats  # (hours, aggregators)

    def flow(
        self, hour: Ints, outage: Ints | int, *, sensitivities: bool = False, thorough: bool | Bools = True
    ) -> Flow:
        """The power flow of some states. Sensitivities are to `decisions`."""
        controls = free_controls(self.study) if sensitivities else Controls()
        settings = {"sensitivities": sensitivities, "controls": controls, "thorough": thorough}
        return power_flow(self.study, self.schedule_mw[hour], hour, outage, **settings)  # type: ignore[arg-type]

    @property
    def decisions(self) -> Floats:
        """Charging and then the `free_controls`, a row per hour."""
        study, (units, buses, _) = self.study, free_controls(self.study)
        by_bus = np.zeros((len(self.schedule_mw), len(study.grid.bus_names)))
        by_bus[:, study.grid.circuit.unit_bus] = unit_setpoints_pu(study)
        return np.hstack([self.schedule_mw, unit_setpoints_mw(study)[:, units], by_bus[:, buses], resource_mw(study)])

    def moved_to(self, solution: Solution) -> "Day":
        """This day, with a solution's decisions in the hours that it covers."""
        study, hours, schedule_mw = self.study, solution.form.problem.hours, self.schedule_mw.copy()
        schedule_mw[hours] = solution["charging_mw"].clip(study.min_mw[hours], study.max_mw[hours])
        decided: dict = {}
        if (generation := study.generation) is not None:
            p_mw, vm_pu = unit_setpoints_mw(study), unit_setpoints_pu(study).copy()
            vm_pu[hours] = solution["setpoint_pu"][:, study.grid.unit_held]
            if generation.redispatch:
                p_mw[hours] = np.where(scheduled(study), solution["output_mw"], p_mw[hours])
            decided |= {"p_mw": p_mw if generation.redispatch else None, "vm_pu": vm_pu}
        if study.resources:
            given_mw, farms = resource_mw(study).copy(), [each.is_farm for each in study.resources]
            given_mw[hours] = solution["resource_mw"]
            uncurtailed = (given_mw >= _UNCURTAILED * resource_ranges_mw(study)[0]) & farms
            decided["resource_mw"] = np.where(uncurtailed, np.nan, given_mw)
        return Day(study, schedule_mw).deciding(**decided)

    def deciding(self, **decided: Floats | None) -> "Day":
        """This day, with these parts of its plan replaced."""
        plan = self.study.plan or UnitPlan(running(self.study))
        return Day(with_plan(self.study, replace(plan, **decided)), self.schedule_mw) if decided else self  # type: ignore[arg-type]


def with_plan(study: Study, plan: UnitPlan) -> Study:
    """The study under another plan. What its waivers permit, once worked out, is kept if they count from a baseline."""
    planned = replace(study, plan=plan)
    if study.baseline is not None:
        vars(planned)["_permitted"] = vars(study).setdefault("_permitted", {})
    return planned
