"""Studies of any size, made from a stock case by one recipe."""

import tempfile
from pathlib import Path

import numpy as np

import evlab
from evlab.readers.bundled import data_dir
from evlab.readers.grids import read_network

VEHICLES_PER_MW = 30  # of the case's load; the fleets then peak at about a tenth of it


def study_text(case: str, aggregators: int, load: float, charging: float = 1.0, more: str = "") -> str:
    """Aggregators at the largest loads, the case's own dispatch and ratings, and waivers for what it breaks alone."""
    net, _ = read_network(case)
    demand_mw = net.load.groupby("bus").p_mw.sum().nlargest(aggregators)
    buses, weights = np.resize(net.bus.name[demand_mw.index], aggregators), np.resize(demand_mw, aggregators)
    vehicles = charging * VEHICLES_PER_MW * net.load.p_mw.sum() * weights / weights.sum()
    rows = [
        f'{{ name = "EV{number}", bus = "{bus}", q_over_p = 0.33, vehicles = {count:.0f} }},'
        for number, (bus, count) in enumerate(zip(buses, vehicles, strict=True), 1)
    ]
    return f"""aggregator = [{" ".join(rows)}]
[grid]
case = '{case}'
dispatch = "case"
[load]
profile = '{data_dir() / "paper" / "profiles.csv"}'
column = "load"
scale = {load}
[fleet]
flexibility = 1.0  # a limit that is only just kept with no charging leaves room for none
[security]
waiver_allowance = {{ vm_pu = 0.02, loading_percent = 5.0, p_mw = 50.0 }}
{more}"""


def load(text: str) -> "evlab.Study":
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "study.toml").write_text(text, encoding="utf-8")
        return evlab.load_study(path)
