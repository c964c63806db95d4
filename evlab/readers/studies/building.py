"""Turn a study file, and the files that it names, into a `Study`."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pandapower import pandapowerNet

from evlab import changes, fleet
from evlab.errors import InputError, errors_at
from evlab.generation.adequacy import check_adequacy
from evlab.generators import Commitment, Generation
from evlab.grid import Grid
from evlab.horizon import Horizon
from evlab.readers.grids import read_network
from evlab.readers.logs import read_log
from evlab.readers.options import LogOptions, is_grid_name
from evlab.readers.profiles.days import ClocksChange
from evlab.readers.schedules import read_forecast_table
from evlab.readers.studies import resources
from evlab.readers.studies.arguments import overridden
from evlab.readers.studies.case_profiles import case_profiles
from evlab.readers.studies.generators import build_generation, lost_units, units_table, with_unit_limits
from evlab.readers.studies.keys import AllowanceKeys, StudyKeys
from evlab.readers.studies.notes import on_changes, still_true
from evlab.readers.studies.parsing import check_keys, file_beside, read_keys, record_in
from evlab.readers.studies.record import read_record, unsolved
from evlab.readers.studies.shapes import Shapes
from evlab.readers.studies.uncertainty import build_uncertainty
from evlab.sampling import sample_fleet
from evlab.study import Aggregator, Allowance, Margins, Study, check_energy


def load_study(
    path_or_name: str | Path,
    *,
    seed: int | None = None,
    vehicles: int | None = None,
    weights: Sequence[float] | None = None,
    commitment: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study: a TOML file, a folder that holds `study.toml`, a result folder, or `"paper"` for the bundled one.

    `seed` and `weights` replace the study's own, and `vehicles` the size of every sampled or logged fleet.
    `commitment` replaces that of `[generation]`; a table's path is then relative to the current folder.
    `settings` holds any other keys, as in `{"time": {"step_minutes": 15}}`. Its tables are merged with the file's.
    A result folder gives the study that it was made from, and takes only `weights`.
    """
    if record := record_in(path_or_name):
        if any(each is not None for each in (seed, vehicles, commitment, settings)):
            raise InputError(
                f"{record}: only the weights of a recorded study can be changed. Use the study's own file."
            )
        return overridden(unsolved(read_record(record)), None, weights, None, own_terms=weights is None)
    path, tables, keys, notes = read_keys(path_or_name)
    if settings is not None:
        if not isinstance(settings, Mapping):
            raise InputError(f'settings is {settings!r}; give sections of keys, as {{"time": {{"days": 3}}}}.')
        with errors_at("in the settings given in place of the study's own"):
            keys = check_keys(tables := _merged(tables, settings))
    if seed is not None:
        tables["seed"] = np.asarray(seed).tolist()
    if weights is not None:
        tables.setdefault("objective", {})["weights"] = np.asarray(weights).tolist()
    if commitment is not None:
        if keys.generation is None:
            raise InputError(f"{path}: has no [generation] section, so there is no commitment to choose. Add one.")
        named = commitment in get_args(Commitment)
        tables["generation"]["commitment"] = commitment if named else str(Path(commitment).expanduser().absolute())
    if vehicles is not None:
        fleets = [each for each in tables["aggregator"] if "table" not in each]
        if not fleets:
            raise InputError(f"{path}: every aggregator is a table, so there is no fleet to resize. Omit `vehicles`.")
        for each in fleets:
            each["vehicles"] = np.asarray(vehicles).tolist()
    with errors_at("in the settings given in place of the study's own"):
        keys = check_keys(tables)
    with errors_at(str(path)):
        case = keys.grid.case
        with errors_at("[grid] case"):
            source = case if is_grid_name(case) else file_beside(path.parent, case)
            farms = tuple(str(farm.bus) for farm in keys.wind if not farm.keep_units)
            separate, dated = keys.generation is not None, keys.time.start is not None
            net, assumed = read_network(source, separate_units=separate, wind_buses=farms, dated=dated)
        return build_study(keys, path, net, notes + assumed)


def _merged(own: Any, given: Any) -> Any:
    """A table gains the keys that are given, and loses those given as None. Anything else is replaced."""
    if isinstance(given, Mapping):
        own = own if isinstance(own, dict) else {}
        merged = own | {key: _merged(own.get(key), value) for key, value in given.items()}
        return {key: value for key, value in merged.items() if value is not None}
    if isinstance(given, list | tuple):
        return [_merged(None, each) for each in given]
    return given.tolist() if hasattr(given, "tolist") else str(given) if isinstance(given, Path) else given


