from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import evlab
from evlab.risk import assess, assessment
from tests.generation.cases import write_study


@pytest.fixture(scope="session")
def secure_mw(reference):
    return evlab.solve(reference).schedule_mw


@pytest.fixture(scope="session")
def few(reference):
    """The reference study with only the three outages that matter most, which makes a day ten times cheaper."""
    names = reference.grid.branch_names
    return replace(reference, listed_outages=tuple(names.index(name) for name in ("2-3", "15-16", "26-27")))


@pytest.fixture
def run(few, monkeypatch):
    """Assess two schedules, two days to a task, with a blank page for a report: the figures are slow."""
    monkeypatch.setattr(assessment, "_TASK", 2 * 24 * 4 * 39 * 2)
    monkeypatch.setattr("evlab.risk.report._page", lambda risk, summary: "")

    def run(folder, days=20, study=few, **options):
        schedules = {"forecast": few.forecast_mw, "least": np.array(few.min_mw)}
        return assess(study, days, folder=folder, **{"schedules": schedules, "seed": 1} | options)

    return run


@pytest.fixture
def files():
    return lambda folder: {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="session")
def plate(tmp_path_factory):
    """Three units on one bus, with ramps, and errors in load and charging. Its answers can be found by hand."""
    table = "unit,ramp_mw_per_h\n1,45\n1#2,60\n1#3,60\n"
    risks = "[uncertainty]\nload = 0.03\nday_ahead_risk = 0.1\noperating_risk = 0.01\n"
    weights = "weights = [0, 0, 0.01]\ncost_weight = 1"
    folder = tmp_path_factory.mktemp("plate")
    write_study(folder, "redispatch = true", table, charging_mw=(10, 5, 15), objective=weights, more=risks)
    return folder
