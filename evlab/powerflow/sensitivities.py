"""Carry the change of the bus voltages through to everything that has a limit or a cost."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evlab.grid import Grid
from evlab.powerflow.newton import Directions, Rating
from evlab.quantities import Bools, Complexes, Floats, Ints

At = tuple[Ints, ...]  # index arrays that pick states out of a batch


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives per MW of charging, then per unit of any control, in their `Flow` field's shape and (decisions,).

    The methods give chosen entries only, which is all that a large grid can afford. A set output counts as moving its
    unit even where an outage has saturated that unit, as any but a small move does.
    """

    _grid: Grid
    _rating: Rating
    _outage: Ints
    _on: Bools
    _participation: Floats
    _directions: Directions
    _moved: Ints  # (decisions,) the unit whose output each one is, or -1
    _voltage: Complexes
    _d_voltage: Complexes  # (..., decisions, buses)
    _d_slack: Floats

    @cached_property
    def _acts(self) -> Bools:
        """The output of a unit that is off or lost changes nothing."""
        return self._on[..., self._moved] | (self._moved < 0)

    @cached_property
    def voltage(self) -> Complexes:
        self._d_voltage[~self._acts] = 0
        return self._d_voltage.swapaxes(-1, -2)

    @cached_property
    def slack_mw(self) -> Floats:
        """Of the power that the units share."""
        return self._d_slack * self._acts * self._grid.base_mva

    @cached_property
    def total_mw(self) -> Floats:
        """Of the outputs of all the units that share the slack, together."""
        shares = (self._moved >= 0) & (self._grid.unit_share[self._moved] > 0)
        return self.slack_mw + (self._acts & shares)

    @cached_property
    def vm_pu(self) -> Floats:
        return (self._voltage.conj()[..., None] * self.voltage).real / np.abs(self._voltage)[..., None]

    @cached_property
    def loading_percent(self) -> Floats:
        return self.of_branches(*self._every(len(self._grid.branch_names)))

    @cached_property
    def p_mw(self) -> Floats:
        return self.of_units(*self._every(len(self._grid.unit_index)))

    @cached_property
    def losses_mw(self) -> Floats:
        """What is injected, by the decision and by the slack, less what the shunts take."""
        grid, buses = self._grid, np.flatnonzero(self._grid.circuit.shunt.real)
        weighed = (2 * grid.circuit.shunt.real * self._voltage.conj())[..., buses, None] * self.voltage[..., buses, :]
        return self.slack_mw + grid.base_mva * (self._directions.power.real * self._acts - weighed.real.sum(axis=-2))

    @cached_property
    def losses_curvature(self) -> Floats:
        """The second derivatives of `losses_mw` that come from squaring the currents: (..., decisions, decisions)."""
        change = self.voltage.swapaxes(-1, -2)
        weighed = np.ascontiguousarray(change.reshape(-1, change.shape[-1]) @ self._grid.loss_matrix).reshape(
            change.shape
        )
        return change.view(float) @ weighed.view(float).swapaxes(-1, -2)

    @property
    def load_mw(self) -> Floats:
        """1 for charging and 0 for a control, of shape (decisions,)."""
        return (self._directions.power.real < 0).astype(float)

    @cached_property
    def held_q_mvar(self) -> Floats:
        """Of the reactive power that the units give at each of the grid's `held_bus`."""
        grid, circuit, v, dv = self._grid, self._grid.circuit, self._voltage[..., None], self.voltage
        d_q = -2 * circuit.shunt.imag[:, None] * (v.conj() * dv).real
        for here, there, y in ((circuit.from_bus, circuit.to_bus, [0, 1]), (circuit.to_bus, circuit.from_bus, [3, 2])):
            branch = np.flatnonzero(np.isin(here, grid.held_bus))
            (own, mutual), i, j = circuit.admittance[branch][:, y].T[..., None], here[branch], there[branch]
            current, d_current = (own * x[..., i, :] + mutual * x[..., j, :] for x in (v, dv))
            d_power = dv[..., i, :] * current.conj() + v[..., i, :] * d_current.conj()
            d_power *= (branch != self._outage[..., None])[..., None]
            np.add.at(np.moveaxis(d_q, -2, 0), i, np.moveaxis(d_power.imag, -2, 0))
        direct = (grid.held_bus[:, None] == self._directions.bus) * self._directions.power.imag
        return (d_q[..., grid.held_bus, :] - direct) * grid.base_mva

    def first(self, count: int) -> "Sensitivities":
        """Those of the first states."""
        each = "_outage", "_on", "_participation", "_voltage", "_d_voltage", "_d_slack"
        return replace(self, **{name: getattr(self, name)[:count] for name in each})

    def of_buses(self, at: At, bus: Ints) -> Floats:
        """Of the voltage of one bus in each chosen state: d|V| = Re(conj(V) dV) / |V|."""
        voltage = self._voltage[*at, bus]
        return ((voltage.conj() * np.abs(voltage) ** -1)[..., None] * self.voltage[*at, bus]).real

    def of_branches(self, at: At, branch: Ints) -> Floats:
        """Of the loading of one branch in each chosen state, at its worse end."""
        if self._rating.apparent:
            loading, change = self.complex_loading(at, branch)
        else:
            _, loading, change = self._worse_end(at, branch)
        return (change * (loading.conj() * np.maximum(np.abs(loading), 1e-9) ** -1)[..., None]).real

    def complex_loading(self, at: At, branch: Ints) -> tuple[Complexes, Complexes]:
        """That loading as an active and a reactive part, and their derivatives, which are far more nearly constant."""
        bus, current, d_current = self._worse_end(at, branch)
        voltage = self._voltage[*at, bus]
        relative = self.voltage[*at, bus] * (voltage.conj() * np.abs(voltage) ** -2)[..., None]
        if not self._rating.apparent:  # only the voltage's angle counts
            voltage, relative = voltage * np.abs(voltage) ** -1, 1j * relative.imag
        loading = voltage * current.conj()
        return loading, loading[..., None] * relative + voltage[..., None] * d_current.conj()

    def _worse_end(self, at: At, branch: Ints) -> tuple[Ints, Complexes, Complexes]:
        """The bus at the more loaded end of a branch, the current there in percent, and its derivatives."""
        circuit, percent = self._grid.circuit, self._rating.percent_per_pu[branch]
        f, t, y = circuit.from_bus[branch], circuit.to_bus[branch], circuit.admittance[branch]
        v_from, v_to = self._voltage[*at, f], self._voltage[*at, t]
        by_from, by_to = y[..., ::2] * percent, y[..., 1::2] * percent
        ends = by_from * v_from[..., None] + by_to * v_to[..., None]
        size = np.abs(ends * np.stack([v_from, v_to], axis=-1) if self._rating.apparent else ends)
        first, live = size[..., 0] > size[..., 1], branch != self._outage[at]
        current, by_from, by_to = (np.where(first, x[..., 0], x[..., 1]) * live for x in (ends, by_from, by_to))
        change = by_from[..., None] * self.voltage[*at, f] + by_to[..., None] * self.voltage[*at, t]
        return np.where(first, f, t), current, change

    def of_units(self, at: At, unit: Ints) -> Floats:
        """Of the output of one unit in each chosen state."""
        own = (unit[..., None] == self._moved) & self._acts[at]
        return self._participation[*at, unit][..., None] * self.slack_mw[at] + own

    def _every(self, count: int) -> tuple[At, Ints]:
        *at, item = np.indices((*self._outage.shape, count), sparse=True)
        return tuple(at), item
