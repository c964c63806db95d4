"""A study: the grid, its load and wind over a horizon, the aggregators, and what to optimise."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pandapower import pandapowerNet

from evlab.errors import InputError
from evlab.fleet import Fleet, Forecast
from evlab.generators import Generation
from evlab.grid import Grid, net_with_limits, source_of
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import Bools, Dispatch, Energy, Floats, Ints, Ratings, Scaling
from evlab.resource import Resource

_BLOCK_DAYS = 7  # weather lasts for days, so days next to each other would not be a fair test of each other


@dataclass(frozen=True, eq=False)
class Aggregator:
    """A cluster of vehicles that the grid sees as one load."""

    name: str
    load: int  # its row in net.load
    q_over_p: float
    forecast: Forecast
    fleet: Fleet | None = None  # None when only a table was given
    vehicles: float | None = None  # all that it has, charging today or not, if that is known


@dataclass(frozen=True, eq=False)
class WindFarm:
    """A unit whose output is given. It holds its voltage but takes no share of the slack."""

    gen: int  # its row in net.gen
    capacity_mw: float
    output_mw: Floats  # (hours,) before any curtailment


@dataclass(frozen=True, eq=False)
class Profile:
    """Some loads or static generators that follow a shape of their own: a zone, a solar farm, or a case's own."""

    name: str
    element: str  # "load" or "sgen"
    index: Ints  # their rows in that table
    share: Floats  # (hours,) of their P and Q in the net
    q_share: Floats | None = None  # of their Q, where that has a shape of its own


@dataclass(frozen=True)
class Allowance:
    """How much worse charging may make a limit that the grid breaks with no charging at all."""

    vm_pu: float = 0.005
    loading_percent: float = 2.0
    p_mw: float = 0.0


@dataclass(frozen=True)
class Margins:
    """How far inside its voltage and loading limits a schedule must stay."""

    vm_pu: float = 0.0
    loading_percent: float = 0.0


@dataclass(frozen=True, eq=False)
class ErrorHistory:
    """Measured errors on the days that all the histories share. Wind's are shares of capacity, others of forecasts."""

    names: tuple[str, ...]
    sources: Ints  # (histories,) positions among load, then the wind farms, then the aggregators
    dates: NDArray[np.datetime64]  # (days,)
    errors: Floats  # (days, hours, histories)

    @property
    def fitting(self) -> Bools:
        """The days that margins are fitted on: every other week. Days are drawn only from the rest."""
        return np.arange(len(self.errors)) // _BLOCK_DAYS % 2 == 0


@dataclass(frozen=True)
class Uncertainty:
    """Assumed forecast errors, as standard deviations."""

    load: float = 0.02  # share of the hour's load
    wind: float = 0.10  # share of each farm's capacity
    charging: float = 0.05  # share of each aggregator's scheduled power
    correlation: float = 0.8  # between one hour's error and the next
    day_ahead_risk: float | None = None  # the share of days that `evlab.risk.plan_ahead` may leave insecure
    operating_risk: float | None = None  # and `evlab.risk.operate`. With neither, no margin is kept for errors
    history: ErrorHistory | None = field(default=None, repr=False)  # takes the place of some of these sizes


@dataclass(frozen=True, eq=False)
class UnitPlan:
    """What is decided beside the charging. Each array has a row per step."""

    on: Bools  # a column per unit
    p_mw: Floats | None = None  # likewise, but a wind farm's is not read. None for the study's dispatch rule
    vm_pu: Floats | None = None  # likewise. None for the net's own set-points
    resource_mw: Floats | None = None  # a column per resource. NaN or None: a farm gives all that it can
    v2g_mw: Floats | None = None  # two for each of `evlab.vehicles.cohorts`; NaN for one that only charges


