"""The N-1 day in pandapower's `run_contingency`, with Q limits and a distributed slack."""

import logging
import warnings

import numpy as np
import pandapower as pp
from pandapower.contingency import run_contingency

from evlab.quantities import DAY_H
from evlab.study import Study
from tests.oracle import hour_net


def contingency_day(study: Study, nets: list[pp.pandapowerNet]) -> np.ndarray:
    """The lowest voltage of each hour and state, of shape (hours, 1 + outages).

    pandapower never limits the reference and never frees a pinned unit. Where that shows, it has solved another
    problem than evlab's, and the state is left as NaN.
    """
    grid, lowest = study.grid, []
    cases: dict[str, dict[str, list[int]]] = {}
    for outage in study.outages:
        cases.setdefault(grid.branch_element[outage], {"index": []})["index"].append(int(grid.branch_index[outage]))

    def flow(net: pp.pandapowerNet, **_: object) -> None:
        lowest.append(np.nan)
        pp.runpp(net, distributed_slack=True, enforce_q_lims=True, max_iteration=30, lightsim2grid=False)
        gen, q_mvar, rise = net.gen, net.res_gen.q_mvar.values, net.res_gen.vm_pu.values - net.gen.vm_pu.values
        high, low = q_mvar - gen.max_q_mvar.values, gen.min_q_mvar.values - q_mvar
        if not (
            (high > 1e-3) | (low > 1e-3) | ((rise > 1e-7) & (high > -1e-3)) | ((rise < -1e-7) & (low > -1e-3))
        ).any():
            lowest[-1] = net.res_bus.vm_pu.min()

    logging.disable(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for net in nets:
            run_contingency(net, cases, contingency_evaluation_function=flow)
    return np.roll(np.reshape(lowest, (len(nets), -1)), 1, axis=1)  # it solves the intact grid last


def hourly_nets(study: Study) -> list[pp.pandapowerNet]:
    """The forecast day, a net per hour."""
    return [hour_net(study, study.forecast_mw[hour], hour) for hour in range(DAY_H)]
