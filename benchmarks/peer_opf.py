"""One hour's AC optimal power flow, for cost alone and the intact grid, by IPOPT and by pandapower."""

import casadi as ca
import numpy as np
import pandapower as pp
import pandapower.networks
from scipy import sparse

from benchmarks.jobs import Timing
from benchmarks.measuring import timed
from evlab.study import Study


def ipopt(study: Study) -> Timing:
    """Outputs, voltages and angles as the unknowns, from a flat start. Building the model is not timed."""
    grid, circuit, base = study.grid, study.grid.circuit, study.grid.base_mva
    buses, units = len(grid.bus_names), len(circuit.unit_bus)
    vm, va, p, q = (ca.SX.sym("x", count) for count in (buses, buses, units, units))

    def at(bus: np.ndarray) -> ca.DM:
        return ca.DM(sparse.csc_matrix((np.ones(len(bus)), (bus, np.arange(len(bus)))), (buses, len(bus))))

    net = (grid.fixed_mva - study.load_factor[0] * grid.case_load_mva) / base
    p_left = at(circuit.unit_bus) @ p + net.real - vm**2 * circuit.shunt.real
    q_left = at(circuit.unit_bus) @ q + net.imag + vm**2 * circuit.shunt.imag
    f, t, y, loadings = circuit.from_bus, circuit.to_bus, circuit.admittance.T, []
    for end, (here, there, own, other) in enumerate(((f, t, y[0], y[1]), (t, f, y[3], y[2]))):
        near, far, angle = vm[here.tolist()], vm[there.tolist()], va[here.tolist()] - va[there.tolist()]
        p_end = near**2 * own.real + near * far * (ca.cos(angle) * other.real + ca.sin(angle) * other.imag)
        q_end = -(near**2) * own.imag + near * far * (ca.sin(angle) * other.real - ca.cos(angle) * other.imag)
        p_left, q_left = p_left - at(here) @ p_end, q_left - at(here) @ q_end
        loadings.append((p_end**2 + q_end**2) / near**2 * (grid.percent_per_pu[:, end] / grid.normal_percent) ** 2)
    fixed, linear, square = np.vstack(study.generation.units.costs).T  # one piece each
    cost = fixed.sum() + ca.dot(linear, p * base) + ca.dot(square, (p * base) ** 2)
    rows, free = ca.vertcat(p_left, q_left, *loadings), np.where(np.arange(buses) == grid.plan, 0, np.inf)
    model = {"x": ca.vertcat(vm, va, p, q), "f": cost, "g": rows}
    solver = ca.nlpsol("opf", "ipopt", model, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    arguments = {
        "x0": np.r_[np.ones(buses), np.zeros(buses), grid.case_p_mw / base, np.zeros(units)],
        "lbx": np.r_[grid.min_vm_pu, -free, grid.min_p_mw / base, circuit.min_q],
        "ubx": np.r_[grid.max_vm_pu, free, grid.max_p_mw / base, circuit.max_q],
        "lbg": np.r_[np.zeros(2 * buses), np.full(2 * len(f), -np.inf)],
        "ubg": np.r_[np.zeros(2 * buses), np.ones(2 * len(f))],
    }
    seconds, answer = timed(lambda: solver(**arguments))
    return seconds, {"cost": round(float(answer["f"]), 2), "status": solver.stats()["return_status"]}


def runopp(case: str) -> Timing:
    """On pandapower's own copy of the case, with the reference's voltage free as the others' are."""
    net = getattr(pandapower.networks, case)()
    net.ext_grid["controllable"] = True
    pp.runpp(net, lightsim2grid=False)  # its compilation is not timed

    def run() -> dict[str, object]:
        try:
            pp.runopp(net, init="flat")
        except pp.OPFNotConverged:
            return {"cost": float("nan"), "status": "not converged"}
        return {"cost": round(float(net.res_cost), 2), "status": "converged"}

    return timed(run)