def build_study(keys: StudyKeys, path: Path, case: pandapowerNet, earlier_notes: Sequence[str] = ()) -> Study:
    """The study that the keys of the file at `path` describe, on a case that has been read already."""
    with errors_at("[time]"):
        horizon = keys.time.horizon()
    try:
        return _build(keys, path, case, earlier_notes, horizon)
    except ClocksChange as found:  # with no zone stated, it is the profiles that know
        if keys.time.timezone:
            raise
        return _build(keys, path, case, earlier_notes, replace(horizon, clock_change=found.change))


def _build(keys: StudyKeys, path: Path, case: pandapowerNet, earlier_notes: Sequence[str], horizon: Horizon) -> Study:
    folder, notes = path.parent, list(_on_time(horizon))
    shapes, net = Shapes(folder, horizon, notes), _changed(_without_profiles(case), keys)
    load_factor, zones = shapes.load(keys.load, case)
    plants = tuple(case_profiles(case, "sgen", horizon))
    wind, solar = tuple(resources.wind_farms(net, keys, shapes)), tuple(resources.solar_farms(net, keys, shapes))
    with errors_at("[tariff]"):
        tariff = shapes.tariff(keys.tariff) if keys.tariff else None
    farms = [farm.gen for farm in wind]
    net, generation = _generators(keys, net, farms, horizon, folder, notes)
    with errors_at("[security] unit_outages"):
        unit_outages = lost_units(keys.security.unit_outages, net, farms)
    grid = Grid.from_net(net)
    _check_margins(keys, net, grid)
    notes[:0] = [*still_true(earlier_notes, keys, grid), *on_changes(case, keys)]
    with errors_at("[security] outages"):
        outages = None if keys.security.outages is None else _outages(keys.security.outages, net, grid)
    aggregators, objective = tuple(_aggregators(keys, net, horizon, folder, notes)), keys.objective
    energy = "vehicle" if keys.discharges and "energy" not in objective.model_fields_set else objective.energy
    check_energy(aggregators, energy, horizon)
    uncertainty = build_uncertainty(keys, folder, notes)
    security, (voltage, losses, deviation) = keys.security, keys.objective.weights
    waive = security.waiver_allowance is not None if security.waive is None else security.waive
    study = Study(
        name=keys.name or (path.resolve().parent.name if path.stem == "study" else path.stem),
        net=net,
        grid=grid,
        load_factor=load_factor,
        wind=wind,
        aggregators=aggregators,
        weights=(voltage, losses, deviation),
        scaling=keys.objective.scaling,
        energy=energy,
        dispatch=keys.grid.dispatch,
        listed_outages=outages,
        waiver=Allowance(**(security.waiver_allowance or AllowanceKeys()).given()) if waive else None,
        margins=Margins(**dict(security.margins)),
        uncertainty=uncertainty,
        seed=keys.seed,
        notes=tuple(dict.fromkeys(notes)),
        unit_outages=unit_outages,
        generation=generation,
        saturation=keys.grid.saturation,
        ratings=keys.grid.ratings,
        horizon=horizon,
        profiles=(*zones, *plants, *solar),
        resources=tuple(resources.decided(net, keys)),
        tariff_usd_per_mwh=tariff,
        bill_weight=objective.bill_weight,
        curtailment_weight=objective.curtailment_weight,
    )
    if generation is not None:
        with errors_at("[generation]"):
            check_adequacy(study, generation)
    return study


def _on_time(horizon: Horizon) -> Iterator[str]:
    if change := horizon.clock_change:
        yield (
            f"The clocks go {'forward' if change.by_h > 0 else 'back'} {change.after_h} h after the start, so the "
            f"study has {horizon.hours} hours. Its tables count hours since the start, not those of the clock."
        )


def _generators(
    keys: StudyKeys, net: pandapowerNet, farms: list[int], horizon: Horizon, folder: Path, notes: list[str]
) -> tuple[pandapowerNet, Generation | None]:
    if (own := keys.generation) is None:
        return net, None
    with errors_at("[generation] units"):
        given = units_table(file_beside(folder, own.units) if own.units else None, net, farms, notes)
    net, table = with_unit_limits(net, given), None
    if own.commitment not in get_args(Commitment) and not (table := file_beside(folder, own.commitment)).suffix:
        raise InputError(
            f'[generation] commitment is "{Path(own.commitment).name}". '
            'Give "all_on", "in_advance", "joint", or a table\'s file name such as "on.csv".'
        )
    return net, build_generation(own, keys.objective, horizon, net, given, farms, table, notes)


