"""The changes that a study makes to a stock case. Each returns a changed copy of the net.

Buses and branches are named as the case names them: bus `30`, branch `"2-3"`, second circuit `"2-3#2"`.
"""

import copy
import difflib
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from evlab.errors import InputError

FIXED_UNIT = "fixed unit"  # the `type` of an sgen that stands for a unit's fixed output
NOT_A_FARM = "fixed injection"  # and of one that stands for a negative load, or for a store at its saved power
_OUTAGE_LIMITS = ["min_vm_nminus1_pu", "max_vm_nminus1_pu"]


def with_voltage_limits(net: pandapowerNet, min_vm_pu: float, max_vm_pu: float) -> pandapowerNet:
    """Give every bus the same voltage limits (9), intact and after an outage."""
    net = copy.deepcopy(net)
    net.bus = net.bus.drop(columns=_OUTAGE_LIMITS, errors="ignore")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = float(min_vm_pu), float(max_vm_pu)
    return net


def with_outage_voltage_limits(net: pandapowerNet, min_vm_pu: float, max_vm_pu: float) -> pandapowerNet:
    """Give every bus these voltage limits after an outage, whether they are looser than its intact ones or tighter."""
    net = copy.deepcopy(net)
    net.bus[_OUTAGE_LIMITS] = [float(min_vm_pu), float(max_vm_pu)]
    return net


def with_voltage_setpoint(net: pandapowerNet, vm_pu: float) -> pandapowerNet:
    """Have every unit and wind farm hold the same voltage."""
    net = copy.deepcopy(net)
    net.gen["vm_pu"] = float(vm_pu)
    return net


def with_symmetric_q_limits(net: pandapowerNet) -> pandapowerNet:
    """Let each unit absorb at least as much reactive power as it can supply."""
    net = copy.deepcopy(net)
    net.gen["min_q_mvar"] = np.minimum(net.gen.min_q_mvar, -net.gen.max_q_mvar)
    return net


def with_emergency_rating(net: pandapowerNet, multiple: float) -> pandapowerNet:
    """Let every branch carry this multiple of its normal rating after an outage (10), if its switches can."""
    net = copy.deepcopy(net)
    for table in (net.line, net.trafo):
        if len(table):
            table["max_loading_percent_nminus1"] = multiple * table.max_loading_percent
        if "switch_mva" in table:
            mva = table.get("sn_mva")
            mva = np.sqrt(3) * table.max_i_ka * table.from_bus.map(net.bus.vn_kv) if mva is None else mva
            most = 100 * table.switch_mva / (mva * table.df)
            table["max_loading_percent_nminus1"] = np.fmin(table.max_loading_percent_nminus1, most)
    return net


def with_ratings(net: pandapowerNet, ratings_mva: Mapping[str, float]) -> pandapowerNet:
    """Give branches new normal ratings, switches and all. Emergency ratings move in proportion; impedances stay."""
    net = copy.deepcopy(net)
    for (element, index), mva in zip(find_branches(net, list(ratings_mva)), ratings_mva.values(), strict=True):
        table = net[element]
        if "switch_mva" in table:
            table.loc[index, "switch_mva"] = np.nan
        if element == "line":
            kv = net.bus.vn_kv[table.from_bus[index]]
            table.loc[index, ["max_i_ka", "df"]] = [mva / (np.sqrt(3) * kv), 1.0]
        else:  # sn_mva is also the base of the impedance, so the rating factor takes the change
            table.loc[index, "df"] = mva / table.sn_mva[index]
        emergency = 100 * table.max_loading_percent_nminus1[index] / table.max_loading_percent[index]
        table.loc[index, ["max_loading_percent", "max_loading_percent_nminus1"]] = [100.0, emergency]
    return net


def with_wind_farm(
    net: pandapowerNet, bus: int | str, capacity_mw: float, reactive_range: float = 0.33, keep_units: bool = False
) -> pandapowerNet:
    """Put a wind farm at a bus, in place of any units there or, with `keep_units`, beside them.

    It holds their voltage (or 1 pu) with up to +/- `reactive_range` of its capacity, and takes no
    share of the slack. Its output is 0 until an hour's value is written in.
    """
    net = copy.deepcopy(net)
    at = find_bus(net, bus)
    here, vm_pu = (net.gen.bus == at) & (not keep_units), next(iter(net.gen.vm_pu[net.gen.bus == at]), 1.0)
    others = net.gen.slack_weight[~here]
    if not (others > 0).any():
        raise InputError(f"wind at bus {bus} would replace the last unit that can follow the load. Choose another bus.")
    if net.gen.slack[here].any():
        net.gen["slack"] = net.gen.index == others.idxmax()
    row = net.gen.index[here][0] if here.any() else pp.create_gen(net, at, p_mw=0.0, vm_pu=vm_pu)
    net.gen = net.gen.drop(here.index[here][1:])
    net.sgen = net.sgen[(net.sgen.bus != at) | (net.sgen.type != FIXED_UNIT) | keep_units]
    q_mvar = reactive_range * capacity_mw
    net.gen["name"] = net.gen.name.astype(object).where(net.gen.index != row, f"wind {bus}")
    values = {"p_mw": 0, "slack_weight": 0, "min_p_mw": 0, "max_p_mw": capacity_mw}
    for column, value in (values | {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}).items():
        net.gen[column] = net.gen[column].astype(float).where(net.gen.index != row, value)
    if "cost_curve" in net.gen:
        net.gen.loc[row, ["cost_curve", "start_usd"]] = [None, 0.0]
    return net


