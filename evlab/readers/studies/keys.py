"""The keys of a study file, format 1, and the values that each may take."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from evlab.horizon import MAX_DAYS, Horizon
from evlab.quantities import Dispatch, Energy, Ratings, Scaling
from evlab.readers.options import MOST_USD_PER_MWH, LogOptions, ProfileOptions, is_grid_name
from evlab.readers.studies.values import Bus, FileKeys, Keys, Name, Number, Positive, Share, Size, Text, list_of
from evlab.readers.zones import clock_change, find_zone
from evlab.sampling import MAX_VEHICLES, FleetModel, VehicleClass

MAX_AGGREGATORS = 500
MAX_SAMPLED = 50_000_000  # vehicles in the whole study, on all its days

_OF_A_SCHEDULE = {"flexibility", "participation", "v2g_share", "min_soc"}


def _ordered(limits: list[float]) -> list[float]:
    if limits[0] >= limits[1]:
        raise ValueError(f"has its minimum, {limits[0]:g}, at or above its maximum. Give [lowest, highest].")
    return limits


VoltageRange = Annotated[
    list[Annotated[Size, Field(le=2)]], list_of(2, "[lowest, highest] in pu"), AfterValidator(_ordered)
]


Flexibility = Annotated[float, Field(strict=True, ge=0)]  # it may be inf


class TimeKeys(FileKeys):
    model_config = Keys.model_config | {"strict": False}

    step_minutes: Literal[15, 30, 60] = 60
    days: Annotated[int, Field(strict=True, ge=1, le=MAX_DAYS)] = 1
    start: Annotated[datetime.date, Field(ge=datetime.date(1900, 1, 1), le=datetime.date(2200, 1, 1))] | None = None
    timezone: Text | None = None

    @model_validator(mode="after")
    def _has_a_clock(self) -> Self:
        if self.timezone and not self.start:
            raise ValueError('has "timezone", which says whether the clocks change on a date. Add start = YYYY-MM-DD.')
        if self.timezone and not find_zone(self.timezone):
            raise ValueError(f'has the timezone "{self.timezone}", which is not known. Write it as Area/City.')
        return self

    def horizon(self) -> Horizon:
        zone = find_zone(self.timezone or "")
        change = clock_change(zone, self.start, self.days) if zone and self.start else None
        return Horizon(self.step_minutes, self.days, self.start, change)


class GridKeys(Keys):
    case: Text
    voltage_limits: VoltageRange | None = None
    outage_voltage_limits: VoltageRange | None = None
    voltage_setpoint: Annotated[Number, Field(ge=0.5, le=1.5)] | None = None
    symmetric_q_limits: bool = False
    emergency_rating: Annotated[Number, Field(ge=1, le=10)] | None = None
    ratings_mva: dict[str, Annotated[Number, Field(ge=1e-6)]] = Field(default={})
    dispatch: Dispatch = "proportional"
    saturation: bool = True
    ratings: Ratings = "current"
    curtail: bool = False


class ShapeKeys(FileKeys, ProfileOptions):
    profile: Text | None = None  # a file
    values: list[Size] | None = None  # or shares, written in the study

    @model_validator(mode="before")
    @classmethod
    def _inline(cls, keys: Any) -> Any:
        """`profile = [...]` is another spelling of `values = [...]`."""
        if isinstance(keys, dict) and isinstance(keys.get("profile"), list) and "values" not in keys:
            return {("values" if key == "profile" else key): value for key, value in keys.items()}
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.profile and self.values is not None:
            raise ValueError('has both "profile" and "values". Keep one.')
        for key in () if self.profile else self.options(ProfileOptions):
            raise ValueError(f'has "{key}", which applies to a file. Add profile = "FILE", or remove it.')
        return self


class ZoneKeys(ShapeKeys):
    area: Bus | None = None
    buses: Annotated[list[Bus], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_loads_and_shape(self) -> Self:
        if (self.area is None) == (self.buses is None):
            raise ValueError("must say which loads it has. Give either area = NUMBER or buses = [...].")
        if not self.profile and self.values is None:
            raise ValueError('has no shape. Add profile = "FILE", or values = [24 shares].')
        return self


class LoadKeys(ShapeKeys):
    scale: Annotated[Positive, Field(le=100)] = 1.0
    zone: Annotated[list[ZoneKeys], Field(max_length=MAX_AGGREGATORS)] = Field(default=[])


class TariffKeys(ShapeKeys):
    values: list[Annotated[Number, Field(ge=-MOST_USD_PER_MWH, le=MOST_USD_PER_MWH)]] | None = None

    @model_validator(mode="after")
    def _has_prices(self) -> Self:
        if not self.profile and self.values is None:
            raise ValueError('has no prices. Add profile = "FILE", or values = [24 prices in dollars per MWh].')
        for key in {"unit", "rating_mw"} & self.model_fields_set:
            raise ValueError(f'has "{key}", which applies to power. Put the unit in the column\'s name, as "$/kWh".')
        return self


class StorageKeys(Keys):
    name: Name
    bus: Bus
    power_mw: Positive
    energy_mwh: Positive
    efficiency: Annotated[Positive, Field(le=1)] = 0.95


class FarmKeys(ShapeKeys):
    bus: Bus
    capacity_mw: Positive
    curtail: bool = False

    @model_validator(mode="after")
    def _has_output(self) -> Self:
        if not self.profile and self.values is None:
            raise ValueError('has no output. Add profile = "FILE", or values = [24 shares of its capacity].')
        if self.values and max(self.values) > 1:
            raise ValueError(f"has a value of {max(self.values):g}. Give shares of its capacity, from 0 to 1.")
        return self


class WindKeys(FarmKeys):
    reactive_range: Annotated[Size, Field(le=10)] = 0.33
    keep_units: bool = False


class AggregatorKeys(FileKeys, LogOptions):
    name: Name
    bus: Bus
    q_over_p: Annotated[Number, Field(ge=-10, le=10)] = 0.0
    vehicles: Annotated[int, Field(strict=True, ge=1, le=MAX_VEHICLES)] | None = None
    table: Text | None = None
    log: Text | None = None
    flexibility: Flexibility | None = None  # this and the next three replace those of [fleet]
    participation: Share | None = None
    v2g_share: Share | None = None
    min_soc: Share | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if not (self.vehicles or self.table or self.log):
            raise ValueError('has no forecast. Add vehicles = NUMBER, table = "FILE" or log = "FILE".')
        for key in ("vehicles", "log", "flexibility") if self.table else ():
            if key in self.model_fields_set:
                raise ValueError(f'has both "table" and "{key}". A table fixes the forecast and its bounds: keep one.')
        for key in () if self.log else self.options(LogOptions):
            raise ValueError(f'has "{key}", which applies to a log. Add log = "FILE", or remove it.')
        return self


class ClassKeys(Keys):
    name: Text
    share: Number
    stay_h: Number
    max_kw: Number
    arrival_mean_h: Number | None = None
    arrival_sd_h: Number = 0.0


class FleetKeys(Keys):
    """The ranges of these numbers are `FleetModel`'s to check."""

    flexibility: Flexibility = 0.5
    participation: Share = 1.0
    v2g_share: Share = 0.0
    min_soc: Share = 0.2
    battery_kwh: Number = FleetModel.battery_kwh
    efficiency: Number = FleetModel.efficiency
    soc_mean: Number = FleetModel.soc_mean
    soc_sd: Number = FleetModel.soc_sd
    soc_min: Number = FleetModel.soc_min
    soc_max: Number = FleetModel.soc_max
    charge_below: Number = FleetModel.charge_below
    charge_to: Number = FleetModel.charge_to
    classes: Annotated[list[ClassKeys], Field(max_length=100)] = Field(default=[], alias="class")

    def model(self) -> FleetModel:
        classes = tuple(VehicleClass(**dict(each)) for each in self.classes) or FleetModel.classes
        return FleetModel(classes, **self.model_dump(exclude={*_OF_A_SCHEDULE, "classes"}))

    def of(self, aggregator: AggregatorKeys) -> "FleetKeys":
        """These keys, with any that an aggregator has of its own."""
        return self.model_copy(update=aggregator.model_dump(include=_OF_A_SCHEDULE, exclude_none=True))


