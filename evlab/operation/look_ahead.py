"""Look-ahead dispatch: plan the rest of a day on a linearised network, and correct it until AC power flows agree.

Each step is one QP. Its variables, rows and cost are the declared problem's, and this file adds the network. When not
everything can be kept, the order is: ramps and what vehicles can draw, the limits at the expected errors, the drivers'
energy, the reserve, the margins, and last the total.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np
from scipy import sparse

from evlab import objectives
from evlab.dispatch import running, scheduled
from evlab.model.total import usual_total
from evlab.operation.chance_constraints import HourModel, Linear, OperatingPoint, linearise, with_controls
from evlab.operation.dispatch_model import DispatchModel
from evlab.operation.qp import Constraints, minimise
from evlab.powerflow import power_flow
from evlab.quantities import TOLERANCE_MW, Floats, Ints
from evlab.solvers.energy import add_vehicle_rows
from evlab.study import Study
from evlab.uncertainty.error_model import ErrorModel

# Prices that give the order above. They are in a unit that makes the total of 24 steps about `_TOTAL`.
_TOTAL = 1e3
_PER_MARGIN = 200.0  # for the square of the share of a margin that is given up
_PER_DAYS_ENERGY = 3e5  # for all of it
_PER_TOLERANCE = 100.0  # past a limit
_PER_MW = 3e5  # past a ramp, or past what the vehicles can draw

KEPT_SHARE = 0.97  # of a margin, for it to count as kept: the last few percent take many steps
_THIN = 5.0  # tolerances: a share of a margin under this means little, so it is kept as strictly as the limit
_SLIP = 0.3  # tolerances by which a row may be passed, well inside the 1 that the AC check allows
_DAMPING = 1e-4  # the curvature of a move by a variable's usual size, since a linear cost has none of its own
_STILL = 1e-3  # of each range: an hour that a step moves less than this keeps its linearisation
_FAR = 0.1  # of a range: after a longer move, the slopes in the errors are measured again
_PROXIMAL = 40.0  # the curvature of a move by a unit's range. Fuel gains about 4 by that, so moves stay near `_FAR`
_MOST_CUTS = 30  # rounds of adding limits on what the vehicles can draw, in one step


@dataclass(eq=False)
class Planner:
    """A day's plan in the making. Its arrays are replaced and never written to, so copies of it may share them."""

    study: Study
    model: DispatchModel
    errors: ErrorModel
    expected: Floats  # (hours, sources)
    x: Floats  # the model's variables
    network: dict[int, HourModel]  # by hour
    gradient: Floats  # the total's is `hessian @ x + gradient`
    hessian: sparse.csr_array
    delivered: Floats  # (hours, aggregators) the energy that each MW of charging counts for
    first: int = 0  # earlier hours are past
    day_ahead: bool = False
    deadline: float = math.inf  # on the clock of `time.monotonic`

    @classmethod
    def starting(
        cls, study: Study, schedule_mw: Floats, errors: ErrorModel, day_ahead: bool = False, deadline: float = math.inf
    ) -> "Planner":
        """From a schedule and the study's plan for the units, before any hour is known."""
        keep_deadline(deadline)
        model, expected = DispatchModel.of(study, schedule_mw), errors.expect(np.zeros((0, len(errors.mean))))
        total, delivered = _total(study, model, model.start), np.ones_like(schedule_mw, float)
        planner = cls(study, model, errors, expected, model.start, {}, *total, delivered, 0, day_ahead, deadline)
        planner.linearise(planner.hours)
        return planner

    @property
    def hours(self) -> range:
        """Every step."""
        return range(self.study.horizon.steps)

    @property
    def charging(self) -> Ints:
        """The positions in x of the charging, of shape (hours, aggregators)."""
        return self.model.controls[:, : len(self.study.aggregators)]

    @property
    def schedule_mw(self) -> Floats:
        """The charging that is planned."""
        return self.x[self.charging]

    @property
    def planned(self) -> Study:
        """The study with the units doing what is planned."""
        return with_controls(self.study, self.model.free, self.x[self.model.controls])

    def value(self, rows: Linear, hour: int) -> Floats:
        """Some of an hour's linearised quantities, under the plan and the expected errors."""
        return rows.at(self.x[self.model.controls[hour]], self.expected[hour])

    def margin_kept(self, hour: int) -> float:
        """The least share of its margin that a limit keeps. It is negative if one is broken at the expected errors."""
        network = self.network[hour]
        given_up = (self.value(network.limits, hour) - _SLIP) / np.maximum(network.margin, 1e-9)
        return -np.inf if network.unsolved else float(1 - given_up.max(initial=0))

    def penalties(self, hours: Sequence[int]) -> Floats:
        """The price of what each hour gives up of its margins and limits. A state with no solution outweighs all."""
        prices = []
        for hour in hours:
            network = self.network[hour]
            share, past = (each.clip(0) for each in _given_up(self.value(network.limits, hour), network.margin))
            prices.append(_PER_MARGIN * share @ share + _PER_TOLERANCE * past.sum() + 1e9 * network.unsolved)
        return np.array(prices)

    def broken(self) -> list[str]:
        """The names of the declared constraints that the plan passes: the ramps, the reserve, the energy and so on."""
        return [
            name
            for name, rows in self._declared().items()
            if rows.price < np.inf and ((abs(rows.value) if rows.equal else rows.value) > TOLERANCE_MW).any()
        ]

    def bound_charging(self, low_mw: Floats, high_mw: Floats) -> None:
        """Put other bounds (hours, aggregators) in the place of (6)."""
        low, high = self.model.low.copy(), self.model.high.copy()
        low[self.charging], high[self.charging] = low_mw, high_mw
        self.model = replace(self.model, low=low, high=high)

    def hold_outputs_near(self) -> None:
        """Add a proximal term, which draws the outputs of later steps towards the present ones.

        Fuel is nearly linear, so on cost alone a step would take a unit from one end of its range to the other. The
        linearised network is wrong long before that, as other units then saturate.
        """
        model, weight = self.model, np.zeros(len(self.x))
        outputs = model.outputs[:, model.free.units]
        weight[outputs] = _PROXIMAL / np.maximum(model.high - model.low, TOLERANCE_MW)[outputs] ** 2
        self.hessian, self.gradient = self.hessian + sparse.diags_array(weight), self.gradient - weight * self.x

    def linearise(self, hours: Sequence[int], *, same_slopes: bool = False) -> None:
        """Model these hours by AC power flow at the plan. With `same_slopes`, those in the errors are kept."""
        self.network, self.x, model = dict(self.network), self.x.copy(), self.model
        for hour in hours:
            keep_deadline(self.deadline)
            spread = self.errors.spread(self.expected, hour, day_ahead=self.day_ahead)
            point = OperatingPoint(self.study, hour, model.free, self.x[model.controls[hour]], spread)
            self.network[hour] = linearise(point, self.network[hour].slopes if same_slopes else None)
            if self.study.generation and not len(model.free.units):
                self.x[model.outputs[hour]] = self.value(self.network[hour].outputs, hour) * scheduled(self.study)

    def step(self, last: int | None = None, *, correcting: bool = False, radius: Floats | float = 1.0) -> None:
        """Move the hours from `first` up to `last` to the best point of the QP or, if `correcting`, the nearest.

        `radius` is the trust region: for each hour, the share of its range by which a variable may move.
        """
        model, x, hours = self.model, self.x, self.hours[self.first : last]
        gradient = np.zeros(len(x)) if correcting else self.hessian @ x + self.gradient
        moving = np.isin(model.hour, hours)
        reach = np.broadcast_to(radius, len(self.hours))[model.hour] * (model.high - model.low)
        low, high = (np.where(moving, np.clip(way * reach, model.low - x, model.high - x), 0) for way in (-1, 1))
        network = [*self._limits(hours), *self._balance(hours)]
        for _ in range(_MOST_CUTS):
            keep_deadline(self.deadline)
            try:
                moved = x + minimise(gradient, self.hessian, low, high, [*network, *self._declared().values()])
            except ArithmeticError:  # the plan stands, and the AC check says what it is worth
                return
            energy = add_vehicle_rows(self.study, self.model.energy, moved[self.charging] * self.delivered)
            if energy is self.model.energy:
                break
            self.model = self.model.with_energy(self.study, energy)
        self.x = moved

    def optimise(self, steps: int) -> None:
        """Lower the whole day's total, in a trust region that shrinks from 40% of each range to 2%."""
        hours = self.hours
        self.restore_solutions(hours)
        for radius in np.geomspace(0.4, 0.02, steps):
            start, before = self.x, self.network
            self.step(radius=radius)
            if not (moved := np.flatnonzero(self._moved_from(start) > _STILL).tolist()):
                break
            self.linearise(moved)
            for _ in range(3):  # halve a step that has led to voltage collapse
                if _unsolved(self.network) <= _unsolved(before):
                    break
                self.x = (start + self.x) / 2
                self.linearise(moved)
            self._remember(before)
            self.gradient, self.hessian = _total(self.study, self.model, self.x)
        self.linearise(hours, same_slopes=True)
        self.correct(hours, steps)

    def correct(self, hours: Sequence[int], most_steps: int) -> None:
        """Move the plan until these hours, just linearised, keep their margins, or no step brings them nearer."""
        radius, at = np.ones(len(self.hours)), np.array(hours)
        self.restore_solutions(hours)
        for _ in range(most_steps):
            if self._keeps_margins(hours):
                return
            start, known, before = self.x, self.network, self.penalties(hours)
            if len(hours) == 1 and self.study.generation:  # the units can nearly always correct an hour on their own
                self.step(hours[0] + 1, correcting=True, radius=radius)
            if not self._keeps_margins(hours):
                self.x = start
                self.step(correcting=True, radius=radius)
            predicted = self.penalties(hours)
            if predicted.sum() > 0.9 * before.sum():
                self.x = start
                return

            moved = self._moved_from(start)
            self.linearise(at[moved[at] > 1e-9].tolist(), same_slopes=moved[at].max() < _FAR)
            after = self.penalties(hours)
            misled = at[after > (before + predicted) / 2 + 0.1]  # they gained under half of what was predicted
            radius[misled] = moved[misled] / 2
            if after.sum() >= before.sum():
                self.x, self.network, known = start, known, self.network
            self._remember(known)

    def restore_solutions(self, hours: Sequence[int]) -> None:
        """A state with no solution has no rows. Less charging and higher set-points may give it one to start from."""
        model = self.model
        for hour in [hour for hour in hours if self.network[hour].unsolved]:
            start, safe, best = self.x, self.x.copy(), (self.x, self.network)
            setpoints = model.controls[hour, len(self.study.aggregators) + len(model.free.units) :]
            safe[setpoints] = model.high[setpoints]
            if not self.day_ahead:  # later hours make the energy up
                safe[self.charging[hour]] = model.low[self.charging[hour]]
            for share in (0.25, 0.5, 1.0):
                self.x = start + share * (safe - start)
                self.linearise([hour])
                if _unsolved(self.network) < _unsolved(best[1]):
                    best = self.x, self.network
                if not self.network[hour].unsolved:
                    break
            self.x, self.network = best

    def _declared(self) -> dict[str, Constraints]:
        """The declaration's rows, with their prices. Those that only define a variable may not be passed."""
        prices = dict.fromkeys(("ramp up", "ramp down", "vehicles", "energy", "reserve"), _PER_MW)
        if not self.day_ahead:
            per_mw = _PER_DAYS_ENERGY * self.study.horizon.size / max(self.study.forecast_mw.sum(), TOLERANCE_MW)
            prices["energy"] = per_mw / self.study.horizon.step_h
            prices["reserve"] = per_mw / 4  # on the day, a reserve is there to be used
        delivered = np.ones(len(self.x))
        delivered[self.charging] = self.delivered

        found = {}
        for name, (matrix, offset, equal) in self.model.constraints.items():
            if name in ("energy", "vehicles"):
                matrix = matrix.copy()
                matrix.data *= delivered[matrix.indices]
            value = matrix @ self.x + offset
            likely = value > -abs(offset) / 2 if name in prices else True
            found[name] = Constraints(value, matrix, prices.get(name, np.inf), equal, likely=likely)
        return found

    def _limits(self, hours: range) -> list[Constraints]:
        """Two rows for each limit: its margin, which gives way gently, and the limit itself, which does not."""
        models = [self.network[hour] for hour in hours]
        value = np.concatenate([self.value(self.network[hour].limits, hour) for hour in hours])
        margin = np.concatenate([each.margin for each in models])
        slopes = np.vstack([each.limits.per_control for each in models])
        columns = np.repeat(self.model.controls[hours], [len(each.margin) for each in models], axis=0)
        (share, past), wide = _given_up(value, margin), margin >= _THIN
        per_share = _sparse(slopes[wide] / margin[wide, None], columns[wide], len(self.x))
        return [
            Constraints(share[wide], per_share, _PER_MARGIN, squared=True),
            Constraints(past, _sparse(slopes, columns, len(self.x)), _PER_TOLERANCE, likely=~wide | (share > 0.7)),
        ]

    def _balance(self, hours: range) -> list[Constraints]:
        """The units' outputs are what the network needs of them: in sum if they are dispatched, or else each one."""
        study, model = self.study, self.model
        if study.generation is None:
            return []
        dispatched, on = len(model.free.units) > 0, running(study) & scheduled(study)
        values, slopes, columns = [], [], []
        for hour in hours:
            outputs, units = self.network[hour].outputs, on[hour]
            groups = units[None] * 1.0 if dispatched else np.eye(len(units))[units]
            values.append(groups @ (self.value(outputs, hour) - self.x[model.outputs[hour]]))
            slopes.append(np.hstack([groups @ outputs.per_control, -groups]))
            columns += [np.append(model.controls[hour], model.outputs[hour])] * len(groups)
        slope = _sparse(np.vstack(slopes), np.array(columns), len(self.x))
        return [Constraints(np.concatenate(values), slope, _PER_TOLERANCE if dispatched else np.inf, equal=True)]

    def _remember(self, other: dict[int, HourModel]) -> None:
        """Keep what another linearisation knew."""
        self.network, controls = dict(self.network), self.x[self.model.controls]
        for hour, own in self.network.items():
            if own is not other[hour]:
                self.network[hour] = own.with_rows_of(other[hour], controls[hour], self.expected[hour])

    def _moved_from(self, start: Floats) -> Floats:
        """In each hour, the largest share of its range by which a control variable has moved."""
        model = self.model
        return (np.abs(self.x - start) / np.maximum(model.high - model.low, 1e-9))[model.controls].max(axis=1)

    def _keeps_margins(self, hours: Sequence[int]) -> bool:
        return min(map(self.margin_kept, hours)) >= KEPT_SHARE


