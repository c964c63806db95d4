"""The result folder, format 1: everything needed to audit a result with pandapower alone."""

import math
import platform
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from evlab.changes import with_margins
from evlab.dispatch import resource_mw, shares
from evlab.errors import InputError
from evlab.generation.tables import costs_table, units_table
from evlab.objectives import further_terms
from evlab.powerflow import power_flow
from evlab.quantities import TOLERANCE_MW, Floats
from evlab.readers.results import FORMAT, SavedResult, holds_result, time_summary
from evlab.readers.studies.parsing import RECORD
from evlab.study import Study
from evlab.vehicles import nearest_mw
from evlab.vehicles.cohorts import charging_only
from evlab.vehicles.service import outside_bounds
from evlab.writers.atomic import check_writable, write_csv, write_json, writing_folder
from evlab.writers.comparison import comparison
from evlab.writers.generation_files import FILES as _GENERATION_FILES
from evlab.writers.generation_files import generation_summary, priced_schedule, unit_values
from evlab.writers.limit_rows import by_limit
from evlab.writers.result_page import render_report
from evlab.writers.study_record import write_record
from evlab.writers.vehicle_table import write_vehicles

Result = Any  # an `evlab.Result`, which saves itself through this module and so is not imported

_FILES = (
    "summary.json",
    "schedule.csv",
    "security.csv",
    "violations.csv",
    "violations.parquet",
    "binding.csv",
    "prices.csv",
    "network.json",
    "setpoints.csv",
    "vehicles.parquet",
    "report.html",
    RECORD,
)
_RESOURCE_FILES = ("resources.csv",)
ALL_FILES = (*_FILES, *_GENERATION_FILES, *_RESOURCE_FILES)
_MOST_ROWS = 20_000  # of violations.csv, beyond which it keeps only the worst of each state and of each limit
_REPEATS = (
    "The limits that the intact grid breaks are broken again under most outages, over a million times in all. Only the "
    "worst repeat of each state and limit is listed or counted as a row. The verdict takes in every one."
)
_SOLVERS = ("cvxpy", "clarabel", "daqp", "highspy", "casadi")
_PACKAGES = ("evlab", "pandapower", "numpy", "scipy", "pandas", "numba", *_SOLVERS)


def check_destination(folder: str | Path, study: Study | None = None) -> None:
    """Refuse a folder that cannot be written, or where a result would replace files that are not a result's."""
    folder = Path(folder)
    check_writable(folder)
    earlier = _earlier_files(folder)
    own = _GENERATION_FILES * bool(study and study.generation) + _RESOURCE_FILES * bool(study and study.resources)
    for name in _FILES + own:
        if (folder / name).exists() and name not in earlier:
            raise InputError(
                f"{folder}: holds {name} but no earlier result{' that wrote it' * bool(earlier)}, so that file would "
                "be lost. Move it, or choose another folder."
            )


def _earlier_files(folder: Path) -> tuple[str, ...]:
    """The names that a result in this folder may have written. Any other units.csv is the user's own."""
    keys = {"status": _FILES, "generation": _GENERATION_FILES, "resources": _RESOURCE_FILES}
    return tuple(name for key, names in keys.items() if holds_result(folder, key) for name in names)


def write_result(result: Result, folder: str | Path, deadline: float = math.inf) -> SavedResult:
    """Write a result, all or nothing. An earlier result there is replaced, and other files are left alone.

    With generators, the prices and the comparison take a solve each. Neither starts after `deadline`.
    """
    study, summary = result.study, _summary(result, deadline)
    check_destination(folder, study)
    tables = {name: getattr(result, name) for name in ("schedule", "security", "violations", "binding")}
    if study.generation is not None:
        tables |= {"generation": result.generation, "units": units_table(study), "costs": costs_table(study)}
        tables["schedule"] = priced_schedule(result, deadline)
    if study.resources:
        tables["resources"] = result.resources
    saved = SavedResult(summary, **tables)
    with writing_folder(folder, stale=_earlier_files(Path(folder))) as new:
        if result.energy == "vehicle":
            summary["notes"] += _write_vehicles(result, new / "vehicles.parquet")
        summary["notes"] += write_record(study, new / RECORD)
        if result.violations.attrs.get("repeats_left_out"):
            summary["notes"].append(_REPEATS)
        if len(result.violations) > _MOST_ROWS:
            tables["violations"] = _abridged(result.violations, summary, new / "violations.parquet")
        for name, table in tables.items():
            write_csv(table, new / f"{name}.csv")
        if len(prices := result.price_steps):
            write_csv(prices, new / "prices.csv")
        write_csv(_setpoints(study, result.schedule_mw), new / "setpoints.csv")
        if study.waiver is not None and study.baseline is not None:
            uncharged = _setpoints(replace(study, plan=study.baseline), 0 * result.schedule_mw)
            write_csv(uncharged, new / "baseline_setpoints.csv")
        (new / "network.json").write_text(pp.to_json(_network(result)), encoding="utf-8")
        (new / "report.html").write_text(render_report(saved, study), encoding="utf-8")
        write_json(summary, new / "summary.json")
    return saved