class GenerationKeys(Keys):
    units: Text | None = None
    commitment: Text = "all_on"  # or a file
    redispatch: bool = False
    redispatch_range_mw: Positive | None = None
    voltage_control: bool = False
    voltage_range_pu: VoltageRange | None = None
    reserve: Share = 0.0
    time_limit_s: Positive | None = None

    @model_validator(mode="after")
    def _narrows_a_decision(self) -> Self:
        for key, switch in (("redispatch_range_mw", "redispatch"), ("voltage_range_pu", "voltage_control")):
            if getattr(self, key) and not getattr(self, switch):
                raise ValueError(f'has "{key}", which narrows a decision. Add {switch} = true, or remove it.')
        return self


class ObjectiveKeys(Keys):
    weights: Annotated[list[Size], list_of(3, "three numbers: voltage, losses, deviation")] = Field(
        default=[0.5, 0.25, 0.25]
    )
    cost_weight: Size = 0.0
    bill_weight: Size = 0.0
    curtailment_weight: Size = 0.0
    carbon_usd_per_t: Size = 0.0
    scaling: Scaling = "forecast"
    energy: Energy = "total"

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not any([*self.weights, self.cost_weight, self.bill_weight, self.curtailment_weight]):
            raise ValueError("weights are all zero, which leaves nothing to minimise. Make at least one positive.")
        return self


