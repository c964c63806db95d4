"""The reproduction as a folder: the figures, two tables, and one page that holds them all."""

import base64
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from evlab.plots.paper import save_figures, save_overview
from evlab.reproduction.claims import VERDICTS, scorecard
from evlab.reproduction.runs import Runs
from evlab.reproduction.table import table1
from evlab.writers.atomic import write_csv, writing_folder


def write_reproduction(runs: Runs, folder: str | Path, bundled: bool = False) -> pd.DataFrame:
    """Write the folder, all or nothing, and return the scorecard. `bundled` says that this is the calibrated study."""
    table, claims = table1(runs), scorecard(runs)
    with writing_folder(folder) as new:
        write_csv(table.reset_index(), new / "table1.csv")
        write_csv(claims.reset_index(), new / "claims.csv")
        titles = {"overview.png": save_overview(runs, new / "overview.png"), **save_figures(runs, new)}
        overview, *figures = (
            {"title": title, "png": base64.b64encode((new / name).read_bytes()).decode("ascii")}
            for name, title in titles.items()
        )
        pages = Environment(
            loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
        )
        page = pages.get_template("index.html").render(
            study=runs.study,
            bundled=bundled,
            overview=overview,
            figures=figures,
            table=table.reset_index().to_dict("records"),
            claims=claims.reset_index().to_dict("records"),
            tally=tally(claims),
            versions={name: version(name) for name in ("evlab", "numpy", "scipy", "pandapower", "daqp", "clarabel")},
        )
        (new / "index.html").write_text(page, encoding="utf-8", newline="\n")
    return claims


def tally(claims: pd.DataFrame) -> str:
    """The verdicts, counted in words. Timed claims stand apart, so that the first sentence is the same on every run."""
    timed, steady = claims.verdict[claims.basis == "timing"], claims.verdict[claims.basis != "timing"]
    holds, fails, untested = ((steady == verdict).sum() for verdict in VERDICTS.values())
    return (
        f"Of {len(steady)} claims, {holds} hold on this study, {fails} do not and {untested} cannot be tested. "
        f"Of {len(timed)} more about speed, {(timed == VERDICTS[True]).sum()} held on this run."
    )
