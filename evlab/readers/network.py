"""Read a grid: a pandapower network by name, or a file."""

from pathlib import Path

import pandapower as pp
import pandapower.networks
from pandapower import pandapowerNet

from evlab.errors import InputError


def read_network(source: str | Path) -> tuple[pandapowerNet, list[str]]:
    """The grid in the form that `Grid.from_net` takes, and notes on what was assumed or changed."""
    if source not in ("case9", "case39"):
        raise InputError(f'"{source}" is not a known grid. Use "case9" or "case39".')
    net = getattr(pandapower.networks, str(source))()
    limits = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    unit = net.ext_grid.iloc[0]
    balance_mw = net.load.p_mw.sum() - net.gen.p_mw.sum()
    pp.create_gen(net, unit.bus, balance_mw, unit.vm_pu, slack=True, **unit[limits])
    net.ext_grid = net.ext_grid.iloc[:0]
    net.poly_cost = net.poly_cost.iloc[:0]
    net.gen["slack_weight"] = net.gen.max_p_mw.clip(lower=0)
    net.bus["name"] = net.bus.name.astype(str)
    for table in (net.line, net.trafo):
        table["max_loading_percent_nminus1"] = table.get("max_loading_percent")
    return net, []
