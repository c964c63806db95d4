"""The problem for one commitment. Each line's own file has its constraints, with the paper's numbers."""

from evlab.model.charging import declare_charging, require_energy
from evlab.model.cuts import Cuts, declare_cuts
from evlab.model.loads import declare_loads
from evlab.model.network import declare_network
from evlab.model.problem import Problem
from evlab.model.renewables import declare_wind
from evlab.model.resources import declare_resource_powers
from evlab.model.states import States
from evlab.model.storage import declare_batteries
from evlab.model.total import declare_total
from evlab.model.units import declare_dispatch, declare_fuel, declare_setpoints, require_ramps, require_reserve
from evlab.model.v2g import declare_v2g
from evlab.powerflow import Flow
from evlab.quantities import Floats
from evlab.solvers.energy import EnergyRows


def declare_resources(problem: Problem, start_mw: Floats, day: Flow) -> None:
    """What draws or gives power, under the study's commitment. `day` is the intact power flow at the start."""
    declare_loads(problem)
    declare_wind(problem)
    declare_resource_powers(problem)
    declare_charging(problem, start_mw)
    declare_dispatch(problem, day)
    declare_setpoints(problem)


def require_coupling(problem: Problem, energy: EnergyRows | None) -> None:
    """The constraints that couple the steps, the network aside. Without `energy`, the vehicles have none."""
    if "resource_mw" in problem.variables:
        declare_batteries(problem)
    if energy is not None:
        require_energy(problem, energy, declare_v2g(problem))
    if problem.study.generation:
        require_reserve(problem)
        require_ramps(problem)


def declare_security(problem: Problem, states: States, cuts: Cuts | None = None) -> None:
    """The network's equations and limits in some states, cuts for others, and the total (1)."""
    declare_network(problem, states)
    if cuts is not None:
        declare_cuts(problem, cuts)
    if problem.study.generation:
        declare_fuel(problem, problem.study.generation.units.costs)
    declare_total(problem)
