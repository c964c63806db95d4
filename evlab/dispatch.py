"""What every load draws and every unit is set to, before losses are shared out."""

from collections.abc import Callable

import numpy as np

from evlab.quantities import Bools, Complexes, Floats, Ints
from evlab.study import Study


def unit_setpoints_mw(study: Study) -> Floats:
    """Each unit's set output, of shape (hours, units). The distributed slack adds what is still missing.

    Wind farms follow their profiles. Unless a plan gives their outputs, the other running units share load less wind,
    in proportion to their maximum power or, with `dispatch = "case"`, to the case's own outputs. What the
    resources hold back is left to the slack, as charging is.
    """
    grid, on = study.grid, running(study)
    given_mw, free = np.zeros(on.shape), on.copy()
    if study.plan is not None:  # a unit with equal limits has no choice
        free &= (grid.min_p_mw < grid.max_p_mw) | (grid.unit_share > 0)
        given_mw += np.where(on & ~free, grid.max_p_mw, 0)
    for farm in study.wind:
        unit = grid.unit_index.get_loc(farm.gen)
        given_mw[:, unit], free[:, unit] = farm.output_mw, False
    if study.plan is not None and study.plan.p_mw is not None:
        given_mw = np.where(free, study.plan.p_mw, given_mw)
    else:
        held_mw, pattern = case_pattern_mw(study) if study.dispatch == "case" else (0.0, grid.unit_share)
        given_mw, pattern = given_mw + free * held_mw, free * pattern
        pattern = np.where(pattern.sum(axis=1, keepdims=True) > 0, pattern, free * grid.unit_share)
        rest_mw = load_mw(study) - static_mva(study).real.sum(axis=-1) - given_mw.sum(axis=1)
        given_mw += rest_mw[:, None] * (pattern / np.maximum(pattern.sum(axis=1, keepdims=True), 1e-300))
    if study.resources:
        unit = resource_unit(study)
        given_mw[:, unit[unit >= 0]] = resource_mw(study)[:, unit >= 0]
    return given_mw


def case_pattern_mw(study: Study) -> tuple[Floats, Floats]:
    """For `dispatch = "case"`: the output that each unit keeps, and the pattern in which they share the rest.

    Outputs that add up to less than nothing cannot be scaled to a load. In such a case the units that generate keep
    their outputs, and those that export take the rest.
    """
    case_mw = study.grid.case_p_mw
    if case_mw.sum() > 0:
        return 0 * case_mw, case_mw
    return case_mw.clip(0), (-case_mw).clip(0)


def running(study: Study) -> Bools:
    """Which units run, of shape (hours, units)."""
    return study.plan.on if study.plan else np.ones((len(study.load_factor), len(study.grid.unit_index)), bool)


def scheduled(study: Study) -> Bools:
    """Which rows of `net.gen` are units, and not wind farms, of shape (units,)."""
    return ~study.grid.unit_index.isin([farm.gen for farm in study.wind])


def shares(study: Study, element: str, reactive: bool = False) -> Floats:
    """The multiple of its power in the net that each row of one of its tables has, of shape (hours, rows)."""
    rows = study.grid.elements[element].rows
    share = np.ones((len(study.load_factor), len(rows)))
    for profile in study.profiles:
        if profile.element == element:
            own = profile.q_share if reactive and profile.q_share is not None else profile.share
            share[:, rows.get_indexer(profile.index)] = own[:, None]
    return share * study.load_factor[:, None] if element == "load" else share


def load_mva(study: Study) -> Complexes:
    """What the loads draw at each bus, of shape (hours, buses). Charging is not in it."""
    return _by_bus(study, "load") if study.profiles else np.outer(study.load_factor, study.grid.case_load_mva)


def load_mw(study: Study) -> Floats:
    """Their sum, of shape (hours,)."""
    if study.profiles:
        return load_mva(study).real.sum(axis=1)
    return study.load_factor * study.grid.case_load_mva.real.sum()


def static_mva(study: Study) -> Complexes:
    """What static generators give at each bus before any curtailment. It broadcasts to (hours, buses)."""
    return _by_bus(study, "sgen") if study.profiles else study.grid.fixed_mva


def _by_bus(study: Study, element: str) -> Complexes:
    def summed() -> Complexes:
        _, bus, mva = study.grid.elements[element]
        total = np.zeros((len(study.load_factor), len(study.grid.bus_names)), complex)
        np.add.at(total.T, bus, (shares(study, element) * mva.real + 1j * shares(study, element, True) * mva.imag).T)
        return total

    return _remembered(study, element, summed)


