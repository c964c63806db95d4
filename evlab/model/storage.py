"""Batteries, and the model of a store that they share with vehicles that discharge.

A store may not charge and discharge at once. That is not convex, so it is left out here, and the method bars one of
the two in any step where an answer has both (see `opf.coupling`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import resource_mw
from evlab.errors import InputError
from evlab.horizon import Horizon
from evlab.model.problem import Problem, constant, flat, incidence
from evlab.quantities import Floats, Ints
from evlab.resource import Resource, drawn_for, gain_of
from evlab.study import Study


@dataclass(frozen=True)
class Storage(Resource):
    """A battery at unity power factor. It ends the horizon with the energy that it began with."""

    power_mw: float
    energy_mwh: float
    efficiency: float  # on the way in, and again on the way out

    def __post_init__(self) -> None:
        if not (0 < self.power_mw < np.inf and 0 < self.energy_mwh < np.inf and 0 < self.efficiency <= 1):
            raise InputError(f"{self}: give a power and an energy above 0, and an efficiency above 0 and at most 1.")

    def bounds_mw(self, idle_mw: Floats) -> tuple[Floats, Floats]:
        return idle_mw - self.power_mw, idle_mw + self.power_mw

    def columns(self, idle_mw: Floats, given_mw: Floats, horizon: Horizon) -> dict[str, Floats]:
        """Of the levels that these powers allow, the lowest: the battery is empty at some time."""
        stored_mwh = horizon.step_h * np.cumsum(gain_of(-given_mw, self.efficiency))
        return {"p_mw": 0.0 - given_mw, "stored_mwh": stored_mwh - stored_mwh.min()}


class Stores(NamedTuple):
    """Any number of stores. Each has a row for every period of constant power: a step, or a few of them."""

    side: Ints  # rows that have the same number here may not go opposite ways
    previous: Ints  # the row that it takes its energy from; -1 where it starts from 0
    length_h: Floats  # for which it is connected
    power_mw: Floats  # the most, either way
    least_mwh: Floats  # at the period's end
    most_mwh: Floats
    efficiency: Floats
    size_mw: Floats  # the unit of its variables
    in_plan: sparse.csr_array  # (steps x columns of the plan, rows) the share of each step that a row covers


def declare_stores(problem: Problem, name: str, stores: Stores, start_mw: Floats) -> ca.MX:
    """Returns the MW that the stores draw from the grid, in the shape of the plan `start_mw`."""
    size, efficiency, most = stores.size_mw, stores.efficiency, stores.power_mw / stores.size_mw
    start = problem.study.horizon.step_h * (stores.in_plan.T @ flat(start_mw)) / stores.length_h / size
    charge = problem.variable(f"{name} charge", 0, most, start)
    discharge = problem.variable(f"{name} discharge", 0, most, -start)
    energy = problem.variable(f"{name} energy", stores.least_mwh / size, stores.most_mwh / size, _levels(stores, start))

    before = incidence(stores.previous.clip(0), len(size)) @ energy * (1.0 * (stores.previous >= 0))
    gain = charge * efficiency - discharge / efficiency
    problem.equate(energy, before + gain * stores.length_h, f"{name} energy")
    return ca.reshape(constant(stores.in_plan) @ ((charge - discharge) * size), start_mw.shape)


def one_way_mw(stores: Stores, energy: Floats) -> Floats:
    """What each row draws if it reaches these values of its variable "energy" by only charging or only discharging."""
    gain = stores.size_mw * (energy - np.where(stores.previous >= 0, energy[stores.previous], 0)) / stores.length_h
    return drawn_for(gain, stores.efficiency).clip(-stores.power_mw, stores.power_mw)


def _levels(stores: Stores, drawn: Floats) -> Floats:
    """The energies that follow from each row's power. A store that wraps round is empty at some time."""
    first = np.flatnonzero(stores.previous != np.arange(len(drawn)) - 1)
    each = [gains.cumsum() for gains in np.split(stores.length_h * gain_of(drawn, stores.efficiency), first[first > 0])]
    return np.concatenate([own - own.min() for own in each] if (stores.previous >= 0).all() else each)


def battery_columns(study: Study) -> list[int]:
    """Their positions among the resources."""
    return [at for at, each in enumerate(study.resources) if isinstance(each, Storage)]


def batteries(study: Study) -> Stores:
    """The study's, each with a row for every step. The plan has a column for each."""
    sizes = [(each.power_mw, each.energy_mwh, each.efficiency) for each in study.resources if isinstance(each, Storage)]
    power_mw, energy_mwh, efficiency = np.repeat(np.reshape(sizes, (-1, 3)), study.horizon.steps, axis=0).T
    rows = np.arange(len(power_mw))
    previous = np.roll(rows.reshape(-1, study.horizon.steps), 1, axis=1).ravel()
    length_h, in_plan = np.full(len(rows), study.horizon.step_h), sparse.eye_array(len(rows), format="csr")
    return Stores(rows, previous, length_h, power_mw, 0 * energy_mwh, energy_mwh, efficiency, power_mw, in_plan)


def declare_batteries(problem: Problem) -> None:
    """Tie each battery's power to its energy."""
    if columns := battery_columns(problem.study):
        drawn_mw = declare_stores(problem, "battery", batteries(problem.study), -resource_mw(problem.study)[:, columns])
        problem.equate(-drawn_mw, problem.resource_mw[:, columns], "battery power")
