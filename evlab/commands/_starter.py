"""Choose a first study for a grid: a load that it can carry, what its generators may do, and fleets it can host."""

import json
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from time import monotonic

import numpy as np
from pandapower import pandapowerNet

from evlab.dispatch import net_load_mw, running
from evlab.errors import WARNING, InputError
from evlab.generation.fixed import least_violating, solve_fixed
from evlab.grid import INTACT, Grid
from evlab.limits import KEPT, SOLVED, excess, excess_per_mw, waived
from evlab.powerflow import power_flow
from evlab.quantities import DAY_H, Bools, Floats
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
    "a flat day: this grid does not take a light night well": (1.0,) * DAY_H,
}
_SCALES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_DISPATCHES: tuple[Dispatch, ...] = ("case", "proportional")
_AGGREGATORS, _CANDIDATES = 3, 12
_BUSY_HOURS = (12, 18, 20)  # the peaks of the load and of the default fleet
_CHARGING_SHARE = 0.1  # the most that peak charging adds to peak load
_MW_PER_VEHICLE = 0.0011  # at the default fleet's peak
_UNSOLVED = 1e4  # the cost of an hour with no power flow, beside about 1 for the first tenth of the load given up
_FEWEST, _MOST = 20, 1_000_000  # vehicles in a fleet
_FREE_SCALES = (0.6, 0.8, 1.0)  # the loads at which free generators are tried. A light one is the quickest to solve
_CORRECTABLE = 200  # tolerances: the room that free generators are expected to make at a limit
_MOST_FOR_IPOPT = 60_000  # buses x outages; on a larger grid, one round can take most of a minute
# These keep `new` under a minute on 300 buses, with time to load the libraries and for a solver's last step.
_SEARCH_S = 45.0  # in all
_COSTING_S = 8.0  # of that, for the solve with costs
_FREEING_S = 20.0  # and for the days with free generators and no charging

Build = Callable[["Starter"], Study]
Say = Callable[[str], None]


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

    def noting(self, note: str) -> "Starter":
        """The same choices, with one more thing to tell the user."""
        return replace(self, notes=(*self.notes, note))


def choose_starter(read: Callable[[bool], pandapowerNet], case: str, say: Say = lambda step: None) -> Starter:
    """Make the choices for a grid that the study will name as `case`. `read(separate_units)` gives its net.

    Power flows alone give a study of charging. It gains costs, and then free generators, only if IPOPT solves it so
    within the time limit. A note says what was left out.
    """
    deadline = monotonic() + _SEARCH_S

    def build(starter: Starter) -> Study:
        keys = check_keys(tomllib.loads(starter.text()))
        return build_study(keys, Path("study.toml"), read(keys.generation is not None))

    say("choosing the load and the dispatch")
    sites = _at_largest_loads(read(False), case)
    sites = _with_load(sites, build(sites))
    study = build(sites)
    uncharged = screen(study, 0 * study.forecast_mw)
    say("choosing the aggregators")
    starter = _with_hosted_fleet(_with_fleet(sites, study, uncharged), build, deadline, say)

    if len(study.outages) * len(study.grid.bus_names) > _MOST_FOR_IPOPT:
        return starter.noting("Costs and free generators were not tried, as the grid is large. [generation] adds them.")
    try:
        build(replace(sites, costs=True))
        sites = replace(sites, costs=True)
    except InputError as error:
        why = str(error).rpartition("[generation]: ")[2].partition(". ")[0]
        sites, starter = (each.noting(f"The study has no costs, as {why}.") for each in (sites, starter))
    if sites.costs:
        say("trying the case's costs")
        starter = _with_costs(starter, build, min(deadline, monotonic() + _COSTING_S))
    if uncharged.secure.all():
        return starter
    try:
        return _with_free_generators(sites, build, (~uncharged.secure).mean(), deadline, say) or starter
    except InputError:  # the reader may refuse the units, which the study then leaves alone
        return starter
    except TimeoutError:
        return starter.noting(
            "Free generators took too long to try, so they follow the dispatch rule. [generation] can free them."
        )


