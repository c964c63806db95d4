"""The declared problem without its network, as matrices. They are made once, and serve every hour of every day."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from evlab.dispatch import running, scheduled
from evlab.model.charging import declare_charging, require_energy
from evlab.model.formulation import require_coupling
from evlab.model.matrices import Matrices
from evlab.model.problem import Problem
from evlab.model.total import declare_total
from evlab.model.units import declare_dispatch, declare_fuel, declare_outputs, declare_setpoints, free_controls
from evlab.powerflow import Controls, power_flow
from evlab.quantities import Floats, Ints
from evlab.solvers.energy import EnergyRows, energy_rows
from evlab.study import Study


class Declared(NamedTuple):
    """One constraint of the declaration: `matrix @ x + offset <= 0`, or `== 0`."""

    matrix: sparse.csr_array
    offset: Floats
    equal: bool


@dataclass(frozen=True, eq=False)
class DispatchModel:
    """The day's variables as one vector x, each in its own unit, with their rows and their terms of the total (1)."""

    start: Floats
    low: Floats
    high: Floats
    size: Floats  # each variable's usual size
    hour: Ints  # and the hour that it belongs to
    free: Controls  # the outputs and set-points that are control variables
    controls: Ints  # (hours, controls) positions in x: the charging, and then those
    outputs: Ints  # (hours, units) positions in x; no columns without a [generation] table
    constraints: dict[str, Declared]
    hessian: sparse.csr_array  # the deviation and the cost have the gradient `hessian @ x + gradient`
    gradient: Floats
    energy: EnergyRows  # the sums of charging behind the constraints "energy" and "vehicles"

    @classmethod
    def of(cls, study: Study, schedule_mw: Floats) -> "DispatchModel":
        """Starting from a schedule and the study's plan for the units. The study's scales must be fixed."""
        problem = Problem(replace(study, weights=(0, 0, study.weights[2])))  # voltage and losses need the network
        declare_charging(problem, schedule_mw)
        if study.generation:
            _declare_units(problem, schedule_mw)
        require_coupling(problem, energy := energy_rows(study))
        declare_total(problem)

        form, blocks = Matrices(problem), problem.variables.values()
        free = Controls(*free_controls(study)[:2])  # batteries and curtailment keep to the day-ahead optimum
        size = np.concatenate([np.full(len(block.low), block.scale) for block in blocks])
        hour = np.concatenate([np.resize(problem.hours, len(block.low)) for block in blocks])

        def positions(name: str) -> Ints:
            return np.arange(len(size))[form.span.get(name, slice(0))].reshape(len(problem.hours), -1, order="F")

        outputs, setpoints = positions("output_mw"), positions("setpoint_pu")
        held = np.nonzero(free.buses[:, None] == study.grid.held_bus)[1]
        controls = np.hstack([positions("charging_mw"), outputs[:, free.units], setpoints[:, held]])

        quadratic = form.linear(ca.gradient(sum(problem.terms.values(), ca.MX(0)), ca.vertcat(*form.symbols)))
        assert quadratic is not None
        per_unit = sparse.diags_array(1 / size)
        hessian, gradient = per_unit @ quadratic[0] @ per_unit, quadratic[1] / size
        start, low, high = size * form.start, size * form.low, size * form.high
        return cls(start, low, high, size, hour, free, controls, outputs, _rows(form, size), hessian, gradient, energy)

    def with_energy(self, study: Study, energy: EnergyRows) -> "DispatchModel":
        """The model with more limits on what the vehicles can draw. Only the charging is declared again."""
        problem = Problem(study)
        declare_charging(problem, study.forecast_mw)
        require_energy(problem, energy)
        return replace(self, constraints=self.constraints | _rows(Matrices(problem), self.size), energy=energy)


def _declare_units(problem: Problem, schedule_mw: Floats) -> None:
    """Outputs that follow a dispatch rule are variables too. The linearised network says what each one gives."""
    study, day = problem.study, power_flow(problem.study, schedule_mw)
    if study.generators.redispatch:
        declare_dispatch(problem, day)
    else:
        most_mw = np.where(running(study) & scheduled(study), np.inf, 0)
        declare_outputs(problem, ca.DM(1.0 * running(study)), -most_mw, most_mw, day.p_mw)
    declare_setpoints(problem)
    if study.generators.cost_weight:
        declare_fuel(problem, study.generators.units.costs)


def _rows(form: Matrices, size: Floats) -> dict[str, Declared]:
    """Each constraint in terms of x, of which the form's own variables are the first."""
    rows = form.rows()
    matrix = rows.matrix @ sparse.diags_array(1 / size[: form.size], shape=(form.size, len(size)))
    return {name: Declared(matrix[at], rows.offset[at], bool(rows.equal[at].all())) for name, at in rows.span.items()}