def _summary(result: Result, deadline: float) -> dict[str, Any]:
    study, violations = result.study, result.violations
    return {
        "format": FORMAT,
        "study": study.name,
        "status": result.status,
        "caution": result.caution or None,
        "message": result.message,
        "method": result.method,
        "objectives": {name: value for name, value in vars(result.objectives).items() if name != "more"}
        | result.objectives.more,
        "coverage": result.coverage,
        "delivery": result.delivery.reset_index().to_dict("records"),
        "comparison": comparison(result, deadline),
        "weights": list(study.weights),
        "scales": list(result.scales),
        "terms": {name: term._asdict() for name, term in further_terms(study).items()}
        | ({"extra": {"weight": 1.0, "scale": 1.0}} if "extra" in result.objectives.more else {}),
        **time_summary(study.horizon),
        **({"resources": [asdict(each) for each in study.resources]} if study.resources else {}),
        "saturation": study.saturation,
        "ratings": study.ratings,
        **generation_summary(study, result.search),
        **getattr(result, "more_summary", {}),
        "scaling": study.scaling,
        "energy": result.energy,
        "dispatch": study.dispatch,
        "outages": "all" if study.listed_outages is None else "listed",
        "margins": asdict(study.margins),
        "waiver_allowance": asdict(study.waiver) if study.waiver else None,
        "violations": {cause: int((violations.cause == cause).sum()) for cause in ("charging", "grid")},
        "waived": by_limit(violations[violations.waived], per_outage=False).to_dict("records"),
        "not_studied": result.not_studied.to_dict("records"),
        "fleets": [
            {
                "aggregator": each.name,
                "charging_vehicles": each.fleet.count.sum(),
                "stays_cut": each.fleet.stays_cut,
                "needs_cut": each.fleet.needs_cut,
                "unmet_kwh": each.fleet.unmet_kwh,
            }
            | {
                name: each.fleet.count @ rows
                for name, rows in (("taking_part", each.fleet.takes_part), ("may_discharge", each.fleet.may_discharge))
                if rows is not None
            }
            for each in study.aggregators
            if each.fleet is not None
        ],
        "history": result.iterations.to_dict("records"),
        "notes": [*study.notes, *_schedule_notes(result)],
        "seed": study.seed,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
    }


def _abridged(violations: pd.DataFrame, summary: dict[str, Any], whole: Path) -> pd.DataFrame:
    """Keep a long table in a compact file, and return the part of it that a spreadsheet should show."""
    violations.to_parquet(whole, index=False, compression="zstd")
    worst = violations[~violations.duplicated(["hour", "outage"]) | ~violations.duplicated(["kind", "where"])]
    summary["all_violations"] = whole.name
    summary["notes"].append(
        f"violations.csv has the worst row of each state and of each limit: {len(worst):,} of {len(violations):,}. "
        f"{whole.name} has them all."
    )
    return worst


def _schedule_notes(result: Result) -> list[str]:
    """A schedule made elsewhere may be secure only because it charges too little."""
    study, schedule_mw, notes = result.study, result.schedule_mw, list[str]()
    if result.method == "operate":  # the bounds and the energy bind a plan, not what happened
        return notes
    if (outside := outside_bounds(study, schedule_mw)).any():
        hour, column = np.argwhere(outside)[0]
        notes.append(
            f"The schedule is outside its bounds in {outside.sum()} of {outside.size} values, "
            f'first for "{study.names[column]}" in hour {study.horizon.hour[hour]:g}.'
        )
    given, needed = (study.horizon.energy(mw).sum() for mw in (schedule_mw, study.forecast_mw))
    if not (study.discharges and given > needed) and not np.isclose(given, needed, rtol=1e-4, atol=TOLERANCE_MW):
        notes.append(f"The schedule delivers {given:,.2f} MWh, and the forecast needs {needed:,.2f} MWh.")
    return notes


