"""The secure optimum as one nonlinear model of every state, solved by IPOPT through CasADi.

A Q limit is an either-or that a smooth model cannot hold, so the model is told which units are at one.
"""

import casadi as ca
import numpy as np

from evlab import objectives
from evlab.dispatch import charging_directions_mva, injections_mva, unit_setpoints_mw
from evlab.grid import INTACT
from evlab.powerflow import power_flow
from evlab.quantities import DAY_H
from evlab.study import Study


class Monolith:
    """Building is done here and timed apart. `hint_mw` is a schedule whose states show the units at Q limits."""

    def __init__(self, study: Study, hint_mw: np.ndarray) -> None:
        grid, circuit, base = study.grid, study.grid.circuit, study.grid.base_mva
        outages, buses = np.array([INTACT, *study.outages]), len(grid.bus_names)
        hour, outage = np.repeat(np.arange(DAY_H), len(outages)), np.tile(outages, DAY_H)
        pinned = power_flow(study, hint_mw[hour], hour, outage).at_q_limit
        start = power_flow(study, study.forecast_mw[hour], hour, outage)
        setpoints = unit_setpoints_mw(study)
        power = injections_mva(study, setpoints)[hour] / base
        live = np.arange(len(grid.branch_names)) != outage[:, None]

        # A row per state: magnitudes, angles, and the distributed slack.
        charging, state = ca.SX.sym("charging", DAY_H, len(study.names)), ca.SX.sym("state", len(hour), 2 * buses + 1)
        p, q, from_end, to_end, losses = (
            out.T for out in _state_function(study).map(len(hour))(state.T, charging[hour.tolist(), :].T, live.T * 1.0)
        )
        intact = np.flatnonzero(outage == INTACT).tolist()
        load = study.load_factor * grid.case_load_mva.real.sum() / base + ca.sum2(charging)
        moved = (charging * base - study.forecast_mw) / objectives.deviation_base_mw(study)
        means = (
            ca.sumsqr(state[intact, :buses] - 1) / (DAY_H * buses),  # (2)
            ca.sum1(losses[intact, 0] / load) / DAY_H,  # (3)
            ca.sumsqr(moved) / moved.numel(),  # (4)
        )
        total = sum(w * mean / s for w, mean, s in zip(study.weights, means, objectives.scales(study), strict=True))

        units, share = circuit.unit_bus, circuit.share[circuit.unit_bus]
        q_low, q_high = power.imag.copy(), power.imag.copy()
        q_low[:, units] += np.where(pinned > 0, circuit.max_q, circuit.min_q)  # (7)
        q_high[:, units] += np.where(pinned < 0, circuit.min_q, circuit.max_q)
        rating = (np.where(outage[:, None] == INTACT, grid.normal_percent, grid.emergency_percent) / 100) ** 2
        energy, free = np.array([study.forecast_mw.sum() / base]), np.full(rating.shape, -np.inf)
        rows = [
            (ca.sum1(ca.sum2(charging)), energy, energy),  # (5)
            (p, power.real, power.real),  # (8)
            (q, q_low, q_high),
            (from_end, free, rating),  # (10)
            (to_end, free, rating),
        ]
        low, high = np.full(state.shape, -np.inf), np.full(state.shape, np.inf)
        low[:, :buses], high[:, :buses] = grid.min_vm_pu, grid.max_vm_pu  # (9)
        low[:, units] = np.where(pinned > 0, low[:, units], circuit.setpoint)
        high[:, units] = np.where(pinned < 0, high[:, units], circuit.setpoint)
        reference = buses + grid.plan
        low[:, reference] = high[:, reference] = 0.0
        room = [
            ((limit - setpoints[hour]) / base)[:, share > 0] / share[share > 0]
            for limit in (grid.min_p_mw, grid.max_p_mw)
        ]
        low[:, -1], high[:, -1] = room[0].max(axis=1), room[1].min(axis=1)  # (7)
        slack = (start.p_mw - setpoints[hour]).sum(axis=1) / base
        guess = np.column_stack([start.vm_pu, np.angle(start.voltage), slack])

        def stacked(*arrays: np.ndarray) -> np.ndarray:
            return np.concatenate([array.ravel("F") for array in arrays])

        unknowns = ca.veccat(charging, state)
        self.variables = unknowns.numel()
        self._solver = ca.nlpsol(
            "secure",
            "ipopt",
            {"x": unknowns, "f": 1e3 * total, "g": ca.veccat(*(row[0] for row in rows))},
            {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}},
        )
        self._arguments = {
            "x0": stacked(study.forecast_mw / base, guess),
            "lbx": stacked(study.min_mw / base, low),  # (6)
            "ubx": stacked(study.max_mw / base, high),
            "lbg": stacked(*(row[1] for row in rows)),
            "ubg": stacked(*(row[2] for row in rows)),
        }

    def solve(self) -> float:
        """The optimal total, starting from the forecast's own power flows."""
        answer = self._solver(**self._arguments)
        if not self._solver.stats()["success"]:
            raise ArithmeticError(self._solver.stats()["return_status"])
        return float(answer["f"]) / 1e3


def _state_function(study: Study) -> ca.Function:
    """One state's net injections, squared loadings and losses, in polar form."""
    grid, circuit = study.grid, study.grid.circuit
    buses, branches = len(grid.bus_names), len(grid.branch_names)
    x, charging, live = ca.SX.sym("x", 2 * buses + 1), ca.SX.sym("u", len(study.names)), ca.SX.sym("on", branches)
    vm, va, directions = x[:buses], x[buses:-1], charging_directions_mva(study).T
    p = vm**2 * circuit.shunt.real - circuit.share * x[-1] - ca.DM(directions.real) @ charging
    q = -(vm**2) * circuit.shunt.imag - ca.DM(directions.imag) @ charging
    loading, losses = ca.SX.zeros(branches, 2), ca.SX(0)
    for k, (f, t, y) in enumerate(
        zip(circuit.from_bus.tolist(), circuit.to_bus.tolist(), circuit.admittance, strict=True)
    ):
        real, imag = vm[f] * vm[t] * ca.cos(va[f] - va[t]), vm[f] * vm[t] * ca.sin(va[f] - va[t])
        for end, (bus, own, other, sine) in enumerate(((f, y[0], y[1], imag), (t, y[3], y[2], -imag))):
            p_end = live[k] * (own.real * vm[bus] ** 2 + other.real * real + other.imag * sine)
            q_end = live[k] * (-own.imag * vm[bus] ** 2 + other.real * sine - other.imag * real)
            p[bus], q[bus], losses = p[bus] + p_end, q[bus] + q_end, losses + p_end
            loading[k, end] = (p_end**2 + q_end**2) / vm[bus] ** 2 * (grid.percent_per_pu[k, end] / 100) ** 2
    return ca.Function("state", [x, charging, live], [p, q, loading[:, 0], loading[:, 1], losses])
