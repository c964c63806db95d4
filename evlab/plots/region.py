"""The secure region of one hour in the plane of two aggregators, and the feasibility cuts across it."""

from collections.abc import Callable, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evlab.horizon import ONE_DAY, Horizon
from evlab.plots.style import OTHERS, SECURE, axes_or_new, hour_axis, plain
from evlab.quantities import Floats
from evlab.solvers.slave import Cut

_FAR = 1e9  # stands for the violation of a state with no solution
_INSIDE, _HATCH, _CUT, _LOST = to_rgba(SECURE, 0.25), "#b9b9b9", OTHERS[4], OTHERS[2]


def plot_region(
    points_mw: Floats,
    worst: Floats,
    names: Sequence[str],
    trial_mw: Floats,
    cuts: Sequence[Cut] = (),
    bounds_mw: tuple[Floats, Floats] | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Shade where `worst`, the largest violation at each point of a mesh, is zero or less. NaN counts as insecure.

    `points_mw` has shape (rows, columns, aggregators), and only its first two aggregators vary. What the cuts forbid
    is hatched, and coloured where it is secure. For a cut made at this trial, an arrow shows the subproblem's move.
    """
    ax = axes_or_new(ax, (7.5, 4.4))
    x, y = points_mw[..., 0], points_mw[..., 1]
    worst = np.nan_to_num(worst, nan=_FAR)

    ax.contourf(x, y, worst, [-np.inf, 0], colors=[_INSIDE])
    ax.fill([], [], facecolor=_INSIDE, label="secure")
    if cuts:
        beyond_mw = np.max([cut.excess_mw(points_mw) for cut in cuts], axis=0)
        forbidden = ax.contourf(x, y, beyond_mw, [0, np.inf], colors="none", hatches=["//"])
        forbidden.set(edgecolor=_HATCH, linewidth=0)
        if ((beyond_mw > 0.01) & (worst <= 0)).any():
            lost = ax.contourf(x, y, worst, [-np.inf, 0], colors=[_LOST])
            lost.set_clip_path(forbidden.get_paths()[0], ax.transData)
            ax.fill([], [], facecolor=_LOST, label="secure, but forbidden")
        ax.fill([], [], facecolor="none", edgecolor=_HATCH, hatch="///", label="forbidden")
        ax.plot([], [], color=_CUT, linewidth=1.3, label="feasibility cut")
    for cut in cuts:
        ax.contour(x, y, cut.excess_mw(points_mw), [0], colors=[_CUT], linewidths=1.3)
        if np.array_equal(cut.trial_mw, trial_mw):
            ax.annotate("", tuple(cut.nearest_mw[:2]), tuple(trial_mw[:2]), arrowprops={"arrowstyle": "->"})
            ax.plot(*cut.nearest_mw[:2], "o", color="black", markerfacecolor="white", label="subproblem's point")
    if bounds_mw is not None:
        low, size = bounds_mw[0], bounds_mw[1] - bounds_mw[0]
        ax.add_patch(Rectangle((low[0], low[1]), size[0], size[1], fill=False, linestyle="--", label="bounds (6)"))
    ax.plot(*trial_mw[:2], "o", color="black", label="trial")
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), title=plain(title))
    ax.set(xlabel=f"{plain(names[0])} (MW)", ylabel=f"{plain(names[1])} (MW)")
    ax.grid(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_iterations(
    history: Sequence[tuple[Floats, Sequence[Cut]]],
    region: Callable[[Floats], tuple[Floats, Floats]],
    names: Sequence[str],
    title: str = "",
) -> Figure:
    """`plot_region` for each iteration of one hour, side by side, with the cuts found so far.

    `history` pairs each trial (aggregators,) with the cuts made at it. `region(trial_mw)` gives `points_mw` and
    `worst`.
    """
    figure, axes = plt.subplots(1, len(history), figsize=(8.5, 3.6), sharey=True, squeeze=False, layout="none")
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.23, top=0.83, wspace=0.1)  # quicker, for a slider
    cuts: list[Cut] = []
    entries: dict[str, Artist] = {}
    for number, (ax, (trial_mw, new)) in enumerate(zip(axes[0], history, strict=True), 1):
        cuts += new
        outcome = f"{max(cut.distance_mw for cut in new):.0f} MW outside" if new else "secure"
        plot_region(*region(trial_mw), names, trial_mw, cuts, ax=ax).label_outer()
        ax.set_title(f"Trial {number}: {outcome}", fontweight="normal")
        entries |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        if legend := ax.get_legend():
            legend.remove()
    figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=len(entries))
    figure.suptitle(plain(title))
    return figure


def plot_distances(
    cuts: Sequence[Cut], top_mw: float, title: str = "", ax: Axes | None = None, horizon: Horizon = ONE_DAY
) -> Axes:
    """A bar for each hour's largest infeasibility measure, f* of (14). `top_mw` fixes the scale between figures."""
    ax = axes_or_new(ax)
    distance_mw = np.zeros(horizon.steps)
    for cut in cuts:
        distance_mw[cut.hour] = max(distance_mw[cut.hour], cut.distance_mw)
    hours = np.flatnonzero(distance_mw)
    bars = ax.bar(horizon.hour[hours], distance_mw[hours], width=0.9 * horizon.step_h, align="edge", color=_CUT)
    ax.bar_label(bars, [f"{mw:.0f}" if mw >= 1 else "<1" for mw in distance_mw[hours]], fontsize=9)
    if not cuts:
        ax.text(0.5, 0.5, "every state is secure", transform=ax.transAxes, ha="center")
    hour_axis(ax, horizon.hours)
    ax.set(ylim=(0, 1.1 * top_mw), ylabel="Infeasibility measure (MW)", title=plain(title))
    return ax