def _remembered(study: Study, name: str, find: Callable[[], np.ndarray]) -> np.ndarray:
    """Every power flow asks for these, and a study does not change."""
    known = vars(study).setdefault("_dispatch", {})
    if name not in known:
        known[name] = find()
        known[name].flags.writeable = False
    return known[name]


def resource_unit(study: Study) -> Ints:
    """Each resource's position among the units if it is a wind farm, or else -1."""
    rows = study.grid.unit_index
    return np.array([rows.get_loc(each.index) if each.element == "gen" else -1 for each in study.resources], np.int64)


def resource_bus(study: Study) -> Ints:
    """The position of each resource's bus."""
    grid = study.grid
    tables = {"gen": (grid.unit_index, grid.circuit.unit_bus)} | {name: own[:2] for name, own in grid.elements.items()}
    found = [tables[each.element][1][tables[each.element][0].get_loc(each.index)] for each in study.resources]
    return np.array(found, np.int64)


def resource_ranges_mw(study: Study) -> Floats:
    """Each resource's idle, least and most power, of shape (3, hours, resources)."""

    def find() -> Floats:
        idle = {("gen", farm.gen): farm.output_mw for farm in study.wind}
        if any(each.element == "sgen" for each in study.resources):
            rows, _, mva = study.grid.elements["sgen"]
            idle |= {("sgen", row): mw for row, mw in zip(rows, (shares(study, "sgen") * mva.real).T, strict=True)}
        ranges_mw = np.zeros((3, len(study.load_factor), len(study.resources)))
        for column, each in enumerate(study.resources):
            ranges_mw[0, :, column] = idle.get((each.element, each.index), 0.0)
            ranges_mw[1:, :, column] = each.bounds_mw(ranges_mw[0, :, column])
        return ranges_mw

    return _remembered(study, "resources", find)


def resource_mw(study: Study) -> Floats:
    """What each resource gives under the study's plan, of shape (hours, resources). For a farm, the plan is a cap."""
    idle_mw, _, most_mw = resource_ranges_mw(study)
    return idle_mw if study.plan is None or study.plan.resource_mw is None else np.fmin(study.plan.resource_mw, most_mw)


def withheld_mw(study: Study) -> Floats:
    """Under the plan, what is curtailed and what the stores take in, of shape (hours, resources)."""
    return resource_ranges_mw(study)[0] - resource_mw(study)


def withheld_range_mw(study: Study) -> tuple[Floats, Floats]:
    """The least and the most that the sum of that can be in each step."""
    idle_mw, least_mw, most_mw = resource_ranges_mw(study).sum(axis=2)
    return idle_mw - most_mw, idle_mw - least_mw


def net_load_mw(study: Study, reserve: float = 0.0) -> Floats:
    """The load with its reserve, less all that wind and static generators offer. Charging and losses are not in it."""
    others_mw = static_mva(study).real.sum(axis=-1) + sum(farm.output_mw for farm in study.wind)
    return (1 + reserve) * load_mw(study) - others_mw


def ranges_mw(study: Study) -> Floats:
    """Each unit's least and most output. Wind is taken off the load, and a unit with no limit gets one out of reach."""
    grid = study.grid
    demand_mw = np.abs(load_mva(study).real).sum(axis=1).max() + study.max_mw.sum(axis=1).max()
    others_mw = np.abs(static_mva(study).real).sum(axis=-1).max() + sum(farm.capacity_mw for farm in study.wind)
    reach = 3 * (demand_mw + others_mw + np.abs(withheld_range_mw(study)).max())
    return np.where(scheduled(study), np.clip([grid.min_p_mw, grid.max_p_mw], -reach, reach), 0.0)


def unit_setpoints_pu(study: Study) -> Floats:
    """The voltage that each unit is set to hold, of shape (hours, units)."""
    if study.plan is not None and study.plan.vm_pu is not None:
        return study.plan.vm_pu
    return np.tile(study.grid.circuit.setpoint, (len(study.load_factor), 1))


def injections_mva(study: Study, setpoints_mw: Floats) -> Complexes:
    """The power injected at each bus with no charging, of shape (hours, buses)."""
    power = static_mva(study) - load_mva(study)
    if study.resources:  # a wind farm's curtailment is in its set output
        np.subtract.at(power.T, resource_bus(study), (withheld_mw(study) * (resource_unit(study) < 0)).T)
    np.add.at(power.T, study.grid.circuit.unit_bus, np.transpose(setpoints_mw))
    return power


def charging_directions_mva(study: Study) -> Complexes:
    """The change of each bus's injection per MW of charging, of shape (aggregators, buses)."""
    buses = np.arange(len(study.grid.bus_names))
    return np.array([-complex(1, a.q_over_p) * (buses == study.grid.load_bus[a.load]) for a in study.aggregators])
