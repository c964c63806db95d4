"""What a study gives for each step: the load and its zones, the farms' outputs and the tariff."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from evlab.changes import find_bus
from evlab.errors import WARNING, InputError, errors_at
from evlab.horizon import Horizon
from evlab.quantities import Floats
from evlab.readers.options import ProfileOptions
from evlab.readers.profiles import read_prices, read_profile
from evlab.readers.studies.case_profiles import case_profiles
from evlab.readers.studies.keys import LoadKeys, ShapeKeys, TariffKeys, ZoneKeys
from evlab.readers.studies.parsing import file_beside
from evlab.readers.tables import listing
from evlab.study import Profile

_PER_KWH_USD = 2.0  # prices that all stay under this are more likely for a kWh


@dataclass(frozen=True)
class Shapes:
    """Reads them from a study's folder, for its horizon, and adds to its notes."""

    folder: Path
    horizon: Horizon
    notes: list[str]

    def shares(self, keys: ShapeKeys, capacity_mw: float | None = None) -> Floats:
        """From a file, or from the study itself. With neither, all 1."""
        if not keys.profile:
            return np.ones(self.horizon.steps) if keys.values is None else self._written(keys.values)
        shares, assumed = read_profile(*self._file(keys), capacity_mw, self.horizon)
        self.notes.extend(assumed)
        return shares

    def tariff(self, keys: TariffKeys) -> Floats:
        """In dollars per MWh."""
        prices, assumed = (
            read_prices(*self._file(keys), self.horizon) if keys.profile else (self._written(keys.values), [])
        )
        self.notes.extend(assumed)
        if 0 < np.abs(prices).max() < _PER_KWH_USD:
            self.notes.append(
                f"{WARNING}The tariff never passes ${_PER_KWH_USD:g} per MWh. If it is per kWh, multiply it by 1000."
            )
        return prices

    def load(self, keys: LoadKeys, case: pandapowerNet) -> tuple[Floats, list[Profile]]:
        """`Study.load_factor` and the zones. Other loads follow `[load]`'s shape, or else the case's profiles."""
        with errors_at("[load]"):
            shares = self.shares(keys)
            if not shares.any():
                raise InputError("the load is zero in every hour. Give a share above 0 for at least one.")
        own = list(case_profiles(case, "load", self.horizon))
        if own and (keys.profile or keys.values):
            self.notes.append(f"{WARNING}The shape under [load] takes the place of the case's own load profiles.")
            own = []
        if not keys.zone and not own:
            return keys.scale * shares, []
        zones, left = [], case.load.index
        for number, zone in enumerate(keys.zone, 1):
            with errors_at(f"[[load.zone]] (number {number})"):
                rows = _loads_in(zone, case, self.notes)
                for bus in case.load.bus[rows.difference(left)]:
                    raise InputError(f"bus {case.bus.name[bus]} is in an earlier zone too. Keep it in one.")
                name = f"zone {number}" if zone.area is None else f"area {zone.area}"
                zones.append(Profile(name, "load", rows.to_numpy(), self.shares(zone)))
            left = left.difference(rows)
        for profile in own:
            if len(rows := left.intersection(profile.index)):
                zones.append(replace(profile, index=rows.to_numpy()))
                left = left.difference(rows)
        if own and len(left):
            buses = listing(case.bus.name[case.load.bus[left]].tolist())
            self.notes.append(f"{WARNING}Loads with no profile keep their saved power all day, at buses {buses}.")
        others = [Profile("other loads", "load", left.to_numpy(), shares)] * bool(len(left))
        return np.full(self.horizon.steps, keys.scale), zones + others

    def _file(self, keys: ShapeKeys) -> tuple[Path, ProfileOptions]:
        return file_beside(self.folder, keys.profile or ""), ProfileOptions(**keys.options(ProfileOptions))

    def _written(self, values: list[float] | None) -> Floats:
        try:
            hours = self.horizon.hours_covered(len(values or ()))
        except InputError as error:
            raise InputError(f"its profile {error}") from None
        return self.horizon.fit(np.reshape(values or (), (hours, -1)))


def _loads_in(zone: ZoneKeys, case: pandapowerNet, notes: list[str]) -> pd.Index:
    if zone.buses is not None:
        buses = [find_bus(case, bus) for bus in zone.buses]
    else:  # pandapower has only a zone for each bus, and its own test cases keep their areas there
        areas = case.bus.get("area", case.bus.zone).dropna().astype(str).str.removesuffix(".0")
        if not (buses := areas.index[areas == zone.area].tolist()):
            known = f"Its areas are {listing(sorted(set(areas)))}" if len(areas) else "It has none: list the buses"
            raise InputError(f"the case has no area {zone.area}. {known}.")
        if "area" not in case.bus:
            notes.append('The case has no column "area", so each bus\'s zone was taken for its area.')
    if not len(rows := case.load.index[case.load.bus.isin(buses)]):
        raise InputError("none of its buses has a load. Correct them, or remove the zone.")
    return rows