def _without_profiles(case: pandapowerNet) -> pandapowerNet:
    """The study takes its own days from them, and a result folder has no use for the rest of the year."""
    net = copy.copy(case)
    net.pop("profiles", None)
    return net


def _changed(net: pandapowerNet, keys: StudyKeys) -> pandapowerNet:
    grid = keys.grid
    if grid.voltage_limits:
        net = changes.with_voltage_limits(net, *grid.voltage_limits)
    if grid.outage_voltage_limits:
        net = changes.with_outage_voltage_limits(net, *grid.outage_voltage_limits)
    if grid.symmetric_q_limits:
        net = changes.with_symmetric_q_limits(net)
    if grid.ratings_mva:
        with errors_at("[grid] ratings_mva"):
            net = changes.with_ratings(net, grid.ratings_mva)
    if grid.emergency_rating:
        net = changes.with_emergency_rating(net, grid.emergency_rating)
    net = resources.with_resources(net, keys)
    if grid.voltage_setpoint:
        net = changes.with_voltage_setpoint(net, grid.voltage_setpoint)
    if grid.dispatch == "case" and not net.gen.p_mw.any() and (net.gen.slack_weight > 0).sum() > 1:
        raise InputError('[grid] dispatch is "case", but the case dispatches no unit. Use "proportional".')
    for each in keys.aggregator:
        with errors_at(f'aggregator "{each.name}"'):
            changes.find_bus(net, each.bus)
    return changes.with_aggregators(net, {each.name: each.bus for each in keys.aggregator})


def _check_margins(keys: StudyKeys, net: pandapowerNet, grid: Grid) -> None:
    margins, bus = keys.security.margins, net.bus
    low, high = (bus.get(f"{end}_vm_nminus1_pu", bus[f"{end}_vm_pu"]) for end in ("min", "max"))
    band = np.minimum(grid.max_vm_pu - grid.min_vm_pu, high.fillna(bus.max_vm_pu) - low.fillna(bus.min_vm_pu))
    if margins.vm_pu and 2 * margins.vm_pu >= band.min():
        name = grid.bus_names[band.argmin()]
        raise InputError(
            f"[security] margins vm_pu leaves bus {name} no voltage range. Keep it below {band.min() / 2:g}."
        )
    if (margins.loading_percent >= grid.normal_percent).any():
        lowest = grid.normal_percent.min()
        raise InputError(f"[security] margins loading_percent leaves a branch no rating. Keep it below {lowest:g}.")


def _outages(names: list[str], net: pandapowerNet, grid: Grid) -> tuple[int, ...]:
    rows = list(zip(grid.branch_element, grid.branch_index.tolist(), strict=True))
    positions = [rows.index(row) for row in changes.find_branches(net, names)]
    for name, position in zip(names, positions, strict=True):
        if grid.splits[position]:
            raise InputError(f'losing "{name}" splits the grid, which cannot be studied. Take it off the list.')
    return tuple(sorted(positions))


def _aggregators(
    keys: StudyKeys, net: pandapowerNet, horizon: Horizon, folder: Path, notes: list[str]
) -> Iterator[Aggregator]:
    streams = np.random.default_rng(keys.seed).spawn(len(keys.aggregator))  # one fleet's size never moves another
    model = keys.fleet.model()
    logs = {}  # a log that several aggregators share is read once
    for each, rng in zip(keys.aggregator, streams, strict=True):
        with errors_at(f'aggregator "{each.name}"'):
            cars, own = None, keys.fleet.of(each)
            if each.table:
                names = [other.name for other in keys.aggregator]
                forecast = read_forecast_table(file_beside(folder, each.table), each.name, notes, names, horizon)
                forecast = forecast.taking_part(own.participation)
            else:
                if each.log:
                    source = file_beside(folder, each.log), LogOptions(**each.options(LogOptions))
                    if source not in logs:
                        logs[source] = read_log(*source)
                    notes += logs[source].notes
                    cars = logs[source].fleet(each.vehicles)
                else:
                    cars = sample_fleet(each.vehicles or 0, model, rng)
                battery = fleet.Battery(model.battery_kwh, model.efficiency, model.charge_to, own.min_soc)
                cars = cars.over(horizon).divided(own.participation, own.v2g_share, battery)
                forecast = fleet.forecast(cars, own.flexibility)
            if not forecast.forecast_mw.any():
                raise InputError("its forecast has no energy in any hour. Give it some charging, or remove it.")
        row = int(net.load.index[net.load.name == each.name][0])
        yield Aggregator(each.name, row, each.q_over_p, forecast, cars, each.vehicles)
