"""The declared network against the power flow, and its derivatives against finite differences."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy import sparse

import evlab
from evlab.model.formulation import declare_resources, declare_security
from evlab.model.matrices import Matrices
from evlab.model.problem import Problem
from evlab.objectives import with_scales
from evlab.opf.cuts import fresh_cuts
from evlab.opf.day import Day
from evlab.opf.derivatives import Derivatives
from evlab.opf.states import WholeStates, can_bind
from evlab.opf.violations import Infeasible
from evlab.security import unwaived
from evlab.study import UnitPlan


def day_on(folder, case, ratings, voltage_control="true"):
    """case14 has taps and a shunt, and case89pegase phase shifters."""
    (folder / "study.toml").write_text(
        f'[grid]\ncase = "{case}"\nratings = "{ratings}"\ndispatch = "case"\n[load]\nscale = 0.7\n'
        f'[[aggregator]]\nname = "EV"\nbus = {9 if case == "case14" else 88}\nvehicles = 3000\nq_over_p = 0.3\n'
        f"[generation]\nredispatch = true\nvoltage_control = {voltage_control}\n[objective]\ncost_weight = 1\n"
        "[security]\nunit_outages = true\n"
    )
    study = with_scales(evlab.load_study(folder))
    return Day(replace(study, plan=UnitPlan(np.ones((24, len(study.grid.unit_index)), bool))), study.forecast_mw)


def declared(day):
    whole = WholeStates([3, 18])
    whole.add([(18, day.study.outages[3]), (3, day.study.outages[-1])])
    problem, states = Problem(day.study, np.array([3, 18])), whole.at(day, Infeasible.none(day.study))
    states = replace(states, watched=can_bind(day.study, states.flow))
    declare_resources(problem, day.schedule_mw, states.flow.first(2))
    declare_security(problem, states)
    problem.require(problem.flow_mw[0, 0] * problem.vm_pu[1, 4] <= 3, "curved")
    problem.add_to_total(ca.sin(problem.losses_mw / 10))
    return Matrices(problem), states


@pytest.mark.parametrize(("case", "ratings"), [("case14", "current"), ("case89pegase", "mva")])
def test_a_power_flows_solution_solves_the_declared_equations(tmp_path, case, ratings):
    form, states = declared(day_on(tmp_path, case, ratings, "false"))
    problem, at = form.problem, Derivatives(form, 0)
    assert states.flow.solved.all()
    for name in ("active balance", "reactive balance", "set-point"):
        assert np.abs(at.value(problem.constraints[name].excess, form.start)).max() < 1e-6
    assert at.value(problem.losses_mw, form.start) == pytest.approx(states.flow.losses_mw[:2])

    grid = problem.study.grid
    state, branch = np.nonzero(states.watched[:, 2 * len(grid.bus_names) :][:, : len(grid.branch_names)])
    squared = 1 + np.maximum(*(at.value(problem.constraints[f"overload {end}"].excess, form.start) for end in (0, 1)))
    rating = np.where(state < 2, grid.normal_percent[branch], grid.emergency_percent[branch])
    assert np.sqrt(squared.clip(0)) * rating == pytest.approx(states.flow.loading_percent[state, branch], abs=1e-4)


def test_the_derivatives_are_finite_differences(tmp_path):
    form, _ = declared(day_on(tmp_path, "case14", "current"))
    problem, rows, rng = form.problem, form.rows(), np.random.default_rng(0)
    total, count = sum(problem.terms.values()) + problem.complementarity, len(rows.offset) + 1
    slacks = sparse.csr_array(([-1.0], ([2], [0])), (count, 1))
    _, given = Derivatives(form, 1).for_ipopt(
        total, np.array([7.0]), rows.matrix, problem.constraints["curved"].excess, slacks
    )
    x, way, multiplier = np.append(form.start, 0), 1e-6 * rng.normal(size=len(form.start) + 1), rng.normal(size=count)

    def first(x):
        (cost, gradient), (values, jacobian) = given["grad_f"](x, []), given["jac_g"](x, [])
        return float(cost), values.full().ravel(), gradient.full().ravel(), jacobian.sparse()

    (_, _, gradient, jacobian), up, down = first(x), first(x + way), first(x - way)
    assert (up[0] - down[0]) / 2 == pytest.approx(gradient @ way, rel=1e-5)
    assert (up[1] - down[1]) / 2 == pytest.approx(jacobian @ way, rel=1e-5, abs=1e-11)
    upper = given["hess_lag"](x, [], 2.0, multiplier).full()
    change = 2 * (up[2] - down[2]) + (up[3] - down[3]).T @ multiplier
    assert change / 2 == pytest.approx((upper + np.triu(upper, 1).T) @ way, rel=1e-4, abs=1e-9)


def test_a_cut_foresees_the_power_flow_nearby(tmp_path):
    day = day_on(tmp_path, "case89pegase", "mva")
    outage, limits = day.study.outages[3], Infeasible.none(day.study).limits.shape[1]
    cuts = fresh_cuts(day, {(18, outage): set(range(limits))})
    moved = Day(day.study, day.schedule_mw + 1.0)
    before, after = (unwaived(day.study, each.flow(np.array([18]), outage))[1][0, cuts.limit] for each in (day, moved))
    assert (cuts.radius > 0).any() and np.abs(after - before).max() > 1
    assert cuts.excess(moved.decisions[cuts.hour]) == pytest.approx(after, abs=0.02)