def keep_deadline(deadline: float) -> None:
    """Raise TimeoutError if the time is up, so that no more work starts."""
    if monotonic() >= deadline:
        raise TimeoutError


def _total(study: Study, model: DispatchModel, x: Floats) -> tuple[Floats, sparse.csr_array]:
    """`Planner.gradient` and `hessian`: the declared terms, and a quadratic estimate of (2) and (3) around x."""
    controls, count = x[model.controls], len(study.aggregators)
    planned = with_controls(study, model.free, controls)
    flow = power_flow(planned, controls[:, :count], sensitivities=True, controls=model.free)
    voltage, losses, _ = study.weights / objectives.scales(study) / study.horizon.steps
    slope = voltage * objectives.voltage_per_mw(flow) + losses * objectives.losses_per_mw(flow)
    blocks = voltage * objectives.voltage_curvature(flow) + losses * objectives.losses_curvature(flow)

    # The balance is linear, so the curvature of the losses' fuel goes here, at the day's mean price.
    cost_weight = study.generation.cost_weight if study.generation else 0.0
    blocks += cost_weight / max(np.nansum(flow.load_mw), TOLERANCE_MW) * flow.per_mw.losses_curvature

    columns = np.repeat(model.controls, controls.shape[1], axis=0)
    own = _sparse(np.nan_to_num(blocks).reshape(columns.shape), columns, len(x))
    to_x = _sparse(np.ones((controls.size, 1)), model.controls.reshape(-1, 1), len(x)).T
    scale = _TOTAL * study.horizon.size / usual_total(study)
    width = np.where(np.isfinite(model.high - model.low), model.high - model.low, model.size)
    estimate = scale * (to_x @ own) + sparse.diags_array(_DAMPING / np.maximum(width, 1e-3) ** 2)
    gradient = scale * (model.gradient + to_x @ np.nan_to_num(slope).ravel()) - estimate @ x
    return gradient, sparse.csr_array(scale * model.hessian + estimate)


def _given_up(value: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """The share of each margin that is given up, and the excess of each limit itself."""
    thin = margin < _THIN
    return np.where(thin, 0, value / np.maximum(margin, _THIN)), np.where(thin, value, value - margin)


def _unsolved(network: dict[int, HourModel]) -> int:
    return sum(each.unsolved for each in network.values())


def _sparse(entries: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """A matrix whose rows have these entries in these columns. Both have the shape (rows, entries)."""
    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), width))
