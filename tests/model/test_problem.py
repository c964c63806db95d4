"""The declaration's rows, beside the same rules worked out in NumPy."""

import casadi as ca
import numpy as np
import pytest

import evlab
from evlab.model.charging import declare_charging, require_energy
from evlab.model.matrices import Matrices
from evlab.model.problem import Problem, flat
from evlab.model.units import declare_fuel, declare_outputs, require_ramps, require_reserve
from evlab.solvers.energy import energy_rows
from tests.generation.cases import SHAPE, small_study

RAMPS = "unit,ramp_mw_per_h\n1,30\n1#2,15\n"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return small_study(
        tmp_path_factory.mktemp("study"), "redispatch = true\nreserve = 0.2", RAMPS, charging_mw=(10, 0, 40)
    )


def declared(study, on):
    problem = Problem(study)
    declare_charging(problem, study.forecast_mw)
    declare_outputs(problem, ca.DM(1.0 * on), on * study.grid.min_p_mw, on * study.grid.max_p_mw, np.zeros(on.shape))
    require_energy(problem, energy_rows(study))
    require_ramps(problem)
    require_reserve(problem)
    return problem


@pytest.mark.parametrize("seed", range(5))
def test_the_rows_say_what_the_rules_do(study, seed):
    rng = np.random.default_rng(seed)
    on = rng.random((24, 3)) < 0.7
    form = Matrices(declared(study, on))
    x = rng.uniform(form.low.clip(-1), form.high.clip(max=2))
    rows, p_mw, charging_mw = form.rows(), form.values("output_mw", x), form.values("charging_mw", x)[:, 0]
    excess = {name: (rows.matrix @ x + rows.offset)[at] for name, at in rows.span.items()}

    too_fast = (np.abs(np.diff(p_mw, axis=0)) > [30, 15, np.inf]) & on[1:] & on[:-1]
    assert (
        too_fast.any()
        and (np.maximum(excess["ramp up"], excess["ramp down"]) > 0).tolist() == flat(too_fast[:, :2]).tolist()
    )
    assert excess["reserve"] == pytest.approx(1.2 * (200 * np.array(SHAPE) + charging_mw) - on @ [150, 100, 50])
    assert excess["energy"] == pytest.approx(charging_mw.sum() - 240)


def test_a_row_that_the_bounds_keep_is_not_needed(study):
    problem = declared(study, np.ones((24, 3), bool))
    problem.require(problem.charging_mw[:3] <= np.array([39, 40, 41]), "mine")
    form = Matrices(problem)
    rows = form.rows()
    assert form.can_be_passed(rows)[rows.span["mine"]].tolist() == [True, False, False]


def test_fuel_is_the_dearest_piece(study):
    problem = declared(study, np.ones((24, 3), bool))
    declare_fuel(problem, [np.array([[0, 10, 0], [-500, 20, 0.0]]), np.array([[5, 1, 0.5]]), np.array([[7, 0, 0.0]])])
    form = Matrices(problem)
    rows = form.rows()
    least_usd = (rows.matrix @ form.start + rows.offset)[rows.span["fuel"]].reshape(2, 24)
    assert least_usd[:, 0] == pytest.approx([200, -100])  # each unit starts from its minimum: 20, 20 and 10 MW
    assert problem.at_start(problem.fuel_usd)[0][0] == pytest.approx(5 + 20 + 200 + 7)


@pytest.mark.parametrize("condition", [True, np.ones(3) > 0, [1, 2], "x <= 1"], ids=str)
def test_what_is_no_comparison_is_refused(study, condition):
    with pytest.raises(evlab.InputError, match="extra 1 is not one comparison"):
        Problem(study).require(condition)


def test_an_expression_alone_is_no_constraint_and_a_name_is_used_once(study):
    problem = declared(study, np.ones((24, 3), bool))
    with pytest.raises(evlab.InputError, match="not one comparison"):
        problem.require(problem.charging_mw - 3)
    with pytest.raises(evlab.InputError, match="already has a constraint named 'reserve'"):
        problem.require(problem.charging_mw <= 3, "reserve")
