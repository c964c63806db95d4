"""The folder of a risk run, written all or nothing."""

import base64
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from evlab.errors import InputError
from evlab.quantities import HOURS
from evlab.risk.journal import DAYS, RUN, Journal
from evlab.risk.result import Risk, percent, share_text
from evlab.writers.atomic import check_writable, write_csv, write_json, writing_folder

_FILES = ("summary.json", DAYS, RUN, "states.csv", "schedules.csv", "margins.csv", "report.html")
_MAP_ROWS = 12


def check_destination(folder: Path) -> None:
    """Refuse a folder that cannot be written, or where the result would replace files that are not a risk run's."""
    check_writable(folder)
    taken = [name for name in _FILES if (folder / name).exists()]
    try:
        ours = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["kind"] == "risk"
    except FileNotFoundError:  # a run may have been killed while its files were moved into place
        ours = (folder / "run.partial.json").exists()
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if taken and not ours:
        raise InputError(
            f"{folder}: holds a {taken[0]} that is not from a risk run, and it would be lost. Choose another folder."
        )


def write_risk(risk: Risk, journal: Journal) -> None:
    """Replace any earlier risk result in the journal's folder."""
    check_destination(journal.folder)
    summary, names = _summary(risk), risk.study.names
    schedules = [
        (name, hour, aggregator, schedule_mw[hour, column])
        for name, schedule_mw in risk.schedules.items()
        for hour in range(HOURS)
        for column, aggregator in enumerate(names)
    ]
    with writing_folder(journal.folder, stale=_FILES) as new:
        journal.copy_to(new)
        write_csv(risk.states, new / "states.csv")
        columns = ["schedule", "hour", "aggregator", "scheduled_mw"]
        write_csv(pd.DataFrame(schedules, columns=columns), new / "schedules.csv")
        if not risk.curve.empty:
            write_csv(risk.curve.reset_index(), new / "margins.csv")
        (new / "report.html").write_text(_report(risk, summary), encoding="utf-8")
        write_json(summary, new / "summary.json")
    journal.remove()


def _summary(risk: Risk) -> dict[str, Any]:
    study, depths, hours, outages, plan = risk.study, risk.depths, risk.hours, risk.outages, risk._plan
    curve = {
        "target": risk.target,
        "points": risk.curve.reset_index().to_dict("records"),
        "no_schedule_at": plan.beyond and asdict(plan.beyond),
        "advice": risk.advice,
    }
    return {
        "format": 1,
        "kind": "risk",
        "study": study.name,
        "days": risk.days,
        "seed": risk.seed,
        "assumed_errors": asdict(study.uncertainty),
        "margins": asdict(study.margins),
        "waiver_allowance": study.waiver and asdict(study.waiver),
        "confidence": 0.95,
        "schedules": {
            name: row
            | {
                "depths": depths[depths.schedule == name].drop(columns="schedule").to_dict("records"),
                "share_by_hour": hours[name].tolist(),
                "share_by_outage": {outage: share for outage, share in outages[name].items() if share},
            }
            for name, row in risk.shares.to_dict("index").items()
        },
        "margin_curve": curve if plan.ending else None,
        "notes": list(study.notes),
        "versions": {name: version(name) for name in ("evlab", "pandapower", "numpy", "numba")},
    }


def _report(risk: Risk, summary: dict[str, Any]) -> str:
    from evlab.plots.risk import plot_curve, plot_hours, png

    pages = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"percent": percent, "share": share_text, "base64": lambda data: base64.b64encode(data).decode()}
    states, outages, maps = risk.states, risk.outages, {}
    for name, rows in states.groupby("schedule", sort=False):
        shares = rows.pivot(index="outage", columns="hour", values="share").reindex(columns=range(HOURS)).fillna(0)
        worst = outages[name][shares.index].nlargest(_MAP_ROWS)
        maps[name] = len(shares), [(outage, share, shares.loc[outage].tolist()) for outage, share in worst.items()]
    return pages.get_template("report.html").render(
        risk=risk,
        summary=summary,
        lead=risk._lead,
        maps=maps,
        hours_png=png(plot_hours, risk),
        curve_png=None if risk.curve.empty else png(plot_curve, risk),
    )
