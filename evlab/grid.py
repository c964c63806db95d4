"""A pandapower network as plain arrays. All use of pandapower's internals is confined to this module."""

import copy
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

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

    @classmethod
    def from_net(cls, net: pandapowerNet) -> "Grid":
        """Read a net in the form that `evlab.readers.grids.read_network` returns."""
        position = pd.Series(np.arange(len(net.bus)), net.bus.index)
        live = np.concatenate([net.line.in_service, net.trafo.in_service]).astype(bool)

        def branches(line: object, trafo: object) -> np.ndarray:
            return np.concatenate([np.asarray(line, float), np.asarray(trafo, float)])[live]

        def limit(column: str) -> Floats:
            return branches(net.line.get(column, []), net.trafo.get(column, []))

        def by_bus(table: pd.DataFrame) -> Complexes:
            power = ((table.p_mw + 1j * table.q_mvar) * table.scaling * table.in_service).to_numpy(complex)
            total = np.zeros(len(net.bus), complex)
            np.add.at(total, position[table.bus].to_numpy(), power)
            return total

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
        names = [str(name) for name in net.bus.name]
        return cls(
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
            case_load_mva=by_bus(net.load),
            fixed_mva=by_bus(net.sgen),
            branch_names=_name_branches(names, from_bus, to_bus),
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
        )

    def outage_name(self, branch: int) -> str:
        """The name of the branch that is out, or "intact"."""
        return "intact" if branch == INTACT else self.branch_names[branch]

    def outage_names(self, branches: Ints) -> np.ndarray:
        """`outage_name` for an array of positions."""
        return np.array([*self.branch_names, self.outage_name(INTACT)], object)[branches]

    def admittance_matrix(self) -> sparse.csr_array:
        """G + jB of (8) for the intact grid, in per unit."""
        f, t, buses = self.circuit.from_bus, self.circuit.to_bus, np.arange(len(self.bus_names))
        values = np.concatenate([self.circuit.admittance.T.ravel(), self.circuit.shunt])
        return sparse.csr_array((values, (np.concatenate([f, f, t, t, buses]), np.concatenate([f, t, f, t, buses]))))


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


def _name_branches(bus_names: list[str], from_bus: Ints, to_bus: Ints) -> list[str]:
    seen: Counter[tuple[int, int]] = Counter()
    names = []
    for a, b in zip(np.minimum(from_bus, to_bus).tolist(), np.maximum(from_bus, to_bus).tolist(), strict=True):
        seen[a, b] += 1
        names.append(f"{bus_names[a]}-{bus_names[b]}" + (f"#{seen[a, b]}" if seen[a, b] > 1 else ""))
    return names


def _splitting(from_bus: Ints, to_bus: Ints) -> Bools:
    """The bridges of the graph: branches that lie on no loop."""
    ends = list(zip(from_bus.tolist(), to_bus.tolist(), strict=True))
    bridges = {frozenset(edge) for edge in nx.bridges(nx.MultiGraph(ends))}
    return np.array([frozenset(edge) in bridges for edge in ends], bool)
