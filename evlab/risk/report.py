"""What a risk folder holds besides its days: the summary, the tables and the report."""

from dataclasses import asdict
from importlib.metadata import version
from itertools import chain
from typing import Any

import pandas as pd

from evlab.errors import split_notes
from evlab.plots.risk import plot_curve, plot_hours
from evlab.plots.style import png
from evlab.readers.results import time_summary
from evlab.risk.findings import Risk, percent, share_text
from evlab.verdicts import wording
from evlab.writers.atomic import Content
from evlab.writers.charts import TimeAxis
from evlab.writers.diagram import diagram
from evlab.writers.limit_rows import rating
from evlab.writers.pages import FIGURES, render

_MAP_ROWS = 12
_FIRST_ROWS, _TABLE_ROWS = 5, 25  # limits or aggregators on the first screen, and in a table below it


def report_files(risk: Risk) -> dict[str, Content]:
    """Each file, by its name."""
    summary, curve = _summary(risk), risk.curve
    schedules = [
        (name, hour, aggregator, schedule_mw[step, column])
        for name, schedule_mw in risk.schedules.items()
        for step, hour in enumerate(risk.study.horizon.hour)
        for column, aggregator in enumerate(risk.study.names)
    ]
    files: dict[str, Content] = {
        "summary.json": summary,
        "states.csv": risk.states,
        "schedules.csv": pd.DataFrame(schedules, columns=["schedule", "hour", "aggregator", "scheduled_mw"]),
        "report.html": _page(risk, summary),
    }
    return files if curve.empty else files | {"margins.csv": curve.reset_index()}


def _summary(risk: Risk) -> dict[str, Any]:
    study, depths, hours, outages, plan = risk.study, risk.depths, risk.hours, risk.outages, risk._plan
    sizes, means = study.uncertainty, risk.means
    history = sizes.history and {
        "of": sizes.history.names,
        "fitted_on": sizes.history.dates[sizes.history.fitting].astype(str).tolist(),
        "drawn_from": sizes.history.dates[~sizes.history.fitting].astype(str).tolist(),
    }
    stated = {"day_ahead_risk": sizes.day_ahead_risk, "operating_risk": sizes.operating_risk, "history": history}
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
        "assumed_errors": {key: getattr(sizes, key) for key in ("load", "wind", "charging", "correlation")},
        **{key: value for key, value in stated.items() if value is not None},
        "coverage": risk.coverage,
        **time_summary(study.horizon),
        "saturation": study.saturation,
        "margins": asdict(study.margins),
        "waiver_allowance": study.waiver and asdict(study.waiver),
        "confidence": 0.95,
        "schedules": {
            name: row
            | ({"means": means.loc[name].dropna().to_dict()} if len(means.columns) else {})
            | {
                "caution": risk.cautions.get(name),
                "delivery": risk.delivery[name].reset_index().to_dict("records"),
                "limits": _rows_of(name, risk.limits) if plan.names_limits else None,
                "depths": _rows_of(name, depths),
                "share_by_hour": hours[name].tolist(),
                "share_by_outage": {outage: share for outage, share in outages[name].items() if share},
            }
            for name, row in risk.shares.to_dict("index").items()
        },
        "margin_curve": curve if plan.ending else None,
        "notes": list(study.notes),
        "versions": {name: version(name) for name in ("evlab", "pandapower", "numpy", "numba")},
    }


def _rows_of(schedule: str, table: pd.DataFrame) -> list[dict[str, Any]]:
    return table[table.schedule == schedule].drop(columns="schedule").to_dict("records")


def _page(risk: Risk, summary: dict[str, Any]) -> str:
    states, outages, time, maps = risk.states, risk.outages, TimeAxis(risk.study.horizon), {}
    for name, rows in states.groupby("schedule", sort=False):
        shares = rows.groupby(["outage", time.column(rows.hour)]).share.max().unstack()
        shares = shares.reindex(columns=range(len(time.columns))).fillna(0)
        worst = outages[name][shares.index].nlargest(_MAP_ROWS)
        maps[name] = len(shares), [(outage, share, shares.loc[outage].tolist()) for outage, share in worst.items()]
    limits = {name: _rows_of(name, risk.limits)[:_TABLE_ROWS] for name in summary["schedules"]}
    for row in chain(*limits.values()):
        row |= {"state": "broken", "rating": rating(risk.study.grid, row, risk.study.ratings)}
    foremost = limits[risk._lead][:_FIRST_ROWS]
    warnings, notes = split_notes(summary["notes"])
    return render(
        "risk.html",
        FIGURES | {"percent": percent, "interval": share_text},
        warnings=warnings,
        notes=notes,
        limits=limits,
        foremost=foremost,
        diagram=diagram(risk.study, foremost),
        aggregators=wording.worst_served(risk.delivery[risk._lead], _TABLE_ROWS).index,
        risk=risk,
        summary=summary,
        lead=risk._lead,
        operated=risk._operated,
        maps=maps,
        time=time,
        hours_png=png(plot_hours, risk),
        curve_png=None if risk.curve.empty else png(plot_curve, risk),
    )
