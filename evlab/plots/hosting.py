"""Hosting capacity, drawn on the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import StrMethodFormatter

from evlab.errors import InputError
from evlab.plots.style import NO_SECURITY, axes_or_new, plain
from evlab.study import Study
from evlab.writers.diagram import bus_positions

_MOST_NAMED = 40  # candidate buses; past this, only the best and the worst are named


def plot_hosting(hosting: Any, charging: str = "scheduled", title: str = "", ax: Axes | None = None) -> Axes:
    """Colour each candidate bus of an `evlab.hosting.Hosting` by what it hosts alone, on the day that hosts least.

    Both kinds of `charging` have the same colour scale.
    """
    rows = hosting.least.query("bus != ''").set_index("bus")
    if not (rows.charging == charging).any():
        raise InputError('plot_hosting needs a run with `buses`, and charging "uncontrolled" or "scheduled".')
    counted = rows.vehicles.notna().all()
    sizes = (rows.vehicles if counted else rows.multiple).mask(rows.ending == "no_limit", np.inf)
    return plot_sites(
        hosting.study,
        sizes[rows.charging == charging].to_dict(),
        "Vehicles" if counted else "Multiple of the study's fleets",
        title or f"What each bus can host alone, with {charging} charging",
        ax,
        most=sizes[sizes < np.inf].to_numpy().max(initial=0),
    )


def plot_sites(
    study: Study, hosted: Mapping[str, float], label: str, title: str = "", ax: Axes | None = None, *, most: float = 0
) -> Axes:
    """Colour some buses, by name, by what each hosts: 0 for none, inf for no limit. The scale reaches `most`."""
    grid, xy, names = study.grid, bus_positions(study), sorted(hosted, key=hosted.__getitem__)
    if not names or not set(names) <= set(grid.bus_names):
        raise InputError(f'plot_sites needs values by the names of buses, as {{"{grid.bus_names[0]}": 1000}}.')
    at, sizes = xy[[grid.bus_names.index(name) for name in names]], np.array([hosted[name] for name in names])
    found, few = (sizes > 0) & (sizes < np.inf), len(names) <= _MOST_NAMED

    ax = axes_or_new(ax, (7.5, 5.8))
    ends = np.stack([xy[grid.circuit.from_bus], xy[grid.circuit.to_bus]], axis=1)
    ax.add_collection(LineCollection(list(ends), colors="#a8a8a8", linewidths=1.2))
    ax.scatter(xy[:, 0], xy[:, 1], 8, color="#a8a8a8")
    dot: dict[str, Any] = {"s": 170 if few else 70, "edgecolor": "#333333", "zorder": 3}
    scale = Normalize(0, sizes[found].max(initial=most) or 1)
    dots = ax.scatter(at[found, 0], at[found, 1], c=sizes[found], norm=scale, cmap="viridis", **dot)
    for size, marker, colour, meaning in (
        (0, "X", NO_SECURITY, "hosts none"),
        (np.inf, "D", "white", "no limit found"),
    ):
        if (sizes == size).any():
            ax.scatter(*at[sizes == size].T, marker=marker, color=colour, label=meaning, **dot)
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.01), ncols=2)
    start = "".join(names[0].rpartition(" ")[:2])  # such as "Bus ", which is left off if all the names have it
    start *= all(name.startswith(start) for name in names)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for row in range(len(names)) if few else (0, -1):
        name = plain(names[row].removeprefix(start))
        ax.annotate(name, at[row], (0, 9), textcoords="offset points", ha="center", size=9, path_effects=halo)
    style = StrMethodFormatter("{x:,.0f}" if sizes[found].max(initial=most) > 100 else "{x:g}")
    ax.figure.colorbar(dots, ax=ax, label=plain(label), format=style, shrink=0.7, aspect=30, pad=0.02)
    ax.margins(0.06, 0.08)
    if len(xy) > _MOST_NAMED and np.ptp(at, axis=0).all():  # of a large grid, show the part that has the sites
        margin = 0.06 * np.ptp(at, axis=0) + 0.02 * np.ptp(xy, axis=0)
        (left, bottom), (right, top) = at.min(axis=0) - margin, at.max(axis=0) + margin
        ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_title(plain(title))
    ax.set_axis_off()
    return ax
