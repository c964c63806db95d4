"""When schedules are insecure under forecast error, and how a margin lowers that risk."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from evlab.errors import InputError
from evlab.plots.style import BY_NAME, OTHERS, SECURE, axes_or_new, hour_axis, limit_line

if TYPE_CHECKING:
    from evlab.risk.findings import Risk

_COLOURS = BY_NAME | {"no charging": OTHERS[0], "day ahead": OTHERS[1], "operated": OTHERS[2]}


def plot_hours(risk: "Risk", title: str = "How often each hour is insecure", ax: Axes | None = None) -> Axes:
    """The share of days on which each hour is insecure, for each schedule."""
    ax = axes_or_new(ax)
    for name, share in risk.hours.rename(columns=lambda name: name.replace("_", " ")).items():
        percent = 100 * np.append(share, share.iloc[-1])
        ax.step(risk.study.horizon.edges_h, percent, where="post", color=_COLOURS.get(name), label=name)
    hour_axis(ax, risk.study.horizon.hours)
    ax.set(ylim=(-2, 102), ylabel=f"Days insecure in that {risk.study.horizon.step_name} (%)", title=title)
    ax.legend(loc="best")
    return ax


def plot_curve(risk: "Risk", title: str = "Risk against objective as the margin grows", ax: Axes | None = None) -> Axes:
    """The share of insecure days at each margin, out of sample: on the days that had no part in the choice."""
    curve = risk.curve
    if curve.empty:
        raise InputError("this run has no margin curve: give `assess` a margin_step, on a study that has a schedule.")
    ax = axes_or_new(ax, (7.5, 4))
    total, share, chosen, last = curve.total, 100 * curve.share, curve.chosen, curve.iloc[-1]
    bars = [share - 100 * curve.low, 100 * curve.high - share]
    label = "secure with a margin (95% interval)"
    ax.errorbar(total, share, bars, color=SECURE, marker="o", markersize=4, elinewidth=0.8, label=label)
    ax.plot(total[chosen], share[chosen], "o", markersize=12, color="black", fillstyle="none", label="chosen")
    ax.axhline(100 * risk.shares.share["no_charging"], color=OTHERS[0], linestyle=":", label="no charging at all")
    limit_line(ax, 100 * risk.target, "target")
    width = max(total.max() - total.min(), 1e-4)
    edge = total.max() + 0.3 * width
    ax.axvspan(total.max(), edge, color="#e3e3e3", alpha=0.7, linewidth=0, zorder=0)
    beyond = "no schedule\nfound" if risk._plan.beyond else "not tried"
    text = f"Above {last.vm_pu:.3g} pu\nand {last.loading_percent:.3g} points:\n{beyond}"
    ax.text(total.max() + 0.16 * width, 55, text, horizontalalignment="center", verticalalignment="center", fontsize=9)
    ax.set(xlim=(total.min() - 0.03 * width, edge), ylim=(-2, 102), title=title)
    ax.set(xlabel="Objective at the forecast (lower is better)", ylabel="Insecure days (%)")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=4, columnspacing=1.2)
    return ax
