"""Fill in the templates of the reports and of the starter study."""

import base64
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from evlab.verdicts import wording


def render(template: str, filters: Mapping[str, Callable[..., Any]], /, **values: Any) -> str:
    """The text of a file in `templates/`. In an HTML page every value is escaped, so a user's text stays text."""
    html = template.endswith(".html")
    pages = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=html,
        keep_trailing_newline=not html,
    )
    pages.filters |= {"base64": lambda data: base64.b64encode(data).decode(), **filters}
    return pages.get_template(template).render(values)


def _usd(value: float | None, decimals: int = 0) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    return "\u2212" * bool(round(value, decimals) < 0) + f"${abs(value):,.{decimals}f}"


def _number(value: float | None, style: str) -> str:
    return "\u2013" if value is None or math.isnan(value) else format(value, style)


def hours_listed(hours: Iterable[float], step_h: float = 1.0) -> str:
    """[0, 1, 2, 7] reads as "0-2, 7"."""
    runs = [[hour for _, hour in run] for _, run in groupby(enumerate(hours), lambda pair: pair[1] / step_h - pair[0])]
    return ", ".join(f"{run[0]:g}\u2013{run[-1]:g}" if len(run) > 1 else f"{run[0]:g}" for run in runs)


def _amount(value: float | None) -> str:
    return "\u2013" if value is None or math.isnan(value) else wording.amount(value)


# The filters that write a report's figures.
FIGURES: dict[str, Callable[..., str]] = {
    "amount": _amount,
    "hours": hours_listed,
    "number": _number,
    "share": wording.share,
    "state": wording.state,
    "usd": _usd,
}
