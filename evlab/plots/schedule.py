"""Charging curves over a horizon."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from evlab.horizon import Horizon
from evlab.plots.style import BY_NAME, axes_or_new, hour_axis, plain, step_edges_h
from evlab.quantities import Floats


def plot_schedules(
    curves_mw: Mapping[str, Floats],
    bounds_mw: tuple[Floats, Floats] | None = None,
    title: str = "",
    ax: Axes | None = None,
    horizon: Horizon | None = None,
) -> Axes:
    """Draw labelled curves, each of shape (hours,), over the band between the lower and upper bounds (6).

    A label that starts with "forecast", "no security" or "secure" gets the colour that the course keeps for it.
    Give the study's `horizon` unless it is one day of hours.
    """
    ax = axes_or_new(ax)
    if bounds_mw is not None:
        edges = step_edges_h(len(bounds_mw[1]), horizon)
        ax.stairs(bounds_mw[1], edges, baseline=bounds_mw[0], fill=True, color="#e3e3e3", label="bounds")
    for label, power_mw in curves_mw.items():
        key = label.lower().replace("-", " ")
        colour = next((colour for start, colour in BY_NAME.items() if key.startswith(start)), None)
        edges = step_edges_h(len(power_mw), horizon)
        ax.step(edges, np.append(power_mw, np.asarray(power_mw)[-1]), where="post", color=colour, label=plain(label))
    hour_axis(ax, horizon.hours if horizon else 24)
    ax.set(ylabel="Charging power (MW)", title=plain(title))
    ax.plot(0, 0, color="none")[0].sticky_edges.y.append(0)  # start at zero, yet still grow to fit what is added later
    ax.legend(loc="best")
    return ax
