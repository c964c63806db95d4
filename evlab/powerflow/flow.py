"""The batched AC power flow (8): distributed slack, two-way Q limits, and sensitivities to the decisions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evlab.dispatch import (
    injections_mva,
    load_mw,
    resource_bus,
    resource_unit,
    running,
    unit_setpoints_mw,
    unit_setpoints_pu,
)
from evlab.errors import InputError
from evlab.grid import INTACT, Grid
from evlab.powerflow.newton import Directions
from evlab.powerflow.searching import rating_of, search
from evlab.powerflow.sensitivities import Sensitivities
from evlab.quantities import Bools, Complexes, Floats, Ints
from evlab.study import Study, check_lengths


class Controls(NamedTuple):
    """Control variables whose sensitivities follow charging's: set outputs, set-points and resources' powers."""

    units: Ints = np.zeros(0, np.int64)
    buses: Ints = np.zeros(0, np.int64)
    resources: Ints = np.zeros(0, np.int64)


NO_CONTROLS = Controls()


@dataclass(frozen=True, eq=False)
class Flow:
    """Solved states. `...` is the shape of the batch; a state with no solution holds NaN."""

    hour: Ints  # (...)
    outage: Ints  # (...) what is out, as `Grid.outage_name` numbers it, or INTACT
    solved: Bools  # (...)
    voltage: Complexes  # (..., buses) pu
    vm_pu: Floats  # (..., buses)
    loading_percent: Floats  # (..., branches) of the normal rating, at the worse end
    on: Bools  # (..., units)
    p_mw: Floats  # (..., units)
    participation: Floats  # (..., units) each one's part of a further MW of slack: none once it saturates
    q_mvar: Floats  # (..., units)
    at_q_limit: Ints  # (..., units) +1 upper, -1 lower, 0 holding its voltage
    losses_mw: Floats  # (...)
    load_mw: Floats  # (...) charging included
    _per_mw: Sensitivities | None

    @property
    def per_mw(self) -> Sensitivities:
        """The sensitivities to charging, and to any `controls` that the flow was given."""
        if self._per_mw is None:
            raise ValueError("this flow has no sensitivities: call power_flow(..., sensitivities=True)")
        return self._per_mw

    def first(self, count: int) -> "Flow":
        """The first states of a one-dimensional batch."""
        *arrays, per_mw = vars(self).values()
        return Flow(*(each[:count] for each in arrays), _per_mw=per_mw and per_mw.first(count))  # type: ignore[misc]


def power_flow(
    study: Study,
    charging_mw: ArrayLike,
    hour: ArrayLike | None = None,
    outage: ArrayLike = INTACT,
    *,
    sensitivities: bool = False,
    controls: Controls = NO_CONTROLS,
    thorough: bool | Bools = True,
) -> Flow:
    """Solve a batch of states. `charging_mw` has shape (..., aggregators); `hour` and `outage` broadcast with `...`.

    power_flow(study, schedule)                   the intact day
    power_flow(study, schedule[18], 18, [3, 4])   one hour, two outages
    power_flow(study, many_points, 18, 3)         one state at many levels of charging

    `hour` counts steps from 0, and is every step by default.
    Where `thorough` is false, the slow last search for a solution is left out, so an unsolved state is no verdict.
    """
    grid, base, count = study.grid, study.grid.base_mva, len(study.aggregators)
    if hour is None:
        check_lengths(study)
    decisions = np.asarray(charging_mw, float)
    hours = np.arange(study.horizon.steps) if hour is None else np.asarray(hour, np.int64)
    shape = _batch_shape(study, decisions, hours)
    case_hour = np.broadcast_to(hours, shape).ravel()
    decisions = (decisions + np.zeros((*shape, count))).reshape(len(case_hour), count)
    cases, outages = np.broadcast_arrays(np.arange(len(case_hour)).reshape(shape), np.asarray(outage, np.int64))
    shape, cases, outages = cases.shape, cases.ravel(), outages.ravel()

    if not (alone := (outages == INTACT).all() and len(cases) == len(case_hour)) and len(case_hour) > 1:
        _, first, position = np.unique(case_hour, return_index=True, return_inverse=True)
        first = first[position]  # with the same charging, an hour's cases are one
        same = np.where((decisions == decisions[first]).all(axis=1), first, np.arange(len(first)))
        kept, position = np.unique(same, return_inverse=True)
        case_hour, decisions, cases = case_hour[kept], decisions[kept], position[cases]

    directions = _directions(study, controls)
    on = running(study)[case_hour]
    set_mw, set_pu = unit_setpoints_mw(study)[case_hour], unit_setpoints_pu(study)[case_hour]
    power = injections_mva(study, np.zeros(running(study).shape))[case_hour] / base
    np.add.at(power.T, directions.bus[:count], (decisions * directions.power[:count]).T)
    np.add.at(power.T, grid.circuit.unit_bus, (set_mw * on).T / base)
    regulator, governor = _regulators(grid, on, set_pu), _governors(study, on, set_mw)

    # Every outage starts from its own intact state, so an answer never depends on what was solved before.
    intact = None
    if not alone:
        intact = search(study, power, regulator, governor, np.full(len(power), INTACT), np.any(thorough)), cases
    on, set_mw, power, regulator, governor = (each[cases] for each in (on, set_mw, power, regulator, governor))
    if len(state := np.flatnonzero(outages >= len(grid.branch_names))):
        unit = outages[state] - len(grid.branch_names)
        power[state, grid.circuit.unit_bus[unit]] -= (set_mw * on)[state, unit] / base
        on[state, unit] = False
        regulator[state] = _regulators(grid, on[state], set_pu[cases[state]])
        governor[state] = _governors(study, on[state], set_mw[state])
    states = search(study, power, regulator, governor, outages, thorough, directions if sensitivities else None, intact)

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(shape + values.shape[1:])

    participation, voltage = shaped(states.participation), shaped(states.voltage)
    per_mw = None
    if sensitivities:
        moved = np.concatenate([np.full(count, -1), controls.units, np.full(len(controls.buses), -1)])
        moved = np.append(moved, resource_unit(study)[controls.resources])
        setting = grid, rating_of(study), shaped(outages), shaped(on), participation, directions, moved
        per_mw = Sensitivities(*setting, voltage, shaped(states.d_voltage), shaped(states.d_slack))
    return Flow(
        hour=shaped(case_hour[cases]),
        outage=shaped(outages),
        solved=shaped(states.solved),
        voltage=voltage,
        vm_pu=np.abs(voltage),
        loading_percent=shaped(states.loading),
        on=shaped(on),
        p_mw=shaped(set_mw * on + states.taken * base),
        participation=participation,
        q_mvar=shaped(_unit_q(grid, on, regulator, states.held_q) * base),
        at_q_limit=shaped(states.pinned[:, grid.unit_held] * on),
        losses_mw=shaped(states.losses) * base,
        load_mw=shaped((load_mw(study)[case_hour] + decisions.sum(axis=1))[cases]),
        _per_mw=per_mw,
    )


def _batch_shape(study: Study, charging_mw: Floats, hours: Ints) -> tuple[int, ...]:
    steps, count = len(study.load_factor), len(study.aggregators)
    if hours.size and not -steps <= hours.min() <= hours.max() < steps:
        raise InputError(f"{study.name}: has no step {hours.flat[np.abs(hours).argmax()]}. Give 0 to {steps - 1}.")
    try:
        return np.broadcast_shapes(charging_mw.shape, (*hours.shape, count))[:-1]
    except ValueError:
        raise InputError(
            f"{study.name}: the charging has shape {charging_mw.shape}. Give a column for each of the {count} "
            f"aggregators, and a row for each of the {hours.size} steps that are asked for."
        ) from None


def _directions(study: Study, controls: Controls) -> Directions:
    """What one unit more of each decision does at its bus."""
    grid = study.grid
    rows = [(grid.load_bus[each.load], -complex(1, each.q_over_p), 0.0) for each in study.aggregators]
    rows += [(bus, 1 + 0j, 0.0) for bus in grid.circuit.unit_bus[controls.units]]
    rows += [(bus, 0j, 1.0) for bus in controls.buses]
    rows += [(bus, 1 + 0j, 0.0) for bus in resource_bus(study)[controls.resources]]
    bus, power, voltage = np.array(rows, complex).reshape(-1, 3).T
    return Directions(bus.real.astype(np.int64), power / grid.base_mva, voltage.real.copy())


def _governors(study: Study, on: Bools, set_mw: Floats) -> Floats:
    """`States.governor`. With nobody to take the slack, the shares are zero and the state has no solution."""
    grid, share = study.grid, study.grid.shares(on)
    ends_mw = (grid.min_p_mw, grid.max_p_mw) if study.saturation else (-np.inf, np.inf)
    return np.stack([share, *(np.where(share > 0, end_mw - set_mw, 0) / grid.base_mva for end_mw in ends_mw)], axis=-1)


def _regulators(grid: Grid, on: Bools, set_pu: Floats) -> Floats:
    """`States.control`: the running units of a bus pool their Q limits, and hold one voltage."""
    control = np.zeros((len(on), len(grid.held_bus), 3))
    each = 0 * set_pu, np.where(on, grid.circuit.min_q, 0), np.where(on, grid.circuit.max_q, 0)
    np.add.at(control.swapaxes(0, 1), grid.unit_held, np.stack(each, axis=-1).swapaxes(0, 1))
    control[:, grid.unit_held, 0] = set_pu
    return control


def _unit_q(grid: Grid, on: Bools, control: Floats, held_q: Floats) -> Floats:
    """The units of a bus all stand at the same point of their reactive ranges."""
    if len(grid.held_bus) == len(grid.unit_index):
        return held_q * on
    low, high, at = control[..., 1], control[..., 2], grid.unit_held
    along = (held_q - low) / np.maximum(high - low, 1e-300) * (high > low)
    return on * (grid.circuit.min_q + along[:, at] * (grid.circuit.max_q - grid.circuit.min_q))
