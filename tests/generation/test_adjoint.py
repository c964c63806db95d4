from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.generation.adjoint import flow_by_rows
from evlab.generation.levers import with_levers
from evlab.generation.settling import first_decisions
from evlab.grid import INTACT
from evlab.limits import excess, excess_slopes
from evlab.powerflow import power_flow
from evlab.study import UnitPlan


@pytest.fixture(scope="module")
def states():
    """A unit is off, some are at Q limits, and the outages are of branches and of a unit."""
    study = evlab.load_study("committed")
    on = np.ones((24, len(study.grid.unit_index)), bool)
    on[:5, 4] = False
    study = with_levers(replace(study, plan=UnitPlan(on), unit_outages=(7,)))
    hour, outage = np.array([2, 2, 12, 18, 3]), np.array([INTACT, *study.outages[2:5], study.outages[-1]])
    return study, first_decisions(study)[hour], hour, outage


def every_slope(study, flow):
    state, limit = np.nonzero(excess(study, flow) > -1e11)
    return state, limit, excess_slopes(study, flow, state, limit)


def test_rows_equal_columns(states):
    by_rows, by_columns = flow_by_rows(*states), power_flow(*states, sensitivities=True)
    assert by_rows.solved.all() and by_rows.at_q_limit.any()
    assert every_slope(states[0], by_rows)[2] == pytest.approx(every_slope(states[0], by_columns)[2], abs=1e-6)
    assert by_rows.first(2).per_mw.losses_mw == pytest.approx(by_columns.first(2).per_mw.losses_mw)


@pytest.mark.parametrize(
    ("column", "step"), [(1, 0.01), (5, 0.01), (-2, 1e-6)], ids=["charging", "output", "set-point"]
)
def test_rows_equal_a_finite_difference(states, column, step):
    study, decisions, *rest = states
    state, limit, slopes = every_slope(study, flow_by_rows(*states))
    nudge = step * np.eye(decisions.shape[1])[column]
    up, down = (excess(study, power_flow(study, decisions + way * nudge, *rest))[state, limit] for way in (1, -1))
    assert slopes[:, column] == pytest.approx(
        (up - down) / (2 * step), rel=1e-2, abs=2e-3 * np.abs(slopes[:, column]).max()
    )
