"""The coupling constraint (5), the only one that ties the hours together, under each of the three energy rules."""

from dataclasses import dataclass

import numpy as np

from evlab.errors import InputError, errors_at
from evlab.quantities import Bools, Floats
from evlab.study import Study, check_energy
from evlab.vehicles import capacity_mwh, violated_sets
from evlab.vehicles.cuts import violated_cheap_sets


@dataclass(frozen=True, eq=False)
class EnergyRows:
    """Sums of charging that must equal, or stay under, a given energy."""

    member: Floats  # (rows, hours, aggregators) the length of a step, in hours, where the row counts that decision
    energy_mwh: Floats  # (rows,)
    equal: Bools  # (rows,) False for an upper limit

    def __len__(self) -> int:
        return len(self.equal)

    def gap_mwh(self, schedule_mw: Floats) -> Floats:
        """The energy mismatch: what is scheduled in each row, less its target."""
        return self.member.reshape(len(self.equal), -1) @ schedule_mw.ravel() - self.energy_mwh

    @property
    def tolerance_mwh(self) -> Floats:
        """The mismatch that counts as none."""
        return 1e-9 * np.maximum(self.energy_mwh, self.energy_mwh.max() * 1e-2)

    def met_by(self, schedule_mw: Floats) -> bool:
        """Whether a schedule keeps every row, to within a solver's accuracy."""
        gap = self.gap_mwh(schedule_mw)
        return bool((np.where(self.equal, np.abs(gap), gap) <= 100 * self.tolerance_mwh).all())

    def and_limits(self, member: Floats, most_mwh: Floats) -> "EnergyRows":
        """These rows and some upper limits. The same object comes back when there are none."""
        if not len(most_mwh):
            return self
        equal = np.append(self.equal, np.zeros(len(most_mwh), bool))
        return EnergyRows(np.concatenate([self.member, member]), np.append(self.energy_mwh, most_mwh), equal)


def energy_rows(study: Study) -> EnergyRows:
    """(5): each day's equality for the `total` rule, else one for each aggregator.

    Under the `vehicle` rule a stay can move energy across midnight, so the equality covers the whole horizon.
    """
    with errors_at(study.name):
        check_energy(study.aggregators, study.energy, study.horizon)  # the rule may have changed since
    count, horizon = len(study.aggregators), study.horizon
    groups = np.ones((1, count)) if study.energy == "total" else np.eye(count)
    days = np.ones((1, horizon.steps)) if study.energy == "vehicle" else np.eye(horizon.days)[:, horizon.day]
    for aggregator in study.aggregators:
        if study.energy == "vehicle" and aggregator.fleet is None:
            raise InputError(
                f'{study.name}: energy "vehicle" needs vehicles, but aggregator "{aggregator.name}" is only a table. '
                'Give it `vehicles = N` or `log = "FILE"`, or use energy "aggregator".'
            )
    member = horizon.step_h * np.einsum("dt,ga->dgta", days, groups).reshape(-1, horizon.steps, count)
    need, low, high = (np.tensordot(member, mw) for mw in (study.forecast_mw, study.min_mw, study.max_mw))
    return EnergyRows(member, np.clip(need, low, high), np.ones(len(need), bool))


def add_vehicle_rows(study: Study, rows: EnergyRows, schedule_mw: Floats, price: Floats | None = None) -> EnergyRows:
    """Under the `vehicle` rule, limit each set of hours in which a schedule asks more than the vehicles can draw.

    `price` is what one more MW would add to the total. The same object comes back when there is nothing to add.
    """
    for column, aggregator in enumerate(study.aggregators if study.energy == "vehicle" else ()):
        assert aggregator.fleet
        sets = violated_sets(aggregator.fleet, schedule_mw[:, column])[0]
        if price is not None:
            sets = np.vstack([sets, violated_cheap_sets(aggregator.fleet, schedule_mw[:, column], price[:, column])])
        known = {own.tobytes() for own in rows.member[..., column] > 0}
        sets = sets[list({own.tobytes(): at for at, own in enumerate(sets) if own.tobytes() not in known}.values())]
        member = np.zeros((len(sets), *schedule_mw.shape))
        member[..., column] = study.horizon.step_h * sets
        rows = rows.and_limits(member, capacity_mwh(aggregator.fleet, sets))
    return rows