def _at_largest_loads(net: pandapowerNet, case: str) -> Starter:
    """A study with an aggregator at each bus that might get one."""
    grid = Grid.from_net(net)
    load_mw = grid.case_load_mva.real
    if load_mw.sum() <= 0:
        raise InputError(f"{case}: has no load. Add its loads, since losses are judged as a share of them.")
    largest = np.argsort(-load_mw, kind="stable")[: min(_CANDIDATES, (load_mw > 0).sum())]
    starter = Starter(case, grid.branch_names[grid.splits.argmin()], tuple(grid.bus_names[bus] for bus in largest))
    while net.load.name.astype(str).str.fullmatch(starter.prefix + r"\d+").any():
        starter = replace(starter, prefix=starter.prefix + "_")
    return starter


def _with_load(starter: Starter, study: Study) -> Starter:
    """The day that strays least from the case while the intact grid solves, suits its units and breaks few limits."""
    grid = study.grid
    options: list[tuple[float, Starter]] = []
    for name, scale, dispatch in product(_SHAPES, _SCALES, _DISPATCHES):
        strays = _strays(name, scale) + 0.5 * (dispatch != "case")
        if (dispatch == "case" and not grid.case_p_mw.any()) or any(strays >= cost for cost, _ in options):
            continue
        day = replace(study, load_factor=scale * np.array(_SHAPES[name]), dispatch=dispatch)
        flow = power_flow(day, np.zeros(len(study.names)))
        sharing = grid.unit_share > 0
        short = (grid.max_p_mw - flow.p_mw) @ sharing < _CHARGING_SHARE * flow.load_mw
        surplus = (flow.p_mw - grid.min_p_mw) @ sharing < 0
        broken = (excess(day, flow) > KEPT).sum() / DAY_H
        cost = strays + _UNSOLVED * (~flow.solved).sum() + 100 * (short | surplus).sum() + 4 * np.sqrt(broken)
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


def _with_fleet(sites: Starter, study: Study, uncharged: Screening) -> Starter:
    """The sites with the most room, the roomiest first, and a fleet that the sensitivities say they can host."""
    room_mw = _room_mw(study)
    best = np.argsort(-room_mw, kind="stable")[:_AGGREGATORS]
    fleet_mw = _CHARGING_SHARE * sites.scale * study.grid.case_load_mva.real.sum() / len(best)
    starter = replace(sites, buses=tuple(sites.buses[at] for at in best), waive=not uncharged.secure.all())
    return _with_vehicles(starter, min(fleet_mw, room_mw[best].min()) / _MW_PER_VEHICLE)


def _with_vehicles(starter: Starter, vehicles: float) -> Starter:
    return replace(starter, vehicles=int(np.clip(float(f"{vehicles:.2g}"), _FEWEST, _MOST)))


def _ever_smaller(starter: Starter, say: Say) -> Iterator[Starter]:
    """The fleet, halved again and again, and at last at one bus alone."""
    while True:
        say(f"trying {starter.vehicles:,} vehicles at each bus")
        yield starter
        if starter.vehicles > _FEWEST:
            starter = _with_vehicles(starter, starter.vehicles / 2)
        elif len(starter.buses) > 1:
            starter = replace(starter, buses=starter.buses[:1])
        else:
            return


def _with_hosted_fleet(starter: Starter, build: Build, deadline: float, say: Say) -> Starter:
    """The largest fleet for which power flows show a secure schedule."""
    note = "Even this smallest fleet breaks a limit, so the solve may find no schedule. It will say why."
    for trial in _ever_smaller(replace(starter, flexibility=1.0), say):
        if monotonic() >= deadline:
            note = "The search ran out of time before it found a secure schedule. If need be, lower `vehicles`."
            break
        if (flexibility := _flexibility(build(trial))) is not None:
            return replace(trial, flexibility=flexibility)
    return trial.noting(WARNING + note)