def with_solar_farm(net: pandapowerNet, bus: int | str, capacity_mw: float) -> pandapowerNet:
    """Add a static generator at unity power factor, as the last row of `net.sgen`. Its power there is its capacity."""
    net = copy.deepcopy(net)
    pp.create_sgen(net, find_bus(net, bus), p_mw=capacity_mw, name=f"solar {bus}", type="PV")
    return net


def with_storage(
    net: pandapowerNet, name: str, bus: int | str, power_mw: float, energy_mwh: float, efficiency: float
) -> pandapowerNet:
    """Add an idle battery, as the last row of `net.storage`."""
    net = copy.deepcopy(net)
    limits = {"min_p_mw": -power_mw, "max_p_mw": power_mw, "efficiency": efficiency}
    pp.create_storage(net, find_bus(net, bus), p_mw=0.0, max_e_mwh=energy_mwh, name=name, **limits)  # type: ignore[arg-type]
    return net


def with_aggregators(net: pandapowerNet, buses: Mapping[str, int | str]) -> pandapowerNet:
    """Add a load for each aggregator (name: bus), named after it and drawing nothing yet."""
    net = copy.deepcopy(net)
    for name in sorted(set(buses) & set(net.load.name.astype(str))):
        raise InputError(f'aggregator "{name}" has the name of a load in the grid. Give it another name.')
    rows = pp.create_loads(net, [find_bus(net, bus) for bus in buses.values()], p_mw=0.0, q_mvar=0.0)
    net.load["name"] = net.load.name.astype(object)
    net.load.loc[rows, "name"] = list(buses)
    return net


def with_margins(net: pandapowerNet, vm_pu: float = 0.0, loading_percent: float = 0.0) -> pandapowerNet:
    """Move every voltage and loading limit inwards."""
    net = copy.deepcopy(net)
    for column in net.bus.columns.intersection(["min_vm_pu", "max_vm_pu", *_OUTAGE_LIMITS]):
        net.bus[column] += vm_pu if column.startswith("min") else -vm_pu
    for table in (net.line, net.trafo):
        if len(table):
            table[["max_loading_percent", "max_loading_percent_nminus1"]] -= loading_percent
    return net


def find_bus(net: pandapowerNet, name: int | str) -> int:
    """The row of `net.bus` that the case calls by this name, or that the named bus is joined to by a switch."""
    names = [str(each) for each in net.bus.name]
    if str(name) in names:
        return int(net.bus.index[names.index(str(name))])
    for index, others in net.bus.get("fused_with", net.bus.name[:0]).dropna().items():
        if f"; {name}; " in f"; {others}; ":
            return int(index)
        names += others.split("; ")
    if all(each.isdecimal() for each in names):
        numbers = sorted(map(int, names))
        gaps = "" if numbers[-1] - numbers[0] + 1 == len(numbers) else ", with gaps"
        raise InputError(f"there is no bus {name}: the grid has buses {numbers[0]} to {numbers[-1]}{gaps}.")
    nearest = '", "'.join(difflib.get_close_matches(str(name), names, cutoff=0))
    raise InputError(f'there is no bus "{name}": the nearest names in the grid are "{nearest}".')


def find_branches(net: pandapowerNet, names: list[str]) -> list[tuple[str, int]]:
    """The table ("line" or "trafo") and row of each named branch. Either end may come first.

    A branch on a bus that a switch joins to another also answers to the ends that the case gave it.
    """
    position = {index: at for at, index in enumerate(net.bus.index)}
    called = net.bus.name.astype(str).to_dict()
    known: dict[str, tuple[str, int]] = {}
    turned: dict[str, tuple[str, int]] = {}
    seen: Counter[tuple[int, int]] = Counter()
    for element, ends in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        for index, *pair in net[element].loc[net[element].in_service.astype(bool), ends].itertuples():
            a, b = sorted(pair, key=position.__getitem__)
            seen[a, b] += 1
            circuit = f"#{seen[a, b]}" if seen[a, b] > 1 else ""
            known[f"{called[a]}-{called[b]}{circuit}"] = turned[f"{called[b]}-{called[a]}{circuit}"] = element, index
    spellings = _names_in_the_case(net) | turned | known
    found: dict[tuple[str, int], str] = {}
    for name in names:
        row = spellings.get(name) or spellings.get(re.sub(r"\s*[-\u2013]\s*", "-", name.strip()).removesuffix("#1"))
        if row is None:
            nearest = '", "'.join(difflib.get_close_matches(name, known, cutoff=0))
            raise InputError(f'there is no branch "{name}". Branches are named by their end buses, as in "{nearest}".')
        if row in found:
            raise InputError(f'"{found[row]}" and "{name}" are the same branch. Name it once.')
        found[row] = name
    return list(found)


def _names_in_the_case(net: pandapowerNet) -> dict[str, tuple[str, int]]:
    names = {}
    seen: Counter[frozenset[str]] = Counter()
    for element in ("line", "trafo"):
        table = net[element][net[element].in_service.astype(bool)]
        for index, ends in table.get("case_ends", table.name[:0]).dropna().items():
            a, _, b = ends.partition("\n")
            seen[pair := frozenset((a, b))] += 1
            circuit = f"#{seen[pair]}" if seen[pair] > 1 else ""
            names[f"{a}-{b}{circuit}"] = names[f"{b}-{a}{circuit}"] = element, index
    return names
