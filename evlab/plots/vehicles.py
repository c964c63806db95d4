"""Pictures of what a fleet can take from a schedule, and of single vehicles' charging."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from numpy.typing import ArrayLike

from evlab.fleet import Fleet, hours_plugged
from evlab.plots.style import LIMIT, OTHERS, axes_or_new, hour_axis, index_edges_h, plain
from evlab.quantities import Floats

_IDLE = "#dddddd"


def plot_delivery(hourly: pd.DataFrame, title: str = "", ax: Axes | None = None) -> Axes:
    """Draw one aggregator's rows of `evlab.vehicles.hourly_delivery`: what is delivered, unused and missing."""
    ax, edges = axes_or_new(ax), index_edges_h(hourly)
    delivered_mw, scheduled_mw = hourly.delivered_mw.to_numpy(), hourly.scheduled_mw.to_numpy()
    ax.stairs(delivered_mw, edges, fill=True, color=_IDLE, label="delivered")
    ax.stairs(
        scheduled_mw,
        edges,
        baseline=delivered_mw,
        fill=True,
        color=OTHERS[0],
        label="scheduled, but no car can take it",
    )
    needed_mw = scheduled_mw + hourly.short_mw.to_numpy()
    ax.stairs(needed_mw, edges, baseline=scheduled_mw, fill=True, color=OTHERS[1], label="needed, but not scheduled")
    ax.stairs(scheduled_mw, edges, baseline=None, color=LIMIT, linewidth=0.8, label="schedule")
    hour_axis(ax, edges[-1])
    ax.set(ylabel="Charging power (MW)", title=plain(title))
    return ax


def plot_vehicles(fleet: Fleet, drawn_kw: Floats, rows: ArrayLike, title: str = "", ax: Axes | None = None) -> Axes:
    """Draw a bar for the stay of each vehicle in `rows`, shaded by its charging power in each hour.

    `drawn_kw` is the whole fleet's disaggregation, of shape (rows, hours). Vehicles are stacked in order of arrival.
    """
    ax = axes_or_new(ax, size=(7.5, 4.8))
    chosen, horizon = np.atleast_1d(rows), fleet.horizon
    chosen = chosen[np.argsort(fleet.arrival_h[chosen])]
    shades = LinearSegmentedColormap.from_list("charging", [_IDLE, OTHERS[3], OTHERS[4]])
    for place, row in enumerate(chosen, 1):
        arrival_h, stay_h = fleet.arrival_h[row], fleet.stay_h[row]
        edges = np.unique(np.clip(horizon.step_h * np.arange(2 * horizon.steps + 1), arrival_h, arrival_h + stay_h))
        hour = (edges[:-1] * horizon.per_hour).astype(int) % horizon.steps
        limit_kw = fleet.max_kw[row] * hours_plugged(arrival_h, stay_h, horizon)[0, hour]
        use = drawn_kw[row, hour] / np.maximum(limit_kw, 1e-12)
        ax.barh(place, np.diff(edges), left=edges[:-1] % horizon.hours, height=0.8, color=shades(use), linewidth=0)
    hour_axis(ax, horizon.hours)
    ax.set(ylabel="Car, in order of arrival", ylim=(len(chosen) + 0.7, 0.3), title=plain(title))
    ax.locator_params(axis="y", integer=True)
    ax.grid(False, axis="y")
    scale = ScalarMappable(Normalize(0, 100), shades)
    ax.figure.colorbar(scale, ax=ax, label="Power (% of the charger's maximum)\nGrey: plugged in, but not charging")
    return ax
