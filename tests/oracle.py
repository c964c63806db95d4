"""The model of one state in plain pandapower, to check evlab against. It shares no numerical code with evlab."""

import copy

import numpy as np
import pandapower as pp
from scipy.optimize import brentq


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
    """The solved net, or None. `outage` is a position in the grid's branches, or a unit's position after those.

    pandapower knows nothing of saturation, so the units' outputs are set again until it has nothing left to share.
    It sees the running units of a bus as one, whose row of `res_gen` holds the reactive power of all.
    """
    net, branches = hour_net(study, charging_mw, hour), len(study.grid.branch_names)
    if study.plan is not None:
        net.gen["in_service"], net.gen["p_mw"] = study.plan.on[hour], study.plan.p_mw[hour]
    if outage >= branches:
        net.gen.loc[net.gen.index[outage - branches], "in_service"] = False
    elif outage >= 0:
        net[study.grid.branch_element[outage]].loc[study.grid.branch_index[outage], "in_service"] = False

    every, units = net.gen, net.gen[net.gen.in_service]
    summed, outputs = ["p_mw", "min_q_mvar", "max_q_mvar", "slack_weight"], units.p_mw
    for _ in range(30):
        net.gen = units.drop_duplicates("bus").copy()
        net.gen[summed] = units.assign(p_mw=outputs).groupby("bus", sort=False)[summed].sum().to_numpy()
        if _with_q_limits(net) is None:
            return None
        before, outputs = outputs, shared_out(units, net.res_gen.p_mw.sum(), study.saturation)
        if not study.saturation or np.allclose(outputs, before, rtol=0, atol=1e-5):
            net.gen, net.res_gen = every, net.res_gen.reindex(every.index)
            net.res_gen["p_mw"] = outputs.reindex(every.index, fill_value=0.0)
            return net
    return None


def shared_out(units, total_mw, saturation):
    """Each set output plus its share of one number, within its limits if it saturates and any unit has room."""
    share = units.slack_weight / units.slack_weight.sum()
    if not saturation:
        return units.p_mw + share * (total_mw - units.p_mw.sum())
    least, most = (limit.where(share > 0, units.p_mw) for limit in (units.min_p_mw, units.max_p_mw))
    if total_mw >= most.sum():
        return most + share * (total_mw - most.sum())
    if total_mw <= least.sum():
        return least + share * (total_mw - least.sum())

    def outputs(mw):
        return np.clip(units.p_mw + share * mw, least, most)

    return outputs(brentq(lambda mw: outputs(mw).sum() - total_mw, -1e8, 1e8, xtol=1e-10))


def _with_q_limits(net):
    """pandapower cannot free a unit from a Q limit, so the set of pinned units is chosen here: a pinned unit gets an
    empty Q range at its limit, and a free one an endless range.
    """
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


def loading_percent(net, ratings="current"):
    """Lines, then transformers; 0 for one that is out."""
    line, trafo = net.res_line, net.res_trafo
    if ratings == "current":
        return np.nan_to_num(np.concatenate([line.loading_percent, trafo.loading_percent]).astype(float))
    line_mva = np.maximum(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))
    trafo_mva = np.maximum(np.hypot(trafo.p_hv_mw, trafo.q_hv_mvar), np.hypot(trafo.p_lv_mw, trafo.q_lv_mvar))
    rated_mva = np.sqrt(3) * net.line.from_bus.map(net.bus.vn_kv) * net.line.max_i_ka * net.line.df
    shares = np.concatenate([line_mva / rated_mva, trafo_mva / (net.trafo.sn_mva * net.trafo.df)])
    return 100 * np.nan_to_num(shares.astype(float))
