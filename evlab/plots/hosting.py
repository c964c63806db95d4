"""Hosting capacity, drawn on the grid."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import StrMethodFormatter

from evlab.errors import InputError
from evlab.plots.style import NO_SECURITY, axes_or_new, plain
from evlab.writers.diagram import bus_positions

_MOST_NAMED = 40  # candidate buses; past this, only the best and the worst are named


def plot_hosting(hosting: Any, charging: str = "scheduled", title: str = "", ax: Axes | None = None) -> Axes:
    """Colour each candidate bus of an `evlab.hosting.Hosting` by what it hosts alone, on the day that hosts least.

    Both kinds of `charging` have the same colour scale.
    """
    grid, xy, rows = hosting.study.grid, bus_positions(hosting.study), hosting.least.query("bus != ''")
    if not (rows.charging == charging).any():
        raise InputError('plot_hosting needs a run with `buses`, and charging "uncontrolled" or "scheduled".')
    column = "multiple" if rows.vehicles.isna().any() else "vehicles"
    scale = Normalize(0, rows[column][rows.ending != "no_limit"].to_numpy().max(initial=0) or 1)
    rows = rows[rows.charging == charging].sort_values(column, kind="stable")
    x, y = xy[[grid.bus_names.index(bus) for bus in rows.bus]].T
    none, unlimited = (rows.multiple == 0).to_numpy(), (rows.ending == "no_limit").to_numpy()

    ax = axes_or_new(ax, (7.5, 5.8))
    ends = np.stack([xy[grid.circuit.from_bus], xy[grid.circuit.to_bus]], axis=1)
    ax.add_collection(LineCollection(list(ends), colors="#a8a8a8", linewidths=1.2))
    ax.scatter(xy[:, 0], xy[:, 1], 8, color="#a8a8a8")
    found, size = ~none & ~unlimited, 170 if len(rows) <= _MOST_NAMED else 70
    dots = ax.scatter(
        x[found], y[found], size, rows[column][found], norm=scale, cmap="viridis", edgecolor="#333333", zorder=3
    )
    for marked, marker, colour, label in (
        (none, "X", NO_SECURITY, "hosts none"),
        (unlimited, "D", "white", "no limit found"),
    ):
        if marked.any():
            ax.scatter(
                x[marked], y[marked], size, marker=marker, color=colour, edgecolor="#333333", zorder=3, label=label
            )
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.01), ncols=2)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
    for row in range(len(rows)) if len(rows) <= _MOST_NAMED else (0, len(rows) - 1):
        ax.annotate(
            plain(rows.bus.iloc[row]),
            (x[row], y[row]),
            (0, 9),
            textcoords="offset points",
            ha="center",
            size=9,
            bbox=box,
        )
    label, style = ("Vehicles", "{x:,.0f}") if column == "vehicles" else ("Multiple of the study's fleets", "{x:,g}")
    ax.figure.colorbar(dots, ax=ax, label=label, format=StrMethodFormatter(style), shrink=0.7, aspect=30, pad=0.02)
    ax.margins(0.06, 0.08)
    ax.set_title(plain(title or f"What each bus can host alone, with {charging} charging"))
    ax.set_axis_off()
    return ax
