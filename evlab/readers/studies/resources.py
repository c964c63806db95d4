"""A study's farms and batteries: their rows in the net, their profiles, and which of them are decisions."""

from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from evlab import changes
from evlab.errors import InputError, errors_at
from evlab.model.renewables import Curtailable
from evlab.model.storage import Storage
from evlab.readers.studies.keys import StudyKeys
from evlab.readers.studies.shapes import Shapes
from evlab.resource import Resource
from evlab.study import Profile, WindFarm


def with_resources(net: pandapowerNet, keys: StudyKeys) -> pandapowerNet:
    """The net with a row for each farm and battery. In `sgen` and `storage` they come last, in the study's order."""
    farms: dict[int, object] = {}
    for farm in keys.wind:
        with errors_at("[[wind]]"):
            if (first := farms.setdefault(changes.find_bus(net, farm.bus), farm.bus)) != farm.bus:
                raise InputError(f"a closed switch makes buses {first} and {farm.bus} one. Join their farms into one.")
            net = changes.with_wind_farm(net, farm.bus, farm.capacity_mw, farm.reactive_range, farm.keep_units)
    for solar in keys.solar:
        with errors_at("[[solar]]"):
            net = changes.with_solar_farm(net, solar.bus, solar.capacity_mw)
    for store in keys.storage:
        with errors_at(f'[[storage]] "{store.name}"'):
            net = changes.with_storage(net, **dict(store))
    return net


def wind_rows(net: pandapowerNet, keys: StudyKeys) -> list[int]:
    """Each wind farm's row of `net.gen`."""
    return [int(net.gen.index[net.gen.bus == changes.find_bus(net, farm.bus)][-1]) for farm in keys.wind]


def wind_farms(net: pandapowerNet, keys: StudyKeys, shapes: Shapes) -> Iterator[WindFarm]:
    """With what the wind offers them."""
    for farm, gen in zip(keys.wind, wind_rows(net, keys), strict=True):
        with errors_at(f"wind farm at bus {farm.bus}"):
            yield WindFarm(gen, farm.capacity_mw, farm.capacity_mw * shapes.shares(farm, farm.capacity_mw))


def solar_farms(net: pandapowerNet, keys: StudyKeys, shapes: Shapes) -> Iterator[Profile]:
    """Likewise."""
    for farm, row in zip(keys.solar, net.sgen.index[len(net.sgen) - len(keys.solar) :], strict=True):
        with errors_at(f"solar farm at bus {farm.bus}"):
            yield Profile(net.sgen.name[row], "sgen", np.array([row]), shapes.shares(farm, farm.capacity_mw))


def decided(net: pandapowerNet, keys: StudyKeys) -> Iterator[Resource]:
    """The farms that may be curtailed, and then the batteries: the case's own, if it has profiles, and the study's."""
    for farm, gen in zip(keys.wind, wind_rows(net, keys), strict=True):
        if farm.curtail:
            yield Curtailable(net.gen.name[gen], "gen", gen)

    first_solar = len(net.sgen) - len(keys.solar)
    own = net.sgen.iloc[:first_solar]
    own = own[(own.p_mw > 0) & ~own.type.isin([changes.FIXED_UNIT, changes.NOT_A_FARM])]
    if keys.grid.curtail and own.empty:
        raise InputError(
            "[grid] has curtail = true, but the case has no static generator that gives power. Remove it. "
            "A [[wind]] or [[solar]] farm has its own curtail."
        )
    solar = [row for row, farm in zip(net.sgen.index[first_solar:], keys.solar, strict=True) if farm.curtail]
    for row in [*own.index] * keys.grid.curtail + solar:
        name = net.sgen.name[row]
        yield Curtailable(name if isinstance(name, str) and name else f"sgen {row}", "sgen", int(row))

    for row, store in net.storage.iterrows():
        name = store["name"] if isinstance(store["name"], str) else f"storage {row}"
        yield Storage(name, "storage", int(row), store.max_p_mw, store.max_e_mwh, store.efficiency)