class MarginKeys(Keys):
    vm_pu: Annotated[Size, Field(le=0.5)] = 0.0
    loading_percent: Annotated[Size, Field(le=100)] = 0.0


class AllowanceKeys(Keys):
    """The defaults are those of `evlab.study.Allowance`."""

    vm_pu: Annotated[Size, Field(le=0.5)] | None = None
    loading_percent: Size | None = None
    p_mw: Size | None = None


class SecurityKeys(Keys):
    outages: list[str] | None = None  # None for "all"
    unit_outages: bool | list[str] = False
    waive: bool | None = None  # left out, it follows from whether an allowance is given
    waiver_allowance: AllowanceKeys | None = None
    margins: MarginKeys = Field(default_factory=MarginKeys)

    @field_validator("outages", mode="before")
    @classmethod
    def _all(cls, outages: Any) -> Any:
        if outages != "all" and not isinstance(outages, list):
            raise ValueError('must be "all" or a list of branches, such as ["2-3", "15-16"].')
        return None if outages == "all" else outages

    @field_validator("unit_outages", mode="before")
    @classmethod
    def _unit_names(cls, units: Any) -> Any:
        if not isinstance(units, bool | list):
            raise ValueError('must be true, false or a list of units, such as [30, "31#2"].')
        return units if isinstance(units, bool) else [str(unit) for unit in units]


class HistoryKeys(FileKeys, ProfileOptions):
    of: Text  # "load", "wind_<bus>" or an aggregator's name
    forecast: Text  # a file
    actual: Text
    actual_column: Text | None = None  # if it is not `column`

    @model_validator(mode="after")
    def _every_day(self) -> Self:
        if self.day:
            raise ValueError('has "day", but a history takes every day of its files. Remove it.')
        return self


class UncertaintyKeys(Keys):
    """The defaults are those of `evlab.study.Uncertainty`."""

    load: Share | None = None
    wind: Share | None = None
    charging: Share | None = None
    correlation: Share | None = None
    day_ahead_risk: Annotated[Number, Field(ge=1e-6, lt=1)] | None = None
    operating_risk: Annotated[Number, Field(ge=1e-6, lt=1)] | None = None
    history: Annotated[list[HistoryKeys], Field(max_length=MAX_AGGREGATORS)] = Field(default=[])


