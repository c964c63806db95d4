"""Give a `Problem` to IPOPT. A row that has a tolerance may be passed, at a penalty, so there is always an answer."""

from dataclasses import dataclass
from time import monotonic

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.matrices import Matrices, spans
from evlab.model.problem import Problem
from evlab.model.total import usual_total
from evlab.objectives import farm_columns, scales
from evlab.opf.derivatives import Derivatives
from evlab.opf.interrupts import watching
from evlab.quantities import Floats
from evlab.solvers.optimise import Options
from evlab.study import Study

# Penalties are shares of the total's usual size.
FIRST_PENALTY = 1e-4  # for passing a limit by one tolerance. To keep a limit usually costs less
_COMPLEMENTARITY_PENALTY = 3e-3  # a higher one would trap IPOPT at the Q limits that it starts on
_SIZE = 1e4  # the total is scaled to this, which makes its slopes per unit about 1
_STEEPEST_PU = 1e-3  # a usual distance from 1 pu
_FLATTEST = 100  # tolerances: a row that the variables hardly move is not scaled up past this unit
_SETTINGS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
    "tol": 1e-6,
    "dual_inf_tol": 1e-2,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-6,
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 1e-9,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    # MUMPS's own analysis and scaling take longer than they save on matrices as sparse as a grid's.
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
# With thousands of linear rows and a flat optimum, MUMPS would delay most pivots. IPOPT raises this if it has to.
_WITH_COHORTS = {"mumps_pivtol": 1e-9}
# In a surplus, power that is lost in the lines need not be curtailed, so the total is concave in how the farms share
# the curtailment. IPOPT would take hundreds of steps to gain 0.1%, so it stops once five in a row gain little.
_WITH_CURTAILMENT = {
    "acceptable_iter": 5,
    "acceptable_obj_change_tol": 1e-4,
    "acceptable_tol": 1e3,
    "acceptable_constr_viol_tol": 1e-3,
    "acceptable_compl_inf_tol": 1e-2,
    "mumps_pivtol": 1e-9,
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}


@dataclass(frozen=True, eq=False)
class Solution:
    """Where IPOPT ended. `solution[name]` is a block of variables."""

    form: Matrices
    x: Floats
    ending: str  # in IPOPT's words
    steps: int
    seconds: float
    penalty: float  # what passing a row by one tolerance adds to the total
    terms: dict[str, float]  # of the total
    passed: dict[str, Floats]  # for each constraint, by how many tolerances each row is passed
    multiplier: dict[str, Floats]  # and what the total would gain if its excess rose by 1

    @property
    def converged(self) -> bool:
        """Whether it is a local optimum."""
        return self.ending in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def __getitem__(self, name: str) -> Floats:
        return self.form.values(name, self.x)


class _Rows:
    """The rows that IPOPT gets: the linear ones that can bind, scaled to slopes of 1, and then the others."""

    def __init__(self, form: Matrices) -> None:
        constraints, rows = form.problem.constraints, form.rows()
        names = [*rows.span, *(name for name in constraints if name not in rows.span)]
        self.span = spans(names, (len(constraints[name].tolerance) for name in names))
        self.curved = ca.vertcat(ca.MX(0, 1), *(ca.vec(constraints[name].excess) for name in names[len(rows.span) :]))
        tolerance = np.concatenate([constraints[name].tolerance for name in names])
        equal = np.concatenate([np.full(len(constraints[name].tolerance), constraints[name].equal) for name in names])

        needed, others = np.flatnonzero(form.can_be_passed(rows)), self.curved.numel()
        slope = abs(rows.matrix[needed]).max(axis=1).toarray().ravel()
        slope = np.maximum(slope, _FLATTEST * tolerance[needed])
        self.count, self.kept = len(tolerance), np.append(needed, len(rows.offset) + np.arange(others))
        self.unit = np.pad(np.where(slope > 0, slope, 1.0), (0, others), constant_values=1.0)
        self.linear = sparse.diags_array(1 / self.unit[: len(needed)]) @ rows.matrix[needed]
        self.most = -np.pad(rows.offset[needed], (0, others)) / self.unit
        self.least = np.where(equal[self.kept], self.most, -np.inf)

        # A row with a tolerance has a slack variable above it, and an equation has one below it too.
        above = np.flatnonzero(tolerance[self.kept] > 0)
        below = above[equal[self.kept][above]]
        self.slack_row, signs = np.append(above, below), np.repeat([-1.0, 1.0], [len(above), len(below)])
        self.slacks = sparse.csr_array((signs, (self.slack_row, np.arange(len(signs)))), (len(self.kept), len(signs)))
        self.per_slack = self.unit[self.slack_row] / tolerance[self.kept][self.slack_row]  # tolerances

    def by_name(self, row: np.ndarray, values: Floats) -> dict[str, Floats]:
        """Values of some of these rows, summed into those of each constraint."""
        every = np.bincount(self.kept[row], values, self.count).astype(float)
        return {name: every[at] for name, at in self.span.items()}


