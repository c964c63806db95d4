"""A pandapower network as plain arrays. All use of pandapower's internals is confined to this module."""

import copy
import pickle
import zlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_R_ASYM, SHIFT
from pandapower.pypower.idx_bus import BS, GS
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse
from scipy.sparse.linalg import spsolve

from evlab.errors import InputError
from evlab.quantities import Bools, Complexes, Floats, Ints

INTACT = -1  # in place of a branch position: nothing is out


class Circuit(NamedTuple):
    """What the power flow equations (8) need to know of a grid, in per unit."""

    from_bus: Ints  # (branches,)
    to_bus: Ints
    admittance: Complexes  # (branches, 4): from-from, from-to, to-from, to-to
    shunt: Complexes  # (buses,)
    share: Floats  # (buses,) of the distributed slack; sums to 1
    unit_bus: Ints  # (units,)
    setpoint: Floats
    min_q: Floats
    max_q: Floats


class Elements(NamedTuple):
    """The rows of one of the net's tables of loads, static generators or stores."""

    rows: pd.Index
    bus: Ints  # positions
    mva: Complexes


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses and units are numbered by their position in the net's tables; branches are its lines, then its
    transformers, leaving out any that is out of service."""

    base_mva: float
    circuit: Circuit
    plan: int  # the reference bus, where the power flow's order of elimination ends
    flat_start: Complexes  # (buses,) 1 pu, turned by the transformers' phase shifts
    bus_names: list[str]
    min_vm_pu: Floats  # (buses,)
    max_vm_pu: Floats
    load_bus: dict[int, int]  # the bus position of each row of net.load
    case_load_mva: Complexes  # (buses,)
    fixed_mva: Complexes  # (buses,) injected by static generators
    branch_names: list[str]  # by end buses: "2-3", and "2-3#2" for a second circuit
    branch_element: list[str]  # "line" or "trafo"
    branch_index: Ints  # the row in that table
    percent_per_pu: Floats  # (branches, 2): loading per unit of current at each end
    normal_percent: Floats  # (branches,)
    emergency_percent: Floats
    splits: Bools  # (branches,) losing it splits the grid
    unit_index: pd.Index  # the rows of net.gen
    case_p_mw: Floats  # (units,)
    min_p_mw: Floats
    max_p_mw: Floats
    min_vm_nminus1_pu: Floats | None = None  # (buses,) after an outage; NaN or None where the intact limit holds
    max_vm_nminus1_pu: Floats | None = None
    slack_weight: Floats | None = None  # (units,)
    percent_per_mva: Floats | None = None  # (branches,) loading per MVA at the worse end, for `ratings = "mva"`
    elements: dict[str, Elements] = field(default_factory=dict)  # by table

    @classmethod
    def from_net(cls, net: pandapowerNet) -> "Grid":
        """Read a net in the form that `evlab.readers.grids.read_network` returns."""
        position = pd.Series(np.arange(len(net.bus)), net.bus.index)
        live = np.concatenate([net.line.in_service, net.trafo.in_service]).astype(bool)

        def branches(line: object, trafo: object) -> np.ndarray:
            return np.concatenate([np.asarray(line, float), np.asarray(trafo, float)])[live]

        def limit(column: str) -> Floats:
            return branches(net.line.get(column, []), net.trafo.get(column, []))

        def elements(table: pd.DataFrame) -> Elements:
            power = ((table.p_mw + 1j * table.q_mvar) * table.scaling * table.in_service).to_numpy(complex)
            return Elements(table.index.copy(), position[table.bus].to_numpy(), power)

        def by_bus(name: str) -> Complexes:
            total = np.zeros(len(net.bus), complex)
            np.add.at(total, tables[name].bus, tables[name].mva)
            return total

        tables = {name: elements(net[name]) for name in ("load", "sgen", "storage")}
        line, trafo, gen, base = net.line, net.trafo, net.gen, float(net.sn_mva)
        from_bus = position[branches(line.from_bus, trafo.hv_bus).astype(int)].to_numpy()
        to_bus = position[branches(line.to_bus, trafo.lv_bus).astype(int)].to_numpy()
        unit_bus = position[gen.bus].to_numpy()
        admittance, shift, shunt = _admittances(net)
        reference = int(unit_bus[gen.slack.to_numpy(bool)][0])
        share = np.bincount(unit_bus, gen.slack_weight.to_numpy(float), len(net.bus))
        base_ka = base / (np.sqrt(3) * net.bus.vn_kv.to_numpy(float))
        rated_ka = [
            branches(line.max_i_ka * line.df, trafo.sn_mva * trafo.df / (np.sqrt(3) * trafo[side]))
            for side in ("vn_hv_kv", "vn_lv_kv")
        ]
        line_mva = np.sqrt(3) * net.bus.vn_kv[line.from_bus].to_numpy(float) * line.max_i_ka * line.df
        names = [str(name) for name in net.bus.name]
        grid = cls(
            base_mva=base,
            circuit=Circuit(
                from_bus,
                to_bus,
                np.ascontiguousarray(admittance[live]),
                shunt,
                share / share.sum(),
                unit_bus,
                np.array(gen.vm_pu, float),
                gen.min_q_mvar.to_numpy(float) / base,
                gen.max_q_mvar.to_numpy(float) / base,
            ),
            plan=reference,
            flat_start=_flat_start(from_bus, to_bus, np.abs(admittance[live, 1]), shift[live], reference),
            bus_names=names,
            min_vm_pu=np.array(net.bus.min_vm_pu, float),
            max_vm_pu=np.array(net.bus.max_vm_pu, float),
            load_bus=dict(zip(net.load.index, position[net.load.bus].tolist(), strict=True)),
            case_load_mva=by_bus("load"),
            fixed_mva=by_bus("sgen"),
            branch_names=_numbered([f"{names[a]}-{names[b]}" for a, b in np.sort(np.c_[from_bus, to_bus])]),
            branch_element=np.repeat(["line", "trafo"], [len(line), len(trafo)])[live].tolist(),
            branch_index=branches(line.index, trafo.index).astype(np.int64),
            percent_per_pu=100 * np.column_stack([base_ka[from_bus] / rated_ka[0], base_ka[to_bus] / rated_ka[1]]),
            normal_percent=limit("max_loading_percent"),
            emergency_percent=limit("max_loading_percent_nminus1"),
            splits=_splitting(from_bus, to_bus),
            unit_index=gen.index.copy(),
            case_p_mw=np.array(gen.p_mw, float),
            min_p_mw=np.array(gen.min_p_mw, float),
            max_p_mw=np.array(gen.max_p_mw, float),
            min_vm_nminus1_pu=np.array(net.bus.get("min_vm_nminus1_pu", np.full(len(names), np.nan)), float),
            max_vm_nminus1_pu=np.array(net.bus.get("max_vm_nminus1_pu", np.full(len(names), np.nan)), float),
            slack_weight=np.array(gen.slack_weight, float),
            percent_per_mva=100 / branches(line_mva, trafo.sn_mva * trafo.df),
            elements=tables,
        )
        vars(grid)["_source"] = net, _stamp(net)  # not a field, so an edited copy does not inherit it
        return grid

    @cached_property
    def held_bus(self) -> Ints:
        """The buses that have units, each once."""
        return pd.unique(self.circuit.unit_bus)

    @cached_property
    def unit_held(self) -> Ints:
        """Each unit's position in `held_bus`."""
        return pd.factorize(self.circuit.unit_bus)[0]

    @cached_property
    def unit_share(self) -> Floats:
        """Each unit's share of the slack when all run."""
        weight = self.circuit.share[self.circuit.unit_bus] if self.slack_weight is None else self.slack_weight
        return weight / weight.sum()

    def shares(self, on: Bools) -> Floats:
        """Each unit's share of the slack, given which run. With none to take it, the shares are zero."""
        share = on * self.unit_share
        return share / np.maximum(share.sum(axis=-1, keepdims=True), 1e-300)

    @cached_property
    def unit_names(self) -> list[str]:
        """By bus: "31", and "31#2" for the second there."""
        return _numbered([self.bus_names[bus] for bus in self.circuit.unit_bus])

    @cached_property
    def _outage_names(self) -> np.ndarray:
        return np.array([*self.branch_names, *(f"unit {name}" for name in self.unit_names), "intact"], object)

    @cached_property
    def loss_matrix(self) -> sparse.csr_array:
        """M, such that V M conj(V) is about twice the losses in MW: each series resistance times a squared current."""
        y, ends = self.circuit.admittance[:, 2:], np.c_[self.circuit.from_bus, self.circuit.to_bus].ravel()
        root = np.sqrt(2 * np.maximum((1 / y[:, 1:]).real, 0) * self.base_mva) * y
        current = sparse.csr_array((root.ravel(), (np.arange(y.size) // 2, ends)), (len(y), len(self.bus_names)))
        return current.T @ current.conj()

    def outage_name(self, branch: int | Ints) -> Any:
        """The name of what is out, or "intact"; or an array of them. Outages are numbered by branch, then by unit."""
        return self._outage_names[branch]

    outage_names = outage_name

    def admittance_matrix(self) -> sparse.csr_array:
        """G + jB of (8) for the intact grid, in per unit."""
        f, t, buses = self.circuit.from_bus, self.circuit.to_bus, np.arange(len(self.bus_names))
        values = np.concatenate([self.circuit.admittance.T.ravel(), self.circuit.shunt])
        return sparse.csr_array((values, (np.concatenate([f, f, t, t, buses]), np.concatenate([f, t, f, t, buses]))))


def source_of(grid: Grid) -> pandapowerNet | None:
    """The net that a grid was read from. None if the grid has been edited since."""
    return vars(grid).get("_source", [None])[0]


def is_stale(grid: Grid) -> bool:
    """Whether a grid's net has been changed in place since the grid was read from it."""
    net, stamp = vars(grid)["_source"]
    return _stamp(net) != stamp


def net_with_limits(net: pandapowerNet, grid: Grid) -> pandapowerNet:
    """A copy of a net with the limits of an edited grid, whose source it becomes. Any other edit is refused."""
    own, net = Grid.from_net(net), copy.deepcopy(net)
    physics = [(*each.circuit, each.case_load_mva, each.fixed_mva, each.percent_per_pu) for each in (own, grid)]
    same_mva = grid.percent_per_mva is None or np.array_equal(grid.percent_per_mva, np.array(own.percent_per_mva))
    if not (same_mva and all(map(np.array_equal, *physics))):
        raise InputError("the study's grid and its net disagree. Change the net alone: the grid then follows it.")
    for column in ("min_vm_pu", "max_vm_pu", "min_vm_nminus1_pu", "max_vm_nminus1_pu"):
        net.bus[column] = np.array(getattr(grid, column), float)
    net.gen["p_mw"], net.gen["min_p_mw"], net.gen["max_p_mw"] = grid.case_p_mw, grid.min_p_mw, grid.max_p_mw
    for element in set(grid.branch_element):
        rows, columns = np.equal(grid.branch_element, element), ["max_loading_percent", "max_loading_percent_nminus1"]
        net[element].loc[grid.branch_index[rows], columns] = np.c_[grid.normal_percent, grid.emergency_percent][rows]
    vars(grid)["_source"] = net, _stamp(net)
    return net


def _stamp(net: pandapowerNet) -> int:
    tables = "bus", "line", "trafo", "gen", "load", "sgen", "storage", "shunt"
    return zlib.crc32(pickle.dumps([net[name] for name in tables]))


def _admittances(net: pandapowerNet) -> tuple[Complexes, Floats, Complexes]:
    """Every branch's four admittances and phase shift, and every bus's shunt, from pandapower's own models."""
    net = copy.deepcopy(net)
    net.line["in_service"] = net.trafo["in_service"] = True  # to_ppc drops the others
    ppc = to_ppc(net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf")
    apart = ("branch_r_asym", "branch_x_asym", "branch_g", "branch_g_asym", "branch_b_asym")  # columns it takes out
    zeros = np.zeros(len(ppc["branch"]))
    branch = np.column_stack([ppc["branch"][:, :BR_R_ASYM], *(ppc.get(column, zeros) for column in apart)])
    bus = ppc["bus"][net._pd2ppc_lookups["bus"][net.bus.index]]
    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    shunt = (bus[:, GS] + 1j * bus[:, BS]) / net.sn_mva
    return np.column_stack([from_from, from_to, to_from, to_to]), np.radians(branch[:, SHIFT].real), shunt


def _flat_start(from_bus: Ints, to_bus: Ints, susceptance: Floats, shift: Floats, reference: int) -> Complexes:
    """A DC power flow with no load. Newton's method cannot find its own way across a 150 degree transformer."""
    rows = np.tile(np.arange(len(from_bus)), 2)
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(from_bus)), (rows, np.concatenate([from_bus, to_bus]))))
    laplacian = incidence.T @ sparse.diags_array(susceptance) @ incidence
    grounded = laplacian + sparse.diags_array(1.0 * (np.arange(incidence.shape[1]) == reference))
    return np.exp(1j * spsolve(grounded.tocsc(), incidence.T @ (susceptance * shift)))


def _numbered(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name + (f"#{seen[name]}" if seen[name] > 1 else ""))
    return numbered


def _splitting(from_bus: Ints, to_bus: Ints) -> Bools:
    """The bridges of the graph: branches that lie on no loop."""
    ends = list(zip(from_bus.tolist(), to_bus.tolist(), strict=True))
    bridges = {frozenset(edge) for edge in nx.bridges(nx.MultiGraph(ends))}
    return np.array([frozenset(edge) in bridges for edge in ends], bool)
