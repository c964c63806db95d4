"""One look for every figure. The colours are from Okabe and Ito's colour-blind-safe set."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evlab.errors import InputError
from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import Floats

FORECAST = "#7f7f7f"
NO_SECURITY = "#D55E00"
SECURE = "#0072B2"
BY_NAME = {"forecast": FORECAST, "no security": NO_SECURITY, "secure": SECURE}
LIMIT = "#000000"
# For everything else, so that the three colours above keep their meaning.
OTHERS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288")

STYLE: dict[Any, Any] = {
    "figure.figsize": (7.5, 3.6),
    "figure.dpi": 100,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=OTHERS),
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.8,
    "pdf.fonttype": 42,
}


def use_style() -> None:
    """Give all later figures the course's look. Library code uses `matplotlib.rc_context(STYLE)` instead."""
    mpl.rcParams.update(STYLE)


def plain(text: object) -> str:
    """A user's text as a label that matplotlib shows as typed: never read as maths, never left out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """The given axes, or those of a new pyplot figure of this size in inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size)[1]


def hour_axis(ax: Axes, hours: float = 24) -> None:
    """Make the x axis so many hours. Hour 0 runs from 00:00 to 01:00, so draw each step's value with `ax.stairs`."""
    every_h = 3 if hours < 36 else 6 if hours < 60 else 12 if hours < 130 else 24
    label = "Time of day (h)" if hours == 24 else "Time since the start (h)"
    ax.set(xlim=(0, hours), xticks=range(0, int(hours) + 1, every_h), xlabel=label)


def step_edges_h(count: int, horizon: Horizon | None) -> Floats:
    """Where each of so many steps begins, and the last one ends. With no horizon, they must be hours of one day."""
    if horizon is None and count <= ONE_DAY.steps + 1:
        return np.arange(count + 1.0)
    if horizon is None or count != horizon.steps:
        raise InputError(f"there are {count} values to draw over {horizon or ONE_DAY}. Give horizon=study.horizon.")
    return horizon.edges_h


def index_edges_h(table: pd.DataFrame) -> Floats:
    """The same for a table with a row per step, from the hours in its index."""
    step_h = table.index[1] - table.index[0] if len(table) > 1 and table.index.dtype.kind == "f" else 1.0
    return float(step_h) * np.arange(len(table) + 1.0)


def limit_line(ax: Axes, value: float, label: str = "limit") -> None:
    """Draw a limit as a dashed horizontal line, with an entry for the legend."""
    ax.axhline(value, color=LIMIT, linestyle="--", linewidth=1, label=plain(label))


def png(plot: Callable[..., Axes], *arguments: Any, size: tuple[float, float] = (7.5, 3.8)) -> bytes:
    """A plot as an image for a page. It needs no display, and leaves pyplot's state alone."""
    with mpl.rc_context(STYLE):
        figure, image = Figure(figsize=size), io.BytesIO()
        plot(*arguments, ax=figure.subplots())
        figure.savefig(image, format="png", dpi=150)
    return image.getvalue()
