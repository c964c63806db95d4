"""Monte Carlo sampling of a fleet: each vehicle's class, start time and state of charge (SOC)."""

from dataclasses import dataclass

import numpy as np

from evlab.errors import InputError
from evlab.fleet import Fleet, make_fleet
from evlab.quantities import DAY_H, Floats, Ints

MAX_VEHICLES = 20_000_000  # in one fleet


@dataclass(frozen=True)
class VehicleClass:
    """Vehicles that share a habit. Their arrival is normal, or uniform over the day if `arrival_mean_h` is None."""

    name: str
    share: float
    stay_h: float
    max_kw: float  # drawn from the grid
    arrival_mean_h: float | None = None
    arrival_sd_h: float = 0.0

    def __post_init__(self) -> None:
        owner = f'vehicle class "{self.name}"'
        _require(owner, "share", self.share, 0 <= self.share <= 1, "from 0 to 1")
        _require(owner, "stay_h", self.stay_h, self.stay_h > 0, "above 0")
        _require(owner, "max_kw", self.max_kw, self.max_kw > 0, "above 0")
        _require(owner, "arrival_sd_h", self.arrival_sd_h, self.arrival_sd_h >= 0, "0 or more")
        if self.arrival_mean_h is None:
            _require(owner, "arrival_sd_h", self.arrival_sd_h, not self.arrival_sd_h, "left out or given a mean")
        else:
            _require(owner, "arrival_mean_h", self.arrival_mean_h, 0 <= self.arrival_mean_h <= DAY_H, "from 0 to 24")


def _require(owner: str, key: str, value: float, holds: bool, rule: str) -> None:
    if not (holds and np.isfinite(value)):
        raise InputError(f"{owner}: {key} is {value:g}, but it must be {rule}.")


@dataclass(frozen=True)
class FleetModel:
    """The assumptions behind a sampled fleet. The defaults are our own, not survey data."""

    classes: tuple[VehicleClass, ...] = (
        VehicleClass("home", share=0.50, stay_h=12.0, max_kw=7.0, arrival_mean_h=18.5, arrival_sd_h=2.0),
        VehicleClass("work", share=0.15, stay_h=8.5, max_kw=7.0, arrival_mean_h=8.5, arrival_sd_h=1.0),
        VehicleClass("midday fast", share=0.25, stay_h=2.0, max_kw=30.0, arrival_mean_h=12.0, arrival_sd_h=1.5),
        VehicleClass("any time", share=0.10, stay_h=3.0, max_kw=22.0),
    )
    battery_kwh: float = 60.0
    efficiency: float = 0.92  # of the charger
    soc_mean: float = 0.45  # the SOC on arrival is normal, clipped to soc_min..soc_max
    soc_sd: float = 0.15
    soc_min: float = 0.1
    soc_max: float = 0.9
    charge_below: float = 0.4  # a vehicle charges if it arrives with less than this SOC,
    charge_to: float = 0.8  # and stops at this one

    def __post_init__(self) -> None:
        shares = sum(kind.share for kind in self.classes)
        _require("fleet", "the sum of the classes' shares", shares, abs(shares - 1) <= 1e-6, "1")
        _require("fleet", "battery_kwh", self.battery_kwh, self.battery_kwh > 0, "above 0")
        _require("fleet", "efficiency", self.efficiency, 0 < self.efficiency <= 1, "above 0 and at most 1")
        for key in ("soc_mean", "soc_sd", "soc_min", "soc_max", "charge_below", "charge_to"):
            _require("fleet", key, getattr(self, key), 0 <= getattr(self, key) <= 1, "from 0 to 1")
        _require("fleet", "soc_min", self.soc_min, self.soc_min <= self.soc_max, "at most soc_max")
        _require("fleet", "charge_below", self.charge_below, self.charge_below <= self.charge_to, "at most charge_to")


def sample_soc(vehicles: int, model: FleetModel, rng: np.random.Generator) -> Floats:
    """Each vehicle's state of charge on arrival, of shape (vehicles,)."""
    return np.clip(rng.normal(model.soc_mean, model.soc_sd, vehicles), model.soc_min, model.soc_max)


def need_kwh(soc: Floats, model: FleetModel) -> Floats:
    """The energy that each vehicle wants from the grid: none, unless its SOC is under `charge_below`."""
    return np.where(soc < model.charge_below, (model.charge_to - soc) * model.battery_kwh / model.efficiency, 0.0)


def sample_classes(vehicles: int, model: FleetModel, rng: np.random.Generator) -> Ints:
    """Each vehicle's position in `model.classes`, of shape (vehicles,)."""
    shares = np.array([kind.share for kind in model.classes])
    return rng.choice(len(shares), size=vehicles, p=shares / shares.sum())


def sample_arrivals(classes: Ints, model: FleetModel, rng: np.random.Generator) -> Floats:
    """Each vehicle's hour of arrival, of shape (vehicles,), given its class."""
    arrival_h = np.empty(len(classes))
    for position, kind in enumerate(model.classes):
        members = np.flatnonzero(classes == position)
        if kind.arrival_mean_h is None:
            arrival_h[members] = rng.uniform(0, DAY_H, len(members))
        else:
            arrival_h[members] = rng.normal(kind.arrival_mean_h, kind.arrival_sd_h, len(members))
    return arrival_h % DAY_H


def sample_fleet(vehicles: int, model: FleetModel, rng: np.random.Generator) -> Fleet:
    """Sample every one of `vehicles`. The fleet has a row for each that charges."""
    if not (0 <= vehicles <= MAX_VEHICLES and vehicles == int(vehicles)):
        raise InputError(f"vehicles is {vehicles:,}, but it must be a whole number from 0 to {MAX_VEHICLES:,}.")
    soc = sample_soc(int(vehicles), model, rng)
    classes = sample_classes(int(vehicles), model, rng)
    arrival_h = sample_arrivals(classes, model, rng)
    stay_h = np.array([kind.stay_h for kind in model.classes])[classes]
    max_kw = np.array([kind.max_kw for kind in model.classes])[classes]
    return make_fleet(arrival_h, stay_h, max_kw, need_kwh(soc, model))