def _gentler(study: Study) -> float:
    """1, unless the forecast's voltages are so near 1 pu that (2), scaled by them, is too steep for IPOPT."""
    return min(1.0, scales(study)[0] / _STEEPEST_PU**2) if study.weights[0] else 1.0


def minimise(problem: Problem, penalty: float, options: Options, size: float | None = None) -> Solution:
    """Minimise the total over its usual `size`, plus `penalty` for each tolerance by which a row is passed."""
    began, form = monotonic(), Matrices(problem)
    rows, terms = _Rows(form), ca.vertcat(ca.MX(0, 1), *problem.terms.values())
    derivatives, none = Derivatives(form, len(rows.slack_row)), np.zeros(len(rows.slack_row))
    start, low, high = np.append(form.start, none), np.append(form.low, none), np.append(form.high, none + np.inf)

    # A user's term may be in any unit, and the forecast's voltages may be so near 1 pu that any others dwarf the rest.
    if size is None:
        size = float(np.fmax(usual_total(problem.study), abs(derivatives.value(terms, start).sum())))
    size /= _gentler(problem.study) * problem.study.horizon.size  # a step weighs the same however many there are
    weight = _SIZE * min(1.0, 100 * FIRST_PENALTY / penalty)  # a small total suits IPOPT better than a huge penalty
    total = weight * ca.sum1(terms) / size + _SIZE * _COMPLEMENTARITY_PENALTY * problem.complementarity
    nlp, functions = derivatives.for_ipopt(
        total, weight * penalty * rows.per_slack, rows.linear, rows.curved, rows.slacks
    )

    settings = _SETTINGS | (_WITH_COHORTS if "cohorts" in problem.constraints else {})
    settings |= _WITH_CURTAILMENT if farm_columns(problem.study).any() else {}
    with watching(options.deadline, options.progress) as watcher:
        solver = ca.nlpsol(
            "solver", "ipopt", nlp, {"ipopt": settings, "iteration_callback": watcher} | _QUIET | functions
        )
        found = solver(x0=start, lbx=low, ubx=high, lbg=rows.least, ubg=rows.most)

    x, slack = np.split(found["x"].full().ravel(), [len(form.low)])
    return Solution(
        form=form,
        x=x.clip(form.low, form.high),
        ending=solver.stats()["return_status"],
        steps=solver.stats()["iter_count"],
        seconds=monotonic() - began,
        penalty=penalty * size,
        terms=dict(zip(problem.terms, derivatives.value(terms, found["x"]).tolist(), strict=True)),
        passed=rows.by_name(rows.slack_row, slack * rows.per_slack),
        multiplier=rows.by_name(np.arange(len(rows.kept)), found["lam_g"].full().ravel() / rows.unit * size / weight),
    )
