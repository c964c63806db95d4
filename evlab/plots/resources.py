"""A result's tariff, discharge, zones, farms, batteries and emissions: a panel for each that its study has."""

import numpy as np
from matplotlib.figure import Figure

from evlab.errors import InputError
from evlab.plots.style import OTHERS, hour_axis, plain
from evlab.result import Result
from evlab.verdicts.resources import panels


def plot_resources(result: Result) -> Figure:
    """The same curves as the report's, one above the other."""
    import matplotlib.pyplot as plt

    horizon, found = result.study.horizon, list(panels(result.study, result.schedule_mw))
    if not found:
        raise InputError(f"{result.study.name}: has no tariff, battery, solar farm, zone or the like to draw.")
    size = 7.5, 0.6 + 1.8 * len(found)
    figure, axes = plt.subplots(len(found), figsize=size, sharex=True, squeeze=False, layout="constrained")
    for ax, panel in zip(axes[:, 0], found, strict=True):
        for (name, values), colour in zip(panel.curves.items(), OTHERS, strict=False):
            if panel.at_end:
                ax.plot(horizon.edges_h, np.append(values[-1], values), color=colour, label=plain(name))
            else:
                ax.stairs(values, horizon.edges_h, baseline=None, color=colour, linewidth=1.8, label=plain(name))
        hour_axis(ax, horizon.hours)
        ax.axhline(0, color="#999999", linewidth=0.6)
        ax.set(ylabel=plain(panel.unit), title=panel.title)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        ax.label_outer()
    return figure
