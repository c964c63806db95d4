"""The full AC N-1 check of a fixed schedule on a drawn day, against the true limits."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from evlab.grid import INTACT
from evlab.limits import KEPT, TOLERANCES, excess, limit_values, per_limit
from evlab.powerflow import power_flow
from evlab.quantities import TOLERANCE_MW, TOLERANCE_PERCENT, TOLERANCE_PU, Floats, Ints
from evlab.security import batches, screen
from evlab.study import Margins, Study
from evlab.uncertainty.days import Day, waived_on_the_day


class Violation(NamedTuple):
    """A limit that a day breaks, in the state where it is passed furthest."""

    limit: int  # its position in the vector of `evlab.limits`
    outage: int
    excess: float  # in the limit's own unit, beyond any waiver


@dataclass(frozen=True)
class Verdict:
    """What one day did to one schedule. States with no solution are insecure, and add nothing to the numbers."""

    status: str  # secure, secure_with_waivers, intact_only or insecure
    states: tuple[tuple[int, int], ...]  # each insecure (hour, outage)
    unsolved: int  # how many of them have no power flow solution
    min_vm_pu: float
    max_loading_percent: float
    # The furthest that a limit of each kind is passed, beyond any waiver; 0 if all are kept.
    low_voltage_pu: float
    high_voltage_pu: float
    overload_points: float
    output_mw: float
    figures: dict[str, float] = field(default_factory=dict, hash=False)  # in a run: the day's cost and the like
    violations: tuple[Violation, ...] = ()  # a limit that is different after an outage counts as two

    @property
    def insecure(self) -> bool:
        """Whether any state is insecure."""
        return bool(self.states)

    @property
    def hours(self) -> set[int]:
        """The positions of the steps that have an insecure state."""
        return {hour for hour, _ in self.states}


def judge(study: Study, day: Day, schedule_mw: Floats) -> Verdict:
    """Check a schedule (hours, aggregators) on a day that was drawn from `study`. Its states come worst first.

    The units do what `study` plans for them, so with a `[generation]` table give the study of the schedule's result.
    A waiver covers only the limits that it covers at the forecast. One that the day's errors break is a failure,
    even if it would break with no charging.
    """
    day, charging_mw = replace(day, study=day.under(study)), schedule_mw * day.charging_factor
    screening = screen(replace(day.study, waiver=None), charging_mw)
    hours, columns = np.nonzero(~screening.secure)
    outages = screening.outages[columns]
    buses, branches = len(study.grid.bus_names), len(study.grid.branch_names)
    left, violations = np.zeros((len(hours), 4)), list[Violation]()  # the worst excess of each kind, in each state
    for part in batches(study, len(hours)):
        past = _unwaived(study, day, charging_mw, hours[part], outages[part])
        left[part] = np.maximum.reduceat(past, [0, buses, 2 * buses, 2 * buses + branches], axis=1)
        violations += _violations(study, past, outages[part])
    worst = left.max(axis=1)
    order = np.argsort(-worst, kind="stable")[: (worst > KEPT).sum()]
    low, high, overload, output = np.where(np.isfinite(left) & (left > KEPT), left, 0).max(axis=0, initial=0)
    passed = "secure_with_waivers" if len(hours) else "secure"
    return Verdict(
        "insecure" if len(order) else passed if study.outages else "intact_only",
        tuple(zip(hours[order].tolist(), outages[order].tolist(), strict=True)),
        int(np.isposinf(worst).sum()),
        float(np.fmin.reduce(screening.min_vm_pu, axis=None)),
        float(np.fmax.reduce(screening.max_loading_percent, axis=None)),
        low_voltage_pu=float(low * TOLERANCE_PU),
        high_voltage_pu=float(high * TOLERANCE_PU),
        overload_points=float(overload * TOLERANCE_PERCENT),
        output_mw=float(output * TOLERANCE_MW),
        violations=_worst_of_each_limit(day.study, violations),
    )


def _unwaived(study: Study, day: Day, charging_mw: Floats, hours: Ints, outages: Ints) -> Floats:
    """The excess that no waiver covers, in tolerances, of shape (states, limits). Infinite with no solution."""
    flow = power_flow(day.study, charging_mw[hours], hours, outages)
    past = np.where(flow.solved[:, None], excess(day.study, flow), np.inf)
    if study.waiver is not None:
        permitted = waived_on_the_day(replace(study, margins=Margins()), day.study, hours, outages)
        past = np.subtract(past, permitted, out=np.full_like(past, -np.inf), where=np.isfinite(permitted))
    return past


def _violations(study: Study, past: Floats, outages: Ints) -> list[Violation]:
    """Each limit's worst among these states of the intact grid, and among those with an outage."""
    found, tolerance = [], np.abs(per_limit(study.grid, TOLERANCES))
    for among in (outages == INTACT, outages != INTACT):
        own = np.where(among[:, None] & np.isfinite(past), past, 0)
        worst, outage = own.max(axis=0), outages[own.argmax(axis=0)]
        found += [Violation(int(at), int(outage[at]), worst[at] * tolerance[at]) for at in np.flatnonzero(worst > KEPT)]
    return found


def _worst_of_each_limit(study: Study, violations: list[Violation]) -> tuple[Violation, ...]:
    values = limit_values(study)
    by_excess = sorted(violations, key=lambda each: each.excess)
    worst = {(each.limit, values[int(each.outage != INTACT), each.limit]): each for each in by_excess}
    return tuple(sorted(worst.values()))
