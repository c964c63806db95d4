"""The model of one state in plain pandapower, to check evlab against. It shares no numerical code with evlab."""

import copy

import numpy as np
import pandapower as pp


def hour_net(study, charging_mw, hour):
    """A copy of the study's net with one hour's load, wind, dispatch and charging written in."""
    net = copy.deepcopy(study.net)
    net.load[["p_mw", "q_mvar"]] *= study.load_factor[hour]
    rest = (net.load.p_mw * net.load.in_service).sum() - (net.sgen.p_mw * net.sgen.in_service).sum()
    for farm in study.wind:
        net.gen.loc[farm.gen, "p_mw"] = farm.output_mw[hour]
        rest -= farm.output_mw[hour]
    units = net.gen.index.difference([farm.gen for farm in study.wind])
    pattern = net.gen.loc[units, "p_mw" if study.dispatch == "case" else "max_p_mw"]
    net.gen.loc[units, "p_mw"] = rest * pattern / pattern.sum()
    for aggregator, mw in zip(study.aggregators, charging_mw, strict=True):
        net.load.loc[aggregator.load, ["p_mw", "q_mvar"]] = mw, mw * aggregator.q_over_p
    return net


def pandapower_flow(study, charging_mw, hour, outage=-1):
    """The solved net, or None. `outage` is a position in the grid's branches.

    pandapower cannot free a unit from a Q limit, so the set of pinned units is chosen here: a pinned unit gets an
    empty Q range at its limit, and a free one an endless range.
    """
    net = hour_net(study, charging_mw, hour)
    if outage >= 0:
        net[study.grid.branch_element[outage]].loc[study.grid.branch_index[outage], "in_service"] = False
    low, high = net.gen.min_q_mvar.to_numpy().copy(), net.gen.max_q_mvar.to_numpy().copy()
    side = np.zeros(len(net.gen))
    for _ in range(30):
        held = np.where(side > 0, high, low)
        net.gen["min_q_mvar"], net.gen["max_q_mvar"] = np.where(side, held, -1e7), np.where(side, held, 1e7)
        net.gen["slack"] = np.arange(len(side)) == np.argmax(np.where(side, -1, high - low))
        try:
            pp.runpp(
                net, distributed_slack=True, enforce_q_lims=True, max_iteration=30, lightsim2grid=False, numba=False
            )
        except pp.LoadflowNotConverged:
            return None
        q, rise = net.res_gen.q_mvar.to_numpy(), (net.res_gen.vm_pu - net.gen.vm_pu).to_numpy()
        pin = (side == 0) * (1.0 * (q > high + 1e-6) - (q < low - 1e-6))
        free = side * rise > 1e-8
        if not pin.any() and not free.any():
            return net
        side = side + pin if pin.any() else np.where(free, 0, side)
    return None


def loading_percent(net):
    """Lines, then transformers; 0 for one that is out."""
    return np.nan_to_num(np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent]).astype(float))
