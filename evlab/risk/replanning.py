"""Plan some hours of a day on linear models of their limits, and mend the plan until AC power flows agree.

When not everything can be kept, the order is: ramps and what vehicles can draw, the limits at the expected errors,
the drivers' energy, the margins, and last the objective.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evlab.dispatch import running
from evlab.generation.levers import with_levers
from evlab.generation.settling import first_decisions
from evlab.quantities import HOURS, TOLERANCE_MW, Floats
from evlab.risk.error_model import ErrorModel
from evlab.risk.program import SoftRows, minimise
from evlab.risk.stress import HourModel, Linear, stress
from evlab.solvers.energy import EnergyRows, add_vehicle_rows, energy_rows
from evlab.solvers.model import build_model, evaluate, hourly_weights
from evlab.study import Study

_SCALE = 1e3  # of the total (1), once its weights sum to 1. The prices below are in this unit
_PER_MARGIN = 200.0  # for the square of the share of a margin that is given up
_PER_ENERGY = 3e5  # for the whole day's energy
_PER_TOLERANCE = 100.0  # past a limit
_PER_MW = 3e5  # past a ramp, or past what the vehicles can draw
_THIN = 5.0  # tolerances: a margin under this is kept as strictly as the limit itself
KEPT_SHARE = 0.97  # of a margin, for it to count as kept
_KEPT = 0.3  # tolerances
_MOST_CUTS = 30


@dataclass(frozen=True, eq=False)
class Objective:
    """The total (1) as a quadratic in each hour's decisions."""

    centre: Floats  # (hours, decisions)
    gradient: Floats
    curvature: Floats  # (hours, decisions, decisions)

    @classmethod
    def around(cls, study: Study, decisions: Floats) -> "Objective":
        """From the intact day's power flows."""
        weights, span = hourly_weights(study), np.ptp(study.bounds, axis=0).max(axis=0)
        floor = 1e-4 / np.maximum(span, 1e-3) ** 2  # a linear cost has no curvature of its own
        model = build_model(study, weights, *evaluate(study, weights, decisions))
        return cls(decisions, _SCALE * model.gradient, _SCALE * (model.curvature + np.diag(floor)))