@dataclass(frozen=True, eq=False)
class Study:
    """One scheduling problem. Every schedule is an array of shape (hours, aggregators), in MW."""

    name: str
    net: pandapowerNet  # with limits, wind farms and aggregators; other loads at the case's own size
    grid: Grid  # the same network as arrays. Replace either one, and the other follows
    load_factor: Floats  # (hours,) times every load: the scale and, unless there are zones, the load profile
    wind: tuple[WindFarm, ...]
    aggregators: tuple[Aggregator, ...]
    weights: tuple[float, float, float] = (0.5, 0.25, 0.25)  # voltage, losses, deviation
    scaling: Scaling = "forecast"
    energy: Energy = "total"
    dispatch: Dispatch = "proportional"
    listed_outages: tuple[int, ...] | None = None  # positions in the grid's branches; None for all
    waiver: Allowance | None = None
    margins: Margins = field(default_factory=Margins)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    seed: int = 0
    notes: tuple[str, ...] = ()  # what the readers assumed or changed, for the user to see
    fixed_scales: tuple[float, ...] | None = None  # of voltage, losses and deviation, in place of `scaling`'s
    cost_scale: float | None = None  # in dollars; None for that of the reference day (see `evlab.objectives`)
    plan: UnitPlan | None = None  # None: all units run, by the dispatch rule
    baseline: UnitPlan | None = None  # what they do on the day with no charging that waivers count from; None: `plan`
    unit_outages: tuple[int, ...] = ()  # the units whose loss is studied
    generation: Generation | None = None
    # A unit stops at its P limits, and the others share the rest. A study file's default is true. This one is what
    # programs that build a `Study` themselves were written for, students' copies of lesson 1 among them.
    saturation: bool = False
    ratings: Ratings = "current"  # what a branch's rating limits: its current (10), or its apparent power
    horizon: Horizon = ONE_DAY
    profiles: tuple[Profile, ...] = ()
    resources: tuple[Resource, ...] = ()
    tariff_usd_per_mwh: Floats | None = None  # (hours,) what charging pays, and discharge earns
    bill_weight: float = 0.0
    bill_scale: float | None = None  # in dollars; None for that of the forecast (see `evlab.objectives`)
    curtailment_weight: float = 0.0
    curtailment_scale: float | None = None  # in MWh; None for all that is available
    _pair: tuple[pandapowerNet, Grid] | None = field(default=None, repr=False)  # tells what `replace` has changed

    def __post_init__(self) -> None:
        net, grid = self.net, self.grid
        if net is not None and (source := source_of(grid)) is not net:  # a worker's copy travels without its net
            if self._pair and grid is self._pair[1]:
                grid = Grid.from_net(net)
            elif self._pair and net is self._pair[0] and source is not None:
                net = source
            else:
                grid = replace(grid)
                net = net_with_limits(net, grid)
        vars(self).update(net=net, grid=grid, _pair=(net, grid))

    @property
    def names(self) -> list[str]:
        """The aggregators' names, in the order of a schedule's columns."""
        return [aggregator.name for aggregator in self.aggregators]

    @property
    def forecast_mw(self) -> Floats:
        """Uncontrolled charging."""
        return np.column_stack([aggregator.forecast.forecast_mw for aggregator in self.aggregators])

    @property
    def min_mw(self) -> Floats:
        """The lower bounds (6)."""
        return np.column_stack([aggregator.forecast.min_mw for aggregator in self.aggregators])

    @property
    def max_mw(self) -> Floats:
        """The upper bounds (6)."""
        return np.column_stack([aggregator.forecast.max_mw for aggregator in self.aggregators])

    @property
    def discharges(self) -> bool:
        """Whether vehicles may give power back."""
        fleets = (each.fleet for each in self.aggregators)
        return self.energy == "vehicle" and any(fleet and fleet.may_discharge is not None for fleet in fleets)

    @property
    def generators(self) -> Generation:
        """`generation`, for code that runs only when the study has it."""
        if self.generation is None:
            raise InputError(f"{self.name}: has no [generation] table. Add one to give its units costs and decisions.")
        return self.generation

    @property
    def outages(self) -> tuple[int, ...]:
        """The outages that are studied: positions in the grid's branches, then any units' after those."""
        branches = np.flatnonzero(~self.grid.splits).tolist() if self.listed_outages is None else self.listed_outages
        return (*branches, *(len(self.grid.branch_names) + unit for unit in self.unit_outages))


def lean(study: Study, fleets: bool = False) -> Study:
    """The study without what a power flow never reads: the pandapower net, the notes and, unless asked, the fleets."""
    aggregators = tuple(replace(a, fleet=a.fleet if fleets else None, vehicles=None) for a in study.aggregators)
    return replace(study, name="", net=None, grid=replace(study.grid), aggregators=aggregators, notes=())  # type: ignore[arg-type]


def check_lengths(study: Study) -> None:
    """Refuse an array that was put in from Python and does not have a value for each step."""
    arrays = {"load_factor": study.load_factor, "tariff_usd_per_mwh": study.tariff_usd_per_mwh}
    arrays |= {f"wind[{at}].output_mw": farm.output_mw for at, farm in enumerate(study.wind)}
    arrays |= {f"profiles[{at}].share": profile.share for at, profile in enumerate(study.profiles)}
    arrays |= {f"profiles[{at}].q_share": profile.q_share for at, profile in enumerate(study.profiles)}
    for each in study.aggregators:
        arrays |= {f'{name} of aggregator "{each.name}"': mw for name, mw in vars(each.forecast).items()}
        if each.fleet and each.fleet.horizon.steps != study.horizon.steps:
            raise InputError(
                f'{study.name}: the fleet of aggregator "{each.name}" covers {each.fleet.horizon}, but the study has '
                f"{study.horizon}. Give it `fleet.over(study.horizon)`."
            )
    for name, values in arrays.items():
        if values is not None and np.shape(values) != (study.horizon.steps,):
            raise InputError(
                f"{study.name}: {name} has shape {np.shape(values)}, but the study has {study.horizon}. "
                "Give one value for each."
            )


def check_schedule(study: Study, schedule_mw: ArrayLike) -> None:
    """Refuse a schedule that does not have a row for each step and a column for each aggregator."""
    check_lengths(study)
    shape, wanted = np.shape(schedule_mw), (study.horizon.steps, len(study.aggregators))
    if len(shape) != 2 or any(size not in (1, own) for size, own in zip(shape, wanted, strict=True)):
        raise InputError(
            f"{study.name}: a schedule has shape {wanted}, a row per {study.horizon.step_name} and a column per "
            f"aggregator, but this one has shape {shape}."
        )


def check_energy(aggregators: tuple[Aggregator, ...], energy: Energy, horizon: Horizon = ONE_DAY) -> None:
    """Refuse a forecast whose daily energy (5) does not fit between the bounds (6), beyond a table's rounding."""
    groups = {f'aggregator "{each.name}"': (each,) for each in aggregators}
    for who, group in ({"the forecast": aggregators} if energy == "total" else groups).items():
        power_mw = np.sum([[a.forecast.forecast_mw, a.forecast.min_mw, a.forecast.max_mw] for a in group], axis=0)
        for day in range(horizon.days):
            need, least, most = horizon.energy(power_mw.T[horizon.day == day])
            if not least - 1e-6 * abs(least) <= need <= most + 1e-6 * abs(most):
                raise InputError(
                    f"{who} needs {need:,.7g} MWh{f' on day {day + 1}' * (horizon.days > 1)}, but its bounds allow "
                    f"{least:,.7g} to {most:,.7g}. Widen min_mw and max_mw, or correct forecast_mw."
                )
