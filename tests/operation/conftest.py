from dataclasses import replace

import pytest

import evlab
from evlab.operation import ControlRoom, plan_ahead
from tests.risk.conftest import few, plate  # noqa: F401


@pytest.fixture(scope="session")
def plan(plate):  # noqa: F811
    return plan_ahead(evlab.load_study(plate))


@pytest.fixture(scope="session")
def unsaturated_optimum(plate):  # noqa: F811
    """Without saturation each unit needs room for its own share of the errors, so margins show on one bus."""
    return evlab.solve(replace(evlab.load_study(plate), saturation=False))


@pytest.fixture(scope="session")
def unsaturated(unsaturated_optimum):
    return plan_ahead(unsaturated_optimum.study, unsaturated_optimum)


@pytest.fixture(scope="session")
def room(plan):
    return ControlRoom(plan)
