"""Contingencies as feasibility cuts (15): one limit after one outage, linearised in the decisions of its hour."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from evlab.model.problem import Problem, constant, incidence
from evlab.model.units import free_controls
from evlab.quantities import Bools, Complexes, Floats, Ints


class Cuts(NamedTuple):
    """A row per limit, as `value + slope @ (decisions - centre)`, in tolerances (see `evlab.limits`).

    A branch's loading is a complex number, whose size may not pass `radius`. That is still convex, and it stays true
    over far longer steps than a plane does. Any other limit has a radius of 0, and its real value may not pass 0.
    """

    hour: Ints  # (cuts,)
    outage: Ints
    limit: Ints
    value: Complexes
    slope: Complexes  # (cuts, decisions) charging, then the study's `free_controls`
    centre: Floats
    radius: Floats
    tolerance: Floats  # 1, or more for a cut that matters less

    @classmethod
    def none(cls, decisions: int) -> "Cuts":
        """No cuts."""
        whole, real, wide = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, decisions))
        return cls(whole, whole, whole, real.astype(complex), wide.astype(complex), wide, real, real)

    def excess(self, decisions: Floats) -> Floats:
        """How far each cut is passed by its own row of `decisions`."""
        values = self.value + (self.slope * (decisions - self.centre)).sum(axis=1)
        return np.where(self.radius > 0, np.abs(values) - self.radius, values.real)

    def only(self, keep: Bools | Ints) -> "Cuts":
        """The cuts that `keep` marks."""
        return Cuts._make(field[keep] for field in self)


def declare_cuts(problem: Problem, cuts: Cuts) -> None:
    """Keep every cut. They belong to the problem's hours."""
    if not len(cuts.hour):
        return
    (units, buses, _), held, steps = free_controls(problem.study), problem.study.grid.held_bus, len(problem.hours)
    outputs = problem.unit_mw @ incidence(units, problem.unit_mw.shape[1]).T
    setpoints = problem.setpoint_pu @ incidence(pd.Index(held).get_indexer(buses), len(held)).T
    decisions = ca.vec(ca.horzcat(problem.drawn_mw, outputs, setpoints, problem.resource_mw))
    step = np.searchsorted(problem.hours, cuts.hour)

    def linear(rows: Bools, value: Floats, slope: Floats) -> ca.MX:
        row, column = np.nonzero(slope[rows])
        entries = slope[rows][row, column], (row, step[rows][row] + steps * column)
        offset = (value - (slope * cuts.centre).sum(axis=1))[rows]
        return offset + constant(sparse.coo_array(entries, (rows.sum(), decisions.numel()))) @ decisions

    if (planes := cuts.radius == 0).any():
        excess = linear(planes, cuts.value.real, cuts.slope.real)
        problem.require(excess <= 0, "cut", tolerance=cuts.tolerance[planes])  # (15)
    if (circles := ~planes).any():
        radius = np.where(circles, cuts.radius, 1.0)
        value, slope = cuts.value / radius, cuts.slope / radius[:, None]
        parts = ca.horzcat(linear(circles, value.real, slope.real), linear(circles, value.imag, slope.imag))
        # As variables of their own, the two parts keep the second derivatives sparse.
        loading = problem.variable("loading", -np.inf, np.inf, *problem.at_start(parts))
        problem.equate(loading, parts, "loading")
        tolerance = (2 * cuts.tolerance / radius)[circles]
        problem.require(ca.sum2(loading**2) <= 1, "loading cut", tolerance=tolerance)  # (15)
