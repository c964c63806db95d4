"""A day's contingency analysis as a map: a column for each hour, and a row for the base case and each contingency."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from evlab.horizon import Horizon
from evlab.plots.style import axes_or_new, hour_axis, plain, step_edges_h
from evlab.quantities import Bools, Floats

_MAX_ROWS = 50


def plot_outage_map(
    values: Floats,
    outages: Sequence[str],
    broken: Bools,
    label: str = "Lowest voltage (pu)",
    worse: str = "low",
    span: tuple[float, float] | None = None,
    title: str = "",
    ax: Axes | None = None,
    horizon: Horizon | None = None,
) -> Axes:
    """Colour `values`, of shape (hours, outages), darker where worse, and cross the cells that are `broken`.

    `worse` is "low" for voltages and "high" for loadings, and `span` fixes the ends of the colour scale. NaN, a
    state with no power flow solution, is black. Past 50 outages only the worst 50 are drawn, and the axis says so.
    Give the study's `horizon` unless it is one day of hours.
    """
    if worse not in ("low", "high"):
        raise ValueError(f'worse must be "low" or "high", not {worse!r}.')
    values, broken = np.asarray(values, float), np.asarray(broken, bool)
    badness = np.nan_to_num(-values if worse == "low" else values, nan=np.inf).max(axis=0)
    rows = np.sort(np.lexsort((-badness, ~broken.any(axis=0)))[:_MAX_ROWS])
    ax = axes_or_new(ax, (7.5, 1.6 + 0.16 * len(rows)))
    colours = colormaps["Purples_r" if worse == "low" else "Purples"].with_extremes(bad="black")
    low, high = span or (None, None)
    edges = step_edges_h(len(values), horizon)
    extent = (0, edges[-1], len(rows) - 0.5, -0.5)
    image = ax.imshow(values[:, rows].T, colours, aspect="auto", interpolation="nearest", extent=extent)
    image.set_clim(low, high)
    ax.figure.colorbar(image, ax=ax, label=plain(label), aspect=35)
    hour, row = np.nonzero(broken[:, rows])
    if len(hour):
        unsolved = " (on black: no power flow solution)" if np.isnan(values[:, rows]).any() else ""
        marks = {"marker": "X", "facecolor": "white", "edgecolor": "black", "linewidth": 0.6}
        size, middle_h = 42 * min(24 / len(values), 1) ** 0.5, edges[hour] + edges[1] / 2
        ax.scatter(middle_h, row, size, label=f"violates a limit{unsolved}", **marks)  # type: ignore[arg-type]
        ax.legend(loc="upper right", bbox_to_anchor=(1, 0), borderaxespad=2, handletextpad=0)
    hour_axis(ax, horizon.hours if horizon else 24)
    ax.set_yticks(range(len(rows)), [plain(outages[k]) for k in rows], fontsize=9)
    shown = f" (the worst {len(rows)} of {len(outages)})" if len(rows) < len(outages) else ""
    ax.set(ylabel=f"Contingency{shown}", title=plain(title))
    ax.grid(False)
    return ax