def _with_costs(starter: Starter, build: Build, deadline: float) -> Starter:
    """Take the case's costs if the study then solves in time."""
    study = build(costed := replace(starter, costs=True))
    if monotonic() < deadline and solve_fixed(study, running(study), Options(deadline=deadline)).status in PASSED:
        return costed
    return starter.noting(
        "The study has no costs, as a short solve with them found no schedule. [generation] adds them."
    )


def _with_free_generators(sites: Starter, build: Build, broken: float, deadline: float, say: Say) -> Starter | None:
    """A study with free outputs and set-points, if less than this share of its states is `broken` with no charging.

    The load rises for as long as that breaks no more states. Raises TimeoutError if the time is up before it solves.
    """
    sites, until = replace(sites, free=True), monotonic() + _FREEING_S
    if until > deadline:  # where power flows have been slow, a round that is cut short would overrun
        raise TimeoutError
    best: tuple[Starter, Outcome] | None = None
    for day in _within_the_units_range(sites, build(sites)):
        if monotonic() >= until:
            break
        say(f"trying free outputs and set-points at load x {day.scale:g}")
        study = build(day)
        baseline = least_violating(study, running(study), Options(deadline=until))
        share = (~baseline.screening.secure).mean()
        if baseline.status != "not_converged" and (share <= broken if best else share < broken):
            best, broken = (day, baseline), share
        elif best:
            break
    if best is None:
        if monotonic() >= until:
            raise TimeoutError
        return None

    day, baseline = best
    plan = baseline.study.plan
    for trial in _ever_smaller(_with_fleet(day, replace(baseline.study, baseline=plan), baseline.screening), say):
        if monotonic() >= deadline:
            raise TimeoutError
        study = replace(build(trial), baseline=plan if trial.waive else None)
        if solve_fixed(study, running(study), Options(deadline=deadline)).status in PASSED:
            return trial
    return None


def _within_the_units_range(starter: Starter, study: Study) -> Iterator[Starter]:
    """At each level of load that leaves power for charging, the deepest day for which the units can go low enough."""
    grid, load_mw = study.grid, study.grid.case_load_mva.real.sum()
    others_mw = study.load_factor[0] * load_mw - net_load_mw(study)[0]
    lowest = (grid.min_p_mw.sum() + others_mw) / load_mw
    highest = (grid.max_p_mw.sum() + others_mw) / load_mw / (1 + _CHARGING_SHARE)
    for scale in _FREE_SCALES:
        if scale <= highest and (names := [name for name in _SHAPES if scale * min(_SHAPES[name]) >= lowest]):
            yield replace(starter, scale=scale, shape_name=names[0])


def _room_mw(study: Study) -> Floats:
    """How much each aggregator alone could draw in a busy hour, by the sensitivities, of shape (aggregators,)."""
    outages, count = np.array([INTACT, *study.outages]), len(study.names)
    room_mw = np.full((len(_BUSY_HOURS), count), np.inf)
    for (row, hour), batch in product(enumerate(_BUSY_HOURS), list(batches(study, len(outages), count))):
        flow = power_flow(study, np.zeros(count), hour, outages[batch], sensitivities=True)
        past, slope = excess(study, flow)[flow.solved], excess_per_mw(study, flow)[flow.solved]
        left = np.maximum(waived(study, flow)[flow.solved] - past, 0) + SOLVED
        if study.baseline is not None:  # free generators make room, but they have done their best for a waived limit
            left += _CORRECTABLE * (past <= KEPT)
            left[:, -2 * len(study.grid.unit_index) :] = np.inf
        reach_mw = left[..., None] / np.maximum(slope, 1e-12)
        room_mw[row] = np.minimum(room_mw[row], reach_mw.min(axis=(0, 1), initial=np.inf))
    # A solve that fails is slow, so free generators get a cautious first fleet.
    return np.median(room_mw, axis=0) if study.baseline is None else room_mw.min(axis=0) / 2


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
