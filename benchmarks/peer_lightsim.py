"""The N-1 day in lightsim2grid, which has no Q limits in its batch solvers. It gets one slack bus, too."""

import copy
import warnings
from dataclasses import replace

import numpy as np
from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP, ScenarioSweepCPP
from lightsim2grid.network import init_from_pandapower

from evlab.dispatch import unit_setpoints_mw
from evlab.grid import Grid
from evlab.quantities import DAY_H
from evlab.study import Study


def simplified(study: Study) -> Study:
    """The same day with no Q limits and one slack bus: a problem that both tools can solve."""
    net = copy.deepcopy(study.net)
    if study.dispatch == "proportional":
        net.gen["p_mw"] = net.gen.slack_weight
    net.gen["slack_weight"] = net.gen.slack.astype(float)
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -1e9, 1e9
    return replace(study, net=net, grid=Grid.from_net(net), dispatch="case")


class Lightsim:
    """Set-up is done here and is not timed. Each way of running returns the lowest voltages (hours, 1 + outages)."""

    def __init__(self, study: Study) -> None:
        self.study, net = study, study.net
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.model = init_from_pandapower(net)
        self.model.change_algorithm(AlgorithmType.NRSing_KLU)
        self.gen_mw = unit_setpoints_mw(study)
        self.load_mw, self.load_mvar = (np.outer(study.load_factor, net.load[part]) for part in ("p_mw", "q_mvar"))
        for aggregator, mw in zip(study.aggregators, study.forecast_mw.T, strict=True):
            column = net.load.index.get_loc(aggregator.load)
            self.load_mw[:, column], self.load_mvar[:, column] = mw, mw * aggregator.q_over_p
        self.flat = study.grid.flat_start.copy()

    def hour_by_hour(self, threads: int) -> np.ndarray:
        """Its contingency analysis, once an hour, each outage starting from the intact state."""
        model, voltage, day = self.model, self.flat, []
        for hour in range(DAY_H):
            for update, values in (
                (model.update_loads_p, self.load_mw),
                (model.update_loads_q, self.load_mvar),
                (model.update_gens_p, self.gen_mw),
            ):
                update(np.ones(values.shape[1], bool), values[hour].astype(np.float32))
            voltage = model.ac_pf(voltage.copy(), 30, 1e-8)
            analysis = ContingencyAnalysisCPP(model)
            analysis.change_algorithm(AlgorithmType.NRSing_KLU)
            analysis.nb_thread = threads
            analysis.add_multiple_n1(list(self.study.outages))
            analysis.compute(voltage, 30, 1e-8)
            analysis.compute_flows()
            day.append(_lowest(np.vstack([voltage, analysis.get_voltages()])))
        return np.array(day)

    def sweep(self, threads: int) -> np.ndarray:
        """Its scenario sweep: all hours and outages in one call."""
        states, lines = 1 + len(self.study.outages), len(self.study.net.line)
        out = np.arange(len(self.study.grid.branch_names)) == np.tile([-1, *self.study.outages], DAY_H)[:, None]
        sweep = ScenarioSweepCPP(self.model)
        sweep.change_algorithm(AlgorithmType.NRSing_KLU)
        sweep.nb_thread = threads
        sweep.modify_gen_p(np.repeat(self.gen_mw, states, axis=0))
        sweep.modify_load_p(np.repeat(self.load_mw, states, axis=0))
        sweep.modify_load_q(np.repeat(self.load_mvar, states, axis=0))
        sweep.set_contingency_lines(np.ascontiguousarray(out[:, :lines]))
        sweep.set_contingency_trafos(np.ascontiguousarray(out[:, lines:]))
        sweep.compute(self.model.ac_pf(self.flat.copy(), 30, 1e-8), 30, 1e-8)
        sweep.compute_flows()
        return _lowest(sweep.get_voltages()).reshape(DAY_H, states)


def _lowest(voltage: np.ndarray) -> np.ndarray:
    """It marks a state with no solution by zeros."""
    lowest = np.abs(voltage).min(axis=1)
    return np.where(lowest > 0, lowest, np.nan)
