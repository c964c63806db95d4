"""What a hosting folder holds besides its searches: the summary, the report, and the day at each hosted size."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from evlab.errors import split_notes
from evlab.hosting.findings import Hosting
from evlab.hosting.search import CHARGING, RATIO, hosted_day
from evlab.plots.hosting import plot_hosting
from evlab.plots.style import png
from evlab.readers.results import time_summary
from evlab.writers.atomic import Content
from evlab.writers.diagram import diagram
from evlab.writers.pages import FIGURES, render
from evlab.writers.result_folder import write_result

_TABLE_ROWS = 400


@contextmanager
def report_files(hosting: Hosting) -> Iterator[dict[str, Content]]:
    """Each file, by its name. Where the grid hosts none, its result folder has the day with no vehicles."""
    with tempfile.TemporaryDirectory(prefix="evlab-") as work:
        for charging, row in hosting.limits.iterrows():
            day = hosted_day(hosting.studies[row.day], row.multiple, charging)
            write_result(day, Path(work, charging), deadline=0)
        days: dict[str, Content] = {path.relative_to(work).as_posix(): path for path in Path(work).glob("*/*")}
        summary = _summary(hosting)
        yield days | {"summary.json": summary, "report.html": _page(hosting, summary)}


def _summary(hosting: Hosting) -> dict[str, Any]:
    study = hosting.study
    return {
        "format": 1,
        "kind": "hosting",
        "study": study.name,
        "hosting": {"uncontrolled": hosting.uncontrolled, "scheduled": hosting.scheduled},
        "message": hosting.message,
        "limits": hosting.limits.to_dict("index"),
        "by_bus": hosting.by_bus.to_dict("index"),
        "by_day": {day: row for day, row in hosting.by_day.to_dict("index").items() if day},
        "ratio": RATIO,
        "energy": study.energy,
        **time_summary(study.horizon),
        "notes": list(dict.fromkeys(note for each in hosting.studies.values() for note in each.notes)),
        "seed": study.seed,
        "versions": {name: version(name) for name in ("evlab", "pandapower", "numpy", "numba", "casadi")},
    }


def _page(hosting: Hosting, summary: dict[str, Any]) -> str:
    limits = [row | {"state": "broken"} for row in hosting.limits.reset_index().to_dict("records")]
    warnings, notes = split_notes(summary["notes"])
    least = hosting.least.query("bus != ''").set_index(["bus", "charging"])
    ranked = hosting.by_bus.sort_values("scheduled", ascending=False, kind="stable").index
    days = hosting.searches.query("bus == '' and day != ''").set_index(["day", "charging"])
    return render(
        "hosting.html",
        FIGURES,
        hosting=hosting,
        summary=summary,
        warnings=warnings,
        notes=notes,
        limits=limits,
        diagram=diagram(hosting.study, limits),
        buses={bus: [least.loc[bus, each] for each in CHARGING] for bus in ranked[:_TABLE_ROWS]},
        days={day: [days.loc[day, each] for each in CHARGING] for day in list(summary["by_day"])[:_TABLE_ROWS]},
        maps=[png(plot_hosting, hosting, each, size=(7.5, 5.8)) for each in CHARGING if len(ranked)],
    )