def _network(result: Result) -> pp.pandapowerNet:
    """The net with the limits that were kept, and with a reference that pandapower can be trusted with.

    pandapower lets the reference pass its Q limits. Under a distributed slack the reference only fixes the angle,
    so if it reaches a limit or stops, the unit with the most reactive power to spare all day takes its place.
    """
    study = result.study
    net = with_margins(study.net, study.margins.vm_pu, study.margins.loading_percent)
    flow, gen = power_flow(study, result.schedule_mw), net.gen
    q_mvar, pinned = flow.q_mvar[flow.solved], ((flow.at_q_limit != 0) | ~flow.on)[flow.solved].sum(axis=0)
    if pinned[gen.slack.to_numpy(bool)].any():
        spare = np.minimum(gen.max_q_mvar.to_numpy() - q_mvar, q_mvar - gen.min_q_mvar.to_numpy()).min(axis=0)
        gen["slack"] = np.arange(len(gen)) == np.lexsort([-spare, pinned, gen.slack_weight <= 0])[0]
    return net


def _setpoints(study: Study, schedule_mw: Floats) -> pd.DataFrame:
    """Everything that varies, by step. The distributed slack adds charging, losses and what resources hold back."""
    net, horizon = study.net, study.horizon
    p_mw, q_mvar = (shares(study, "load", name == "q_mvar") * net.load[name].to_numpy() for name in ("p_mw", "q_mvar"))
    columns = net.load.index.get_indexer([each.load for each in study.aggregators])
    p_mw[:, columns] = schedule_mw
    q_mvar[:, columns] = schedule_mw * [each.q_over_p for each in study.aggregators]
    tables = {("load", "p_mw"): pd.DataFrame(p_mw, columns=net.load.index)}
    tables["load", "q_mvar"] = pd.DataFrame(q_mvar, columns=net.load.index)
    tables |= {("gen", name): pd.DataFrame(each, columns=net.gen.index) for name, each in unit_values(study).items()}

    for element, name, sign in (("sgen", "p_mw", 1), ("sgen", "q_mvar", 0), ("storage", "p_mw", -1)):
        rows, values = net[element].index, shares(study, element, name == "q_mvar") * net[element][name].to_numpy()
        varies = rows.isin([row for each in study.profiles if each.element == element for row in each.index])
        for each, given_mw in zip(study.resources, resource_mw(study).T, strict=True):
            if each.element == element and sign:
                values[:, rows == each.index], varies[rows == each.index] = 0.0 + sign * given_mw[:, None], True
        tables[element, name] = pd.DataFrame(values[:, varies], columns=rows[varies])

    parts = [
        pd.DataFrame(
            {
                "hour": np.repeat(horizon.hour, table.shape[1]),
                "element": element,
                "index": np.tile(table.columns, horizon.steps),
                "variable": variable,
                "value": table.to_numpy().ravel(),
            }
        )
        for (element, variable), table in tables.items()
        if table.size
    ]
    return pd.concat(parts).sort_values("hour", kind="stable")


def _write_vehicles(result: Result, path: Path) -> list[str]:
    """Write the dispatch. A solve that failed may leave a schedule that the vehicles cannot follow: say so."""
    try:
        write_vehicles(result.study, result.schedule_mw, path)
    except InputError:
        if result.status not in ("infeasible", "not_converged"):
            raise
        nearest = np.empty_like(result.schedule_mw)
        for position, power_mw in enumerate(result.schedule_mw.T):
            others, cohorts_mw = charging_only(result.study, position)
            nearest[:, position] = cohorts_mw + nearest_mw(others, power_mw - cohorts_mw)
        write_vehicles(result.study, nearest, path)
        return ["The vehicles cannot follow this schedule; vehicles.parquet holds the nearest one that they can."]
    return []
