"""Choose a first study for a grid: a load that it can carry, what its generators may do, and fleets it can host."""

import json
import tomllib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from time import monotonic

import numpy as np
from pandapower import pandapowerNet

from evlab.api import solve
from evlab.dispatch import net_load_mw, running
from evlab.errors import WARNING, InputError
from evlab.generation.fixed import least_violating, solve_fixed
from evlab.grid import INTACT, Grid
from evlab.limits import KEPT, SOLVED, excess, excess_per_mw, waived
from evlab.powerflow import power_flow
from evlab.quantities import HOURS, Bools, Floats
from evlab.readers.studies import build_study
from evlab.readers.studies.parsing import check_keys
from evlab.security import PASSED, Screening, batches, screen
from evlab.solvers.optimise import Options, Outcome
from evlab.study import Dispatch, Study
from evlab.writers.pages import render

# fmt: off
_WEEKDAY = (0.67, 0.63, 0.6, 0.59, 0.59, 0.6, 0.74, 0.86, 0.95, 0.96, 0.96, 0.95,
            0.95, 0.95, 0.93, 0.94, 0.99, 1.0, 1.0, 0.96, 0.91, 0.83, 0.73, 0.63)
# fmt: on
_SHAPES = {
    "the IEEE Reliability Test System's winter weekday": _WEEKDAY,
    "a shallow day: this grid does not take a light night well": tuple(round(1 - (1 - x) / 4, 2) for x in _WEEKDAY),
    "a flat day: this grid does not take a light night well": (1.0,) * HOURS,
}
_SCALES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_DISPATCHES: tuple[Dispatch, ...] = ("case", "proportional")
_AGGREGATORS, _CANDIDATES = 3, 12
_BUSY_HOURS = (12, 18, 20)  # the peaks of the load and of the default fleet
_CHARGING_SHARE = 0.1  # the most that peak charging adds to peak load
_MW_PER_VEHICLE = 0.0011  # at the default fleet's peak
_UNSOLVED = 1e4  # the cost of an hour with no power flow, beside about 1 for the first tenth of the load given up
_ITERATIONS = 15  # a first study should solve easily
_FEWEST, _MOST = 20, 1_000_000  # vehicles in a fleet
_FEW_WAIVED = 0.045  # of the states; the load is lowered for this, but not below
_LEAST_SCALE = 0.3
_MOST_TO_FREE = 60_000  # buses x outages; on a larger grid, trying free generators takes minutes
# These keep `new` under a minute on 300 buses, where reading, choosing the load and a solver's last step take 20 s.
_SEARCH_S = 36.0  # from the choice of the load to the last trial of a fleet
_SOLVING_S = 20.0  # after this much of it, a fleet is judged by power flows alone, which are quicker than a solve
_FREEING_S = 13.0  # for each of the two solves that try free generators
_MENDABLE = 200  # tolerances: the room that free generators are expected to make at a limit


@dataclass(frozen=True)
class Starter:
    """The choices behind a first study."""

    case: str
    branch: str  # one for the comments to name
    buses: tuple[str, ...]
    prefix: str = "EV"  # of the aggregators' names
    vehicles: int = _FEWEST  # in each aggregator
    dispatch: Dispatch = "proportional"
    scale: float = 1.0
    shape_name: str = next(iter(_SHAPES))
    flexibility: float = 0.5
    waive: bool = True
    costs: bool = False  # whether the case's costs are an objective
    free: bool = False  # whether outputs and set-points are decisions
    notes: tuple[str, ...] = ()

    def text(self) -> str:
        """The commented study file."""
        return render("study.toml.j2", {"toml": _toml}, **asdict(self), shape=_SHAPES[self.shape_name])


