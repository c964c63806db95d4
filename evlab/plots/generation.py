"""What an operator reads: which units run, what each gives, and what a MWh costs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from evlab.errors import InputError
from evlab.generation.tables import merit_order_mw, stack, wind_mw
from evlab.plots.style import OTHERS, axes_or_new, hour_axis, index_edges_h, plain
from evlab.result import Result

_LAYERS = ("#77AADD", "#99DDFF", "#44BB99", "#BBCC33", "#EEDD88", "#EE8866", "#FFAABB", "#C9A0DC", "#AAAAAA")
_WIND, _TOTAL = "#DDDDDD", "#222222"
_MAX_ROWS = 40


def plot_commitment(on: pd.DataFrame, title: str = "", ax: Axes | None = None) -> Axes:
    """A bar for the hours in which each unit runs. `on` has a row per hour, and a column per unit from the bottom up.

    Past 40 units only 40 are drawn, those that start or stop first, and the axis says so.
    """
    running, edges = on.to_numpy(float) > 0.5, index_edges_h(on)
    rows = np.sort(np.argsort(running.all(axis=0) | ~running.any(axis=0), kind="stable")[:_MAX_ROWS])
    ax = axes_or_new(ax, (7.5, 1.2 + 0.2 * len(rows)))
    for row, unit in enumerate(rows):
        first, last = edges[np.diff(running[:, unit], prepend=False, append=False)].reshape(-1, 2).T
        ax.barh(row, last - first, 0.7, first, color=_LAYERS[unit if len(on.columns) < len(_LAYERS) else 0])
    hour_axis(ax, edges[-1])
    ax.set_yticks(range(len(rows)), [plain(name) for name in on.columns[rows]])
    shown = f" ({len(rows)} of {len(on.columns)})" if len(rows) < len(on.columns) else ""
    ax.set(ylabel=f"Unit{shown}", ylim=(-0.6, len(rows) - 0.4), title=plain(title))
    ax.grid(False, axis="y")
    return ax


def plot_dispatch(
    output_mw: pd.DataFrame,
    charging_mw: ArrayLike,
    wind_mw: ArrayLike | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Stack the wind and then the columns of `output_mw`, and draw the total with and without the charging.

    Each has a row per hour. Past eight units, neighbours share a layer.
    """
    ax, edges = axes_or_new(ax), index_edges_h(output_mw)
    (layers, top_mw), colours = stack(output_mw, wind_mw), iter(_LAYERS)
    for name, lower, upper in layers:
        colour = _WIND if name == "wind" else next(colours)
        ax.stairs(upper, edges, baseline=lower, fill=True, color=colour, linewidth=0, label=plain(name))
    rest_mw = top_mw - np.reshape(charging_mw, (len(top_mw), -1)).sum(axis=1)
    ax.stairs(
        rest_mw.clip(0), edges, baseline=None, color=_TOTAL, linewidth=1.2, linestyle="--", label="without charging"
    )
    ax.stairs(top_mw, edges, baseline=None, color=_TOTAL, linewidth=1.2, label="with charging")
    hour_axis(ax, edges[-1])
    ax.set(ylabel="Output (MW)", title=plain(title))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    return ax


def plot_prices(prices: pd.DataFrame, title: str = "", ax: Axes | None = None) -> Axes:
    """A line for each column of dollars per MWh. Past five columns, their median and their range."""
    ax, edges = axes_or_new(ax), index_edges_h(prices)
    if len(prices.columns) > len(OTHERS):
        ax.stairs(prices.max(axis=1), edges, baseline=prices.min(axis=1), fill=True, color=_WIND, label="range")
        prices = pd.DataFrame({"median": prices.median(axis=1)})
    for (name, day), colour in zip(prices.items(), OTHERS, strict=False):
        ax.stairs(day, edges, baseline=None, color=colour, linewidth=1.8, label=plain(name))
    hour_axis(ax, edges[-1])
    ax.set(ylabel=plain("Price ($/MWh)"), title=plain(title))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_generation(result: Result) -> Figure:
    """A result's commitment, its dispatch and, if it has them, its prices."""
    import matplotlib.pyplot as plt

    if (table := result.generation) is None:
        raise InputError(f"{result.study.name}: has no [generation] table, so its units decide nothing. Add one.")
    output_mw, prices = merit_order_mw(table), result.prices
    on = table.pivot(index="hour", columns="unit", values="on")[output_mw.columns]
    heights = [0.8 + 0.15 * min(len(on.columns), _MAX_ROWS), 3] + [2] * (prices is not None)
    figure, axes = plt.subplots(len(heights), figsize=(7.5, sum(heights) + 0.6), height_ratios=heights, sharex=True)
    figure.set_layout_engine("constrained")
    days = result.study.horizon.days
    costs = "The day costs" if days == 1 else f"The {days} days cost"
    plot_commitment(on, f"{costs} ${result.objectives.cost:,.0f} in fuel and starts", axes[0])
    plot_dispatch(
        output_mw, result.schedule_mw, wind_mw(result.study), "Dispatch, in merit order from the bottom", axes[1]
    )
    if prices is not None:
        plot_prices(prices, "Locational marginal price at each aggregator's bus", axes[2])
    for ax in axes:
        ax.label_outer()
    return figure
