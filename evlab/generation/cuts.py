"""What AC solves tell the integer problem of the network: cuts, each linear in one hour's decisions.

An hour's decisions are each unit's MW, each unit's 1 or 0, each aggregator's charging and each resource's MW.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import resource_mw, resource_unit, static_mva, withheld_mw
from evlab.model.problem import constant
from evlab.powerflow import Flow, power_flow
from evlab.quantities import Bools, Floats, Ints
from evlab.study import Study, UnitPlan

_USUAL_LOSSES = 0.02  # of the load, where no power flow can tell


class Cuts(NamedTuple):
    """`offset + slope @ decisions[hour]`."""

    hour: Ints = np.zeros(0, np.int64)  # (cuts,)
    offset: Floats = np.zeros(0)
    slope: Floats = np.zeros((0, 0))  # (cuts, 2 * units + aggregators + resources)

    @classmethod
    def through(cls, decisions: Floats, hour: Ints, value: Floats, slope: Floats) -> "Cuts":
        """The cuts that have these values at a day's decisions."""
        return cls(hour, value - (slope * decisions[hour]).sum(axis=1), slope)

    def only(self, keep: Bools) -> "Cuts":
        """The cuts that `keep` marks."""
        return Cuts._make(field[keep] for field in self)

    def at(self, decisions: Floats) -> Floats:
        """Each cut's value at a day's decisions."""
        return self.offset + (self.slope * decisions[self.hour]).sum(axis=1) if len(self.hour) else self.offset

    def of(self, decisions: ca.MX) -> ca.MX:
        """The same, where the decisions are variables."""
        row, column = np.nonzero(self.slope)
        entries = self.slope[row, column], (row, self.hour[row] + column * decisions.shape[0])
        matrix = sparse.csr_array(entries, (len(self.hour), decisions.numel()))
        return constant(matrix) @ ca.vec(decisions) + ca.DM(self.offset)

    def eased(self, on: Bools, by: Floats | float) -> "Cuts":
        """These cuts, less `by` for each unit whose state in their hour is not that in `on`."""
        by, running, slope = np.broadcast_to(by, len(self.hour)), on[self.hour], self.slope.copy()
        slope[:, on.shape[1] : 2 * on.shape[1]] += by[:, None] * (2 * running - 1)
        return Cuts(self.hour, self.offset - by * running.sum(axis=1), slope)

    def under(self, decisions: Floats, ceiling: Floats) -> "Cuts":
        """These cuts, lowered where they would pass each hour's `ceiling` at a day's decisions."""
        return self._replace(offset=self.offset - np.fmax(self.at(decisions) - ceiling[self.hour], 0))


NO_CUTS = Cuts()


def join(parts: list[Cuts]) -> Cuts:
    """Several sets of cuts as one."""
    filled = [part for part in parts if len(part.hour)] or [NO_CUTS]
    return Cuts._make(np.concatenate(fields) for fields in zip(*filled, strict=True))


@dataclass(frozen=True, eq=False)
class Network:
    """The network, as the integer problem sees it. With only its losses it is a copper plate."""

    losses: Cuts | None  # in MW, one for each hour in order. None leaves them open, so that nothing rests on them
    limits: Cuts = NO_CUTS  # in tolerances: each is to be 0 or less
    terms: Cuts = NO_CUTS  # under each hour's voltage and loss terms of the total
    values: Cuts = NO_CUTS  # under those and the fuel together
    failed: tuple[Bools, ...] = ()  # commitments not to propose again


def copper_plate(study: Study) -> Network:
    """Before any solve: the losses at the forecast with every unit on, whatever the decisions."""
    on = np.ones((len(study.load_factor), len(study.grid.unit_index)), bool)
    flow = power_flow(study := replace(study, plan=UnitPlan(on)), study.forecast_mw)
    return Network(Cuts(flow.hour, losses_mw(study, flow), 0 * day_decisions(study, flow, study.forecast_mw)))


def day_decisions(study: Study, flow: Flow, schedule_mw: Floats) -> Floats:
    """The intact day as cuts see it."""
    return np.hstack([np.nan_to_num(flow.p_mw), flow.on, schedule_mw, resource_mw(study)])


def losses_mw(study: Study, flow: Flow) -> Floats:
    """What the units give beyond the load, so shunts count too."""
    others_mw = static_mva(study).real.sum(axis=-1) - withheld_mw(study) @ (resource_unit(study) < 0)
    beyond_mw = flow.p_mw.sum(axis=-1) + others_mw - flow.load_mw
    return np.where(flow.solved, beyond_mw, _USUAL_LOSSES * flow.load_mw)
