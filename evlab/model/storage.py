"""Batteries, and the model of a store that they share with vehicles that discharge.

A store may not charge and discharge at once. That is not convex, so it is left out here, and the method bars one of
the two in any step where an answer has both (see `opf.coupling`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from evlab.dispatch import resource_mw
from evlab.errors import InputError
from evlab.horizon import Horizon
from evlab.model.problem import Problem, incidence, pick
from evlab.quantities import Floats, Ints
from evlab.resource import Resource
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
        stored_mwh = horizon.step_h * np.cumsum(gain_mw(-given_mw, self.efficiency))
        return {"p_mw": 0.0 - given_mw, "stored_mwh": stored_mwh - stored_mwh.min()}


class Stores(NamedTuple):
    """Any number of stores, with a row for each step in which one is connected."""

    step: Ints
    owner: Ints  # the resource or the cohort
    previous: Ints  # the row that it takes its energy from; -1 where it starts from 0
    power_mw: Floats  # the most, either way
    least_mwh: Floats  # at the step's end
    most_mwh: Floats
    efficiency: Floats
    size_mw: Floats  # the unit of its variables


def gain_mw(drawn_mw: Floats, efficiency: Floats | float) -> Floats:
    """The rate at which a store's energy rises, when it draws this power from the grid."""
    return np.minimum(drawn_mw * efficiency, drawn_mw / efficiency)


def declare_stores(problem: Problem, name: str, stores: Stores, start_mw: Floats, start_mwh: Floats) -> ca.MX:
    """Returns the MW that each row draws from the grid."""
    size, efficiency, most = stores.size_mw, stores.efficiency, stores.power_mw / stores.size_mw
    charge = problem.variable(f"{name} charge", 0, most, start_mw / size)
    discharge = problem.variable(f"{name} discharge", 0, most, -start_mw / size)
    energy = problem.variable(f"{name} energy", stores.least_mwh / size, stores.most_mwh / size, start_mwh / size)

    before = incidence(stores.previous.clip(0), len(size)) @ energy * (1.0 * (stores.previous >= 0))
    gain = charge * efficiency - discharge / efficiency
    problem.equate(energy, before + problem.study.horizon.step_h * gain, f"{name} energy")
    return (charge - discharge) * size


def one_way_mw(stores: Stores, energy: Floats, step_h: float) -> Floats:
    """What each row draws if it reaches these values of its variable "energy" by only charging or only discharging."""
    gain = stores.size_mw * (energy - np.where(stores.previous >= 0, energy[stores.previous], 0)) / step_h
    return np.maximum(gain * stores.efficiency, gain / stores.efficiency).clip(-stores.power_mw, stores.power_mw)


def batteries(study: Study) -> Stores:
    """The study's, each with a row for every step."""
    owners = [at for at, each in enumerate(study.resources) if isinstance(each, Storage)]
    sizes = [(each.power_mw, each.energy_mwh, each.efficiency) for each in study.resources if isinstance(each, Storage)]
    steps = study.horizon.steps
    power_mw, energy_mwh, efficiency = np.repeat(np.reshape(sizes, (-1, 3)), steps, axis=0).T
    rows = np.arange(len(power_mw)).reshape(-1, steps)
    places = rows.ravel() % steps, np.repeat(np.array(owners, np.int64), steps), np.roll(rows, 1, axis=1).ravel()
    return Stores(*places, power_mw, 0 * energy_mwh, energy_mwh, efficiency, power_mw)


def declare_batteries(problem: Problem) -> None:
    """Tie each battery's power to its energy."""
    study, stores = problem.study, batteries(problem.study)
    if len(stores.step):
        start_mw = -resource_mw(study)[stores.step, stores.owner]
        gained_mwh = study.horizon.step_h * gain_mw(start_mw, stores.efficiency).reshape(-1, study.horizon.steps)
        start_mwh = gained_mwh.cumsum(axis=1) - gained_mwh.cumsum(axis=1).min(axis=1, keepdims=True)
        drawn_mw = declare_stores(problem, "battery", stores, start_mw, start_mwh.ravel())
        problem.equate(-drawn_mw, pick(problem.resource_mw, stores.step, stores.owner), "battery power")