@dataclass(eq=False)
class Planner:
    """A day's plan in the making. Hours before `first` are past."""

    study: Study  # with its levers
    errors: ErrorModel
    expected: Floats  # (hours, sources)
    decisions: Floats  # (hours, aggregators + levers)
    models: list[HourModel]
    objective: Objective
    bounds: Floats  # (2, hours, decisions)
    ties: EnergyRows  # (5), and any limits on sums of charging
    counted: Floats  # (hours, decisions) the energy that each MW of a decision counts for in them
    first: int = 0
    day_ahead: bool = False

    @classmethod
    def starting(cls, study: Study, schedule_mw: Floats, errors: ErrorModel, day_ahead: bool = False) -> "Planner":
        """From a schedule and the plan for the units in its study, before any hour is known."""
        decisions, expected = np.array(schedule_mw), errors.expect(np.zeros((0, len(errors.mean))))
        if study.generation is not None:
            decisions = first_decisions(study := with_levers(study, schedule_mw))
        spreads = (errors.spread(expected, hour, day_ahead=day_ahead) for hour in range(HOURS))
        models = [stress(study, hour, decisions[hour], spread) for hour, spread in enumerate(spreads)]
        rest = Objective.around(study, decisions), np.array(study.bounds), energy_rows(study), np.ones_like(decisions)
        return cls(study, errors, expected, decisions, models, *rest, day_ahead=day_ahead)

    def overfull(self) -> bool:
        """Whether the plan passes a limit on a sum of charging."""
        return bool((self.ties.gap_mwh(self.decisions * self.counted)[~self.ties.equal] > TOLERANCE_MW).any())

    def keeps_its_ties(self) -> bool:
        """Whether it keeps those limits, the energy (5) and the ramps."""
        rows = self._rows(HOURS)
        return bool((rows.value[rows.linear == _PER_MW] <= TOLERANCE_MW).all())

    def look(self, hours: Sequence[int], *, afresh: bool = False) -> None:
        """Model these hours by AC power flow at the present decisions."""
        for hour in hours:
            spread = self.errors.spread(self.expected, hour, day_ahead=self.day_ahead)
            known = None if afresh else self.models[hour].slopes
            self.models[hour] = stress(self.study, hour, self.decisions[hour], spread, known)

    def kept(self, hour: int) -> float:
        """The least share of its margin that a limit keeps. It is negative if one is broken at the expected errors."""
        model = self.models[hour]
        past = model.limits.at(self.decisions[hour], self.expected[hour]) - _KEPT
        return -np.inf if model.unsolved else float(1 - (past / np.maximum(model.margin, 1e-9)).max(initial=0))

    def lack(self, hour: int) -> float:
        """The price of what an hour gives up of its margins and limits."""
        model = self.models[hour]
        past = model.limits.at(self.decisions[hour], self.expected[hour])
        wide, deep = _tiers(past, model.margin)
        return float(_PER_MARGIN * (wide.clip(0) ** 2).sum() + _PER_TOLERANCE * deep.clip(0).sum())

    def step(self, last: int = HOURS, *, saving: bool = True, reach: Floats | float = 1.0) -> None:
        """Move the hours from `first` up to `last` to the best point of their models.

        Without `saving`, that is the nearest point that mends them. `reach` is the share of its range by which a
        decision may move, for each hour.
        """
        hours, objective = slice(self.first, last), self.objective
        centre, curvature = self.decisions[hours], objective.curvature[hours]
        gradient = objective.gradient[hours] + np.einsum("tab,tb->ta", curvature, centre - objective.centre[hours])
        far = (np.reshape(reach, (-1, 1)) * np.ptp(self.bounds, axis=0))[hours]
        for _ in range(_MOST_CUTS):
            low, high = (np.clip(way * far, *(self.bounds[:, hours] - centre)).ravel() for way in (-1, 1))
            try:
                step = minimise(saving * gradient.ravel(), curvature, low, high, self._rows(last))
            except ArithmeticError:  # the plan stands, and the AC check says what it is worth
                return
            decisions = self.decisions.copy()
            decisions[hours] += step.reshape(centre.shape)
            self.ties, before = add_vehicle_rows(self.study, self.ties, decisions * self.counted), self.ties
            if self.ties is before:
                break
        self.decisions = decisions

    def mend(self, hours: Sequence[int], most_steps: int) -> None:
        """Correct the plan until these hours, freshly modelled, keep their margins, or no step brings them nearer."""
        reach, hours = np.ones(HOURS), list(hours)
        self._rescue(hours)
        for _ in range(most_steps):
            if min(map(self.kept, hours)) >= KEPT_SHARE:
                return
            start, models, before = self.decisions, list(self.models), self.lacks(hours)
            if len(hours) == 1 and self.study.levers:  # the units can nearly always mend an hour on their own
                self.step(hours[0] + 1, saving=False, reach=reach)
            if min(map(self.kept, hours)) < KEPT_SHARE:
                self.decisions = start
                self.step(saving=False, reach=reach)
            if (promised := self.lacks(hours)).sum() > 0.9 * before.sum():
                self.decisions = start
                return
            moved = self.moved_from(start)
            self.look([hour for hour in hours if moved[hour] > 1e-9])
            after = self.lacks(hours)
            misled = np.array(hours)[after > 0.5 * (before + promised) + 0.1]
            reach[misled] = moved[misled] / 2
            if after.sum() >= before.sum():
                self.decisions, self.models, models = start, models, self.models
            for hour in hours:
                if self.models[hour] is not models[hour]:
                    self.learn(hour, models[hour])

    def optimise(self, steps: int) -> None:
        """Lower the whole day's total in ever shorter steps, then mend what they have left."""
        hours = range(HOURS)
        self._rescue(hours)
        for reach in np.geomspace(0.4, 0.02, steps):
            start, models = self.decisions, list(self.models)
            self.step(reach=reach)
            for _ in range(3):
                self.look(hours, afresh=True)
                if sum(each.unsolved for each in self.models) <= sum(each.unsolved for each in models):
                    break
                self.decisions = (start + self.decisions) / 2
            else:
                self.look(hours)
            for hour in hours:
                self.learn(hour, models[hour])
            self.objective = Objective.around(self.study, self.decisions)
        self.look(hours)
        self.mend(hours, steps)

    def learn(self, hour: int, other: HourModel) -> None:
        """Keep what another model of the hour knew."""
        self.models[hour] = self.models[hour].with_rows_of(other, self.decisions[hour], self.expected[hour])

    def moved_from(self, start: Floats) -> Floats:
        """In each hour, the largest share of its range by which a decision has moved."""
        return (np.abs(self.decisions - start) / np.maximum(np.ptp(self.bounds, axis=0), 1e-9)).max(axis=1)

    def lacks(self, hours: Sequence[int]) -> Floats:
        """Each hour's `lack`. A state with no solution outweighs all else."""
        return np.array([self.lack(hour) + 1e9 * self.models[hour].unsolved for hour in hours])

    def _rescue(self, hours: Sequence[int]) -> None:
        """A state with no solution has no rows. Less charging and higher set-points may give it one to start from."""
        count, voltages = len(self.study.aggregators), self.study.lever_columns[1]
        for hour in (hour for hour in hours if self.models[hour].unsolved):
            start, best = self.decisions, (self.decisions, self.models[hour])
            safe = start.copy()
            safe[hour, voltages] = self.bounds[1, hour, voltages]
            if not self.day_ahead:  # later hours make the energy up
                safe[hour, :count] = self.bounds[0, hour, :count]
            for share in (0.25, 0.5, 1.0):
                self.decisions = start + share * (safe - start)
                self.look([hour], afresh=True)
                if self.models[hour].unsolved < best[1].unsolved:
                    best = self.decisions, self.models[hour]
                if not best[1].unsolved:
                    break
            self.decisions, self.models[hour] = best

    def _rows(self, last: int) -> SoftRows:
        """Every row, in the steps of the hours from `first` up to `last`."""
        study, first, (_, width) = self.study, self.first, self.decisions.shape
        hours, parts = range(first, last), []

        def add(
            value: Floats, slope: sparse.csr_array, linear: Floats | float, quadratic: float, likely: ArrayLike
        ) -> None:
            parts.append((value, slope, *(np.broadcast_to(each, len(value)) for each in (linear, quadratic, likely))))

        def stacked(hour: np.ndarray, slopes: Floats) -> sparse.csr_array:
            """Each row's slopes begin at its hour's first column. Any outside these hours are left out."""
            column = (hour[:, None] - first) * width + np.arange(slopes.shape[1])
            inside = (column >= 0) & (column < len(hours) * width) & (slopes != 0)
            starts = np.append(0, inside.sum(axis=1).cumsum())
            return sparse.csr_array((slopes[inside], column[inside], starts), shape=(len(hour), len(hours) * width))

        def gathered(each: list[Linear]) -> tuple[Floats, np.ndarray, Floats]:
            values = [rows.at(self.decisions[t], self.expected[t]) for t, rows in zip(hours, each, strict=True)]
            hour = np.repeat(hours, [len(rows) for rows in values])
            return np.concatenate(values), hour, np.vstack([rows.per_decision for rows in each])

        past, hour, slopes = gathered([self.models[t].limits for t in hours])
        margin = np.concatenate([self.models[t].margin for t in hours])
        (wide, deep), thin = _tiers(past, margin), margin < _THIN
        add(wide[~thin], stacked(hour[~thin], slopes[~thin] / margin[~thin, None]), 0.0, _PER_MARGIN, True)
        add(deep, stacked(hour, slopes), _PER_TOLERANCE, 0.0, thin | (wide > 0.7))

        if np.ptp(self.bounds[:, :, study.lever_columns[0]], axis=0).any():  # set outputs are to meet the load
            slack, hour, slopes = gathered([self.models[t].slack for t in hours])
            for sign in (1, -1):
                add(sign * slack, stacked(hour, sign * slopes), _PER_TOLERANCE, 0.0, True)

        if study.generation is not None:
            units, on, near = study.generation.units, running(study), range(max(first - 1, 0), min(last + 1, HOURS))
            p_mw, slopes = (np.array(each) for each in zip(*map(self.outputs, near), strict=True))
            on = on[near.start : near.stop] & units.scheduled & np.isfinite(units.ramp_mw_per_h)
            at, unit = np.nonzero(on[1:] & on[:-1])
            change, ramp = (p_mw[1:] - p_mw[:-1])[at, unit], units.ramp_mw_per_h[unit]
            slopes = np.hstack([-slopes[at, unit], slopes[at + 1, unit]])
            for sign in (1, -1):
                rows = stacked(near.start + at, sign * slopes)
                add(sign * change - ramp, rows, _PER_MW, 0.0, sign * change > 0.5 * ramp)

        ties = self.ties
        gap = ties.gap_mwh(self.decisions * self.counted)
        slopes = sparse.csr_array((ties.member * self.counted)[:, first:last].reshape(len(ties), -1))
        price = _PER_MW if self.day_ahead else _PER_ENERGY / ties.energy_mwh[ties.equal].sum()
        add(gap, slopes, np.where(ties.equal, price, _PER_MW), 0.0, ties.equal | (gap > -0.05 * ties.energy_mwh))
        add(-gap[ties.equal], -slopes[np.flatnonzero(ties.equal)], price, 0.0, True)
        value, slope, *rest = zip(*parts, strict=True)
        return SoftRows(np.concatenate(value), sparse.vstack(slope, "csr"), *map(np.concatenate, rest))

    def outputs(self, hour: int) -> tuple[Floats, Floats]:
        """The outputs that ramps apply to, and their slopes: the set ones, or else those that the rule will give."""
        study, decisions = self.study, self.decisions[hour]
        if study.levers is None or not len(study.levers.output_unit):
            outputs = self.models[hour].outputs
            return outputs.at(decisions, self.expected[hour]), outputs.per_decision
        slopes = np.zeros((len(study.grid.unit_index), len(decisions)))
        slopes[:, study.lever_columns[0]] = np.arange(len(slopes))[:, None] == study.levers.output_unit
        return slopes @ decisions, slopes


def _tiers(past: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """The share of each margin that is given up, and the excess of each limit itself."""
    thin = margin < _THIN
    return np.where(thin, 0, past / np.maximum(margin, _THIN)), np.where(thin, past, past - margin)