def choose_starter(
    read: Callable[[bool], pandapowerNet], case: str, say: Callable[[str], None] = lambda step: None
) -> Starter:
    """Make the choices for a grid that the study will name as `case`. `read(separate_units)` gives its net.

    The search has a time limit, and a note says what that left untried.
    """

    def build(starter: Starter) -> Study:
        keys = check_keys(tomllib.loads(starter.text()))
        return build_study(keys, Path("study.toml"), read(keys.generation is not None))

    grid = Grid.from_net(net := read(False))
    load_mw = grid.case_load_mva.real
    if load_mw.sum() <= 0:
        raise InputError(f"{case}: has no load. Add its loads, since losses are judged as a share of them.")
    largest = np.argsort(-load_mw, kind="stable")[: min(_CANDIDATES, (load_mw > 0).sum())]
    starter = Starter(case, grid.branch_names[grid.splits.argmin()], tuple(grid.bus_names[bus] for bus in largest))
    while net.load.name.astype(str).str.fullmatch(starter.prefix + r"\d+").any():
        starter = replace(starter, prefix=starter.prefix + "_")
    say("choosing the load and the dispatch")
    starter = _with_load(starter, build(starter))

    deadline, solving_until = monotonic() + _SEARCH_S, monotonic() + _SOLVING_S
    starter, study, uncharged = _with_generators(_with_costs(starter, build), build, say)

    say("choosing the aggregators' buses")
    room_mw = _room_mw(study)
    best = np.argsort(-room_mw, kind="stable")[:_AGGREGATORS]
    fleet_mw = _CHARGING_SHARE * starter.scale * load_mw.sum() / len(best)
    vehicles = min(min(fleet_mw, room_mw[best].min()) / _MW_PER_VEHICLE, _MOST)
    starter = replace(starter, buses=tuple(starter.buses[at] for at in sorted(best)))
    starter = replace(starter, waive=not uncharged.secure.all())

    while True:
        starter = replace(starter, vehicles=max(int(float(f"{vehicles:.2g}")), _FEWEST))
        if monotonic() >= deadline:
            return _untried(starter)
        say(f"trying {starter.vehicles:,} vehicles at each bus")
        if starter.free:
            day = replace(build(starter), plan=study.baseline, baseline=study.baseline)
            if solve_fixed(day, running(day), Options(deadline=deadline)).status in PASSED:
                return starter
        elif (flexibility := _flexibility(build(replace(starter, flexibility=1.0)))) is not None:
            trial = replace(starter, flexibility=flexibility)
            left_s = solving_until - monotonic()
            if left_s <= 0 or solve(build(trial), max_iterations=_ITERATIONS, time_limit_s=left_s).status in PASSED:
                return trial
        if starter.vehicles > _FEWEST:
            vehicles /= 2
        elif len(starter.buses) > 1:
            starter = replace(starter, buses=(study.grid.bus_names[largest[best[0]]],))
        else:
            note = "Even this smallest fleet breaks a limit, so the solve may find no schedule. It will say why."
            return replace(starter, flexibility=1.0, notes=(*starter.notes, WARNING + note))


def _untried(starter: Starter) -> Starter:
    note = "The search ran out of time before it found a secure schedule. If the solve finds none, lower `vehicles`."
    return replace(starter, flexibility=1.0, notes=(*starter.notes, WARNING + note))


def _with_load(starter: Starter, study: Study) -> Starter:
    """The day that strays least from the case while the intact grid solves, has spare power and breaks few limits."""
    grid = study.grid
    options: list[tuple[float, Starter]] = []
    share = grid.circuit.share[grid.circuit.unit_bus]
    for name, scale, dispatch in product(_SHAPES, _SCALES, _DISPATCHES):
        strays = _strays(name, scale) + 0.5 * (dispatch != "case")
        if (dispatch == "case" and grid.case_p_mw.sum() <= 0) or any(strays >= cost for cost, _ in options):
            continue
        day = replace(study, load_factor=scale * np.array(_SHAPES[name]), dispatch=dispatch)
        flow = power_flow(day, np.zeros(len(study.names)))
        flat_out = (share > 0) & (flow.p_mw + share * _CHARGING_SHARE * flow.load_mw[:, None] > grid.max_p_mw)
        broken = (excess(day, flow) > KEPT).sum() / HOURS
        cost = strays + _UNSOLVED * (~flow.solved).sum() + 100 * flat_out.any(axis=1).sum() + 4 * np.sqrt(broken)
        options.append((cost, replace(starter, shape_name=name, scale=scale, dispatch=dispatch)))
    cost, starter = min(options, key=lambda option: option[0])
    if cost >= _UNSOLVED:
        raise InputError(
            f"{starter.case}: its intact power flow has no solution at any load from 10% to 100%, with either "
            "dispatch. Check its impedances, voltage set-points and reactive limits."
        )
    return starter


def _strays(shape_name: str, scale: float) -> float:
    return 50 * list(_SHAPES).index(shape_name) + 10 * (1 / scale - 1)


def _with_costs(starter: Starter, build: Callable[[Starter], Study]) -> Starter:
    """Take the case's costs if every unit has one."""
    try:
        build(costed := replace(starter, costs=True))
    except InputError as error:
        why = str(error).rpartition("[generation]: ")[2].partition(". ")[0]
        return replace(starter, notes=(f"The study has no costs, as {why}.",))
    return costed