class StudyKeys(Keys):
    format: Literal[1] = 1
    name: Annotated[Text, Field(max_length=200)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    time: TimeKeys = Field(default_factory=TimeKeys)
    grid: GridKeys
    load: LoadKeys = Field(default_factory=LoadKeys)
    wind: Annotated[list[WindKeys], Field(max_length=MAX_AGGREGATORS)] = Field(default=[])
    solar: Annotated[list[FarmKeys], Field(max_length=MAX_AGGREGATORS)] = Field(default=[])
    storage: Annotated[list[StorageKeys], Field(max_length=MAX_AGGREGATORS)] = Field(default=[])
    tariff: TariffKeys | None = None
    aggregator: Annotated[list[AggregatorKeys], Field(min_length=1, max_length=MAX_AGGREGATORS)]
    fleet: FleetKeys = Field(default_factory=FleetKeys)
    generation: GenerationKeys | None = None
    objective: ObjectiveKeys = Field(default_factory=ObjectiveKeys)
    security: SecurityKeys = Field(default_factory=SecurityKeys)
    uncertainty: UncertaintyKeys = Field(default_factory=UncertaintyKeys)

    @model_validator(mode="after")
    def _has_what_it_weighs(self) -> Self:
        objective, curtails = self.objective, self.grid.curtail or any(farm.curtail for farm in self.wind + self.solar)
        if objective.cost_weight and self.generation is None:
            raise ValueError("has a cost_weight, which needs the units' costs. Add a [generation] section.")
        if objective.carbon_usd_per_t and not (self.generation and self.generation.units):
            raise ValueError('has a carbon_usd_per_t. Add [generation] units = "FILE", with a column co2_t_per_mwh.')
        if objective.bill_weight and self.tariff is None:
            raise ValueError("has a bill_weight, which needs prices. Add a [tariff] section.")
        if objective.curtailment_weight and not curtails:
            raise ValueError("has a curtailment_weight, but nothing may be curtailed. Give a farm curtail = true.")
        return self

    @model_validator(mode="after")
    def _discharge_has_vehicles(self) -> Self:
        for each in self.aggregator if self.discharges else ():
            if each.table:
                raise ValueError(
                    f'has a v2g_share, which needs vehicles at every aggregator, but "{each.name}" is only a table. '
                    'Give it vehicles = NUMBER or log = "FILE".'
                )
        return self

    @model_validator(mode="after")
    def _no_repeats(self) -> Self:
        named = {"aggregators": [a.name for a in self.aggregator], "batteries": [b.name for b in self.storage]}
        for kind, given in named.items():
            names = [name.casefold() for name in given]
            for name in (name for at, name in enumerate(given) if names[at] in names[:at]):
                raise ValueError(f'has two {kind} named "{name}". Give each its own name.')
        for kind, farms in (("wind", self.wind), ("solar", self.solar)):
            buses = [farm.bus for farm in farms]
            for bus in (bus for at, bus in enumerate(buses) if bus in buses[:at]):
                raise ValueError(f"has two {kind} farms at bus {bus}. Join them into one.")
        sampled = self.time.days * sum(each.vehicles or 0 for each in self.aggregator if not each.log)
        if sampled > MAX_SAMPLED:
            raise ValueError(
                f"samples {sampled:,} vehicles{f' over its {self.time.days} days' * (self.time.days > 1)}, and the "
                f"limit is {MAX_SAMPLED:,}. Use a table or a log."
            )
        return self

    @property
    def discharges(self) -> bool:
        """Whether any vehicle may."""
        return any((own := self.fleet.of(each)).v2g_share * own.participation for each in self.aggregator)

    def files(self) -> list[tuple[str, str]]:
        """Each file that the study names, after the place that names it."""
        case = self.grid.case
        named = [
            ("[grid] case", case if "." in case and not is_grid_name(case) else None),
            ("[load]", self.load.profile),
        ]
        named += [(f"[[load.zone]] (number {at})", zone.profile) for at, zone in enumerate(self.load.zone, 1)]
        named += [(f"wind farm at bus {farm.bus}", farm.profile) for farm in self.wind]
        named += [(f"solar farm at bus {farm.bus}", farm.profile) for farm in self.solar]
        named += [("[tariff]", self.tariff.profile)] if self.tariff else []
        named += [(f'aggregator "{each.name}"', each.table or each.log) for each in self.aggregator]
        named += [("[generation] units", self.generation.units)] if self.generation else []
        for each in self.uncertainty.history:
            named += [(f'the history of "{each.of}"', name) for name in (each.forecast, each.actual)]
        return [(place, name) for place, name in named if name]
