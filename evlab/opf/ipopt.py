"""Give a `Problem` to IPOPT. A row that has a tolerance may be passed, at a price, so there is always an answer."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.model.matrices import Matrices, spans
from evlab.model.problem import Problem
from evlab.model.total import usual_total
from evlab.opf.derivatives import functions
from evlab.quantities import Floats
from evlab.solvers.optimise import Options

FIRST_PRICE = 1e-4  # for passing a limit by one tolerance, as a share of the total: about what keeping one costs at most
_SIZE = 1e4  # the total is multiplied by this, which makes its slopes per unit about 1
_BREACH = float(
    os.environ.get("BR", 3e-3)
)  # the price of `Problem.breach`. A higher one would trap IPOPT at the Q limits that it starts on
_STEEPEST = 1e-2  # beyond this price for a tolerance, the total is made smaller instead
_SAY_EVERY_S = 5.0
_SETTINGS = {
    "print_level": int(os.environ.get("PL", 0)),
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
} | eval(os.environ.get("IP", "{}"))


@dataclass(frozen=True, eq=False)
class Solution:
    """Where IPOPT ended."""

    form: Matrices
    x: Floats
    ending: str  # in IPOPT's words
    steps: int
    seconds: float
    price: float  # of a tolerance, in the total
    terms: dict[str, float]  # of the total
    passed: dict[str, Floats]  # for each constraint, by how many tolerances each row is passed
    multiplier: dict[str, Floats]  # and what the total would gain from one unit more of its excess

    @property
    def converged(self) -> bool:
        return self.ending in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def __getitem__(self, name: str) -> Floats:
        return self.form.values(name, self.x)


def minimise(problem: Problem, price: float, options: Options, size: float | None = None, warm: bool = False) -> Solution:
    """Minimise the total over its usual `size`, plus `price` for each tolerance by which a row is passed."""
    size = size or usual_total(problem.study)
    weight, began = _SIZE / max(1.0, price / _STEEPEST), monotonic()
    form = Matrices(problem)
    rows = form.rows()
    curved = {name: each for name, each in problem.constraints.items() if name not in rows.span}
    bent = ca.vertcat(ca.MX(0, 1), *(ca.vec(each.excess) for each in curved.values()))
    span = spans([*rows.span, *curved], [len(problem.constraints[name].tolerance) for name in (*rows.span, *curved)])
    tolerance = np.concatenate([problem.constraints[name].tolerance for name in span])
    equal = np.concatenate([np.full(at.stop - at.start, problem.constraints[name].equal) for name, at in span.items()])

    # Rows that the bounds keep are left out, and the others are scaled to slopes of about 1.
    needed = np.flatnonzero(form.can_be_passed(rows))
    kept = np.append(needed, len(rows.offset) + np.arange(bent.numel()))
    norm = abs(rows.matrix[needed]).max(axis=1).toarray().ravel() if len(needed) else np.zeros(0)
    norm = np.append(np.where(norm > 0, norm, 1.0), np.ones(bent.numel()))
    matrix = sparse.diags_array(1 / norm[: len(needed)]) @ rows.matrix[needed]
    most = -np.append(rows.offset[needed], np.zeros(bent.numel())) / norm

    soft = np.flatnonzero(tolerance[kept] > 0)
    row = np.append(soft, soft[equal[kept][soft]])
    signs = np.where(np.arange(len(row)) < len(soft), -1.0, 1.0)
    slacks = sparse.csr_array((signs, (row, np.arange(len(row)))), (len(kept), len(row)))
    per_slack = (norm / np.maximum(tolerance[kept], 1e-300).clip(1e-30))[row]

    terms = ca.vertcat(ca.MX(0, 1), *problem.terms.values())
    total = weight * ca.sum1(terms) / size + _SIZE * _BREACH * problem.breach
    nlp, derivatives, z_of = functions(form, total, matrix, bent, slacks, ca.DM(weight * price * per_slack))
    with _watching(options.deadline, options.progress) as watcher:
        settings = {
            "ipopt": _SETTINGS | (eval(os.environ.get("WARM","{}")) if warm else {}),
            "print_time": bool(os.environ.get("PL")),
            "iteration_callback": watcher,
            "show_eval_warnings": False,
        }
        settings |= {"no_nlp_grad": True, "calc_lam_p": False}
        t = monotonic()
        solver = ca.nlpsol("solver", "ipopt", nlp, settings | derivatives)
        found = solver(
            x0=np.append(form.start, np.zeros(len(row))),
            lbx=np.append(form.low, np.zeros(len(row))),
            ubx=np.append(form.high, np.full(len(row), np.inf)),
            lbg=np.where(equal[kept], most, -np.inf),
            ubg=most,
        )
    x, s = np.split(found["x"].full().ravel(), [len(form.low)])
    x = x.clip(form.low, form.high)
    passed, multiplier = np.zeros((2, len(tolerance)))
    np.add.at(passed, kept[row], s * per_slack)
    multiplier[kept] = found["lam_g"].full().ravel() / norm * size / weight
    stats = solver.stats()
    if os.environ.get("V")=="2":
        print(
            f"      ipopt {len(x)} vars {len(kept)} rows {stats['iter_count']} it {monotonic() - t:.2f}s {stats['return_status']}",
            {
                k: round(float(passed[at].max(initial=0)), 2)
                for k, at in span.items()
                if passed[at].max(initial=0) > 0.02
            },
        )
    return Solution(
        form,
        x,
        stats["return_status"],
        stats["iter_count"],
        monotonic() - began,
        price * size,
        dict(
            zip(
                problem.terms,
                ca.Function("terms", [ca.vertcat(*form.symbols)], [terms])(z_of(found["x"])).full().ravel().tolist(),
                strict=True,
            )
        ),
        *({name: each[at] for name, at in span.items()} for each in (passed, multiplier)),
    )


class _Watcher(ca.Callback):
    """IPOPT calls this after each step, and stops if it answers 1."""

    def __init__(self, deadline: float, say: Callable[[str], None]) -> None:
        super().__init__()
        self.deadline, self.say, self.steps, self.said_at = deadline, say, 0, monotonic()
        self.error: BaseException | None = None
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, number: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self.steps += 1
        if monotonic() > self.said_at + _SAY_EVERY_S:
            self.said_at = monotonic()
            try:
                self.say(f"IPOPT has taken {self.steps} steps")
            except BaseException as error:
                self.error = error
        return [int(self.error is not None or monotonic() > self.deadline)]


@contextmanager
def _watching(deadline: float, say: Callable[[str], None]) -> Iterator[_Watcher]:
    """CasADi would swallow a KeyboardInterrupt, so Ctrl-C only asks IPOPT to stop, and is raised once it has."""
    watcher, usual = _Watcher(deadline, say), signal.getsignal(signal.SIGINT)

    def hear(number: int, frame: Any) -> None:
        try:
            usual(number, frame)  # type: ignore[misc,operator]
        except BaseException as error:
            watcher.error = error

    if listening := callable(usual) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, hear)
    try:
        yield watcher
    finally:
        if listening:
            signal.signal(signal.SIGINT, usual)
    if watcher.error is not None:
        raise watcher.error