def _with_generators(
    starter: Starter, build: Callable[[Starter], Study], say: Callable[[str], None]
) -> tuple[Starter, Study, Screening]:
    """Free the generators if that leaves fewer states to waive. Also gives the study, and its day with no charging."""
    study = build(starter)
    uncharged = screen(study, 0 * study.forecast_mw)
    if uncharged.secure.all():
        return starter, study, uncharged
    if len(study.outages) * len(study.grid.bus_names) > _MOST_TO_FREE:
        note = "Free generators were not tried, as the grid is large."
        return replace(starter, notes=(*starter.notes, note)), study, uncharged
    say("trying free outputs and set-points, at each level of load")
    try:
        freed, share = _with_free_load(replace(starter, free=True), build(replace(starter, free=True)))
        held = replace(study, load_factor=freed.scale * np.array(_SHAPES[freed.shape_name]))
        if share < (~screen(held, 0 * study.forecast_mw).secure).mean():
            baseline = _least_violating_in_time(build(freed))
            return freed, replace(baseline.study, baseline=baseline.study.plan), baseline.screening
    except InputError:  # the reader may refuse the units, which the study then leaves alone
        pass
    except TimeoutError:
        note = "Free generators took too long to try, so they follow the dispatch rule. [generation] can free them."
        starter = replace(starter, notes=(*starter.notes, note))
    return starter, study, uncharged


def _least_violating_in_time(study: Study) -> Outcome:
    """The best that free generators do with no charging. Raises TimeoutError if that takes too long."""
    deadline = monotonic() + _FREEING_S
    found = least_violating(study, running(study), Options(deadline=deadline))
    if found.status == "not_converged" and monotonic() >= deadline:
        raise TimeoutError
    return found


def _with_free_load(starter: Starter, study: Study) -> tuple[Starter, float]:
    """The day nearest to the case's on which free generators leave few states broken, and the share of those.

    One solve serves every day, as its 24 hours are levels of load.
    """
    grid, load_mw = study.grid, study.grid.case_load_mva.real.sum()
    others_mw = study.load_factor[0] * load_mw - net_load_mw(study)[0]
    lowest = max((grid.min_p_mw.sum() + others_mw) / load_mw, _LEAST_SCALE * min(_WEEKDAY))
    highest = min((grid.max_p_mw.sum() + others_mw) / load_mw / (1 + _CHARGING_SHARE), 1.0)
    days = [(name, scale) for name, scale in product(_SHAPES, _SCALES) if _LEAST_SCALE <= scale <= highest]
    if not (days := [(name, scale) for name, scale in days if scale * min(_SHAPES[name]) >= lowest]):
        return starter, 1.0
    ladder = replace(study, load_factor=np.linspace(lowest, max(scale for _, scale in days), HOURS))
    broken = (~_least_violating_in_time(ladder).screening.secure).mean(axis=1)
    share = {day: np.interp(np.multiply(_SHAPES[day[0]], day[1]), ladder.load_factor, broken).mean() for day in days}
    name, scale = min(days, key=lambda day: (share[day] > _FEW_WAIVED, _strays(*day) + 100 * share[day]))
    return replace(starter, shape_name=name, scale=scale), share[name, scale]


def _room_mw(study: Study) -> Floats:
    """How much each aggregator alone could draw in a busy hour, by the sensitivities, of shape (aggregators,)."""
    outages, count = np.array([INTACT, *study.outages]), len(study.names)
    room_mw = np.full((len(_BUSY_HOURS), count), np.inf)
    for (row, hour), batch in product(enumerate(_BUSY_HOURS), list(batches(study, len(outages), count))):
        flow = power_flow(study, np.zeros(count), hour, outages[batch], sensitivities=True)
        past, slope = excess(study, flow)[flow.solved], excess_per_mw(study, flow)[flow.solved]
        left = np.maximum(waived(study, flow)[flow.solved] - past, 0) + SOLVED
        if study.baseline is not None:  # free generators make room, but they have done their best for a waived limit
            left += _MENDABLE * (past <= KEPT)
            left[:, -2 * len(study.grid.unit_index) :] = np.inf
        reach_mw = left[..., None] / np.maximum(slope, 1e-12)
        room_mw[row] = np.minimum(room_mw[row], reach_mw.min(axis=(0, 1), initial=np.inf))
    return np.median(room_mw, axis=0)


def _flexibility(study: Study) -> float | None:
    """A flexibility under which some schedule is secure, or None. The study's own is 1, so an hour may go without."""

    def passes(schedule_mw: Floats) -> Bools:
        return screen(study, schedule_mw).unwaived.max(axis=1) <= SOLVED

    at_forecast = passes(study.forecast_mw)
    if at_forecast.all():
        return 0.5
    forecast_mw, most_mw = study.forecast_mw.sum(axis=1), study.max_mw.sum(axis=1)
    if (most_mw * at_forecast).sum() < forecast_mw.sum():
        return None
    hosted_mw = np.where(passes(study.max_mw), most_mw, forecast_mw) * at_forecast
    return 1.0 if hosted_mw.sum() >= forecast_mw.sum() else None


def _toml(value: str | bool) -> str:
    """A value as TOML. A bus that is named by a number is written as one."""
    numeral = isinstance(value, str) and value.isdecimal() and str(int(value)) == value
    return str(value) if numeral else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
