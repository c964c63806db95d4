"""Figures 3 to 9, and the overview. Each function draws on an empty figure and returns its title."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evlab.plots.style import BY_NAME, FORECAST, NO_SECURITY, OTHERS, SECURE, hour_axis, limit_line, plain
from evlab.quantities import DAY_H, TOLERANCE_PU, Floats
from evlab.reproduction import curves
from evlab.reproduction.curves import clock, compared
from evlab.reproduction.runs import ROW_NAMES, SINGLE_OBJECTIVES, Runs

_MAX_OUTAGES = 50


def charging(figure: Figure, runs: Runs) -> str:
    ax, study = figure.subplots(), runs.study
    ax.stairs(study.max_mw[:, 0], baseline=study.min_mw[:, 0], fill=True, color="#e9e9e9", label="bounds (6)")
    before, after = runs.no_security.schedule_mw[:, 0], runs.secure.schedule_mw[:, 0]
    _day(ax, {"forecast": study.forecast_mw[:, 0], "no security": before, "secure": after}, "Charging power (MW)")
    ax.set_ylim(bottom=0)
    if len(hours := np.flatnonzero(curves.insecure_hours(runs.no_security))):
        ax.plot(hours + 0.5, 0 * hours, "^", color=NO_SECURITY, clip_on=False, label="insecure without security")
    _legend(figure, ax)
    moved = np.abs(after - before)
    peak = f"{study.names[0]}'s secure peak is {compared(study.forecast_mw[:, 0].max(), after.max())} than its forecast"
    if moved.max() <= 1e-3 * after.max():
        return f"{peak}; security changes nothing"
    return f"{peak}; security itself moves up to {moved.max():.3g} MW, at {clock(moved.argmax())}"


def lowest_voltages(figure: Figure, runs: Runs) -> str:
    ax, grid = figure.subplots(), runs.study.grid
    before, after = curves.lowest_by_outage_pu(runs.no_security), curves.lowest_by_outage_pu(runs.secure)
    shown = np.sort(np.argsort(np.nan_to_num(before), kind="stable")[:_MAX_OUTAGES])
    x = np.arange(len(shown))
    ax.vlines(x, before[shown], after[shown], color="#bbbbbb", linewidth=2)
    ax.plot(x, before[shown], "o", color=NO_SECURITY, markersize=8, label="no security")
    ax.plot(x, after[shown], "D", color=SECURE, markersize=4.5, label="secure")
    _floor(ax, curves.outage_floor_pu(runs.study))
    _mark_unsolved(ax, x[np.isnan(before[shown])])
    ax.set_xticks(x, [plain(grid.outage_name(runs.study.outages[k])) for k in shown], rotation=90, fontsize=9)
    part = f" (the worst {len(shown)} of {len(before)})" if len(shown) < len(before) else ""
    ax.set(xlabel=f"Branch that is out{part}", ylabel="Lowest voltage (pu)", xlim=(-1, len(x)))
    _legend(figure, ax)
    low, lifted = ("a collapse" if np.isnan(pu).any() else f"{pu.min():.3f} pu" for pu in (before, after))
    return f"The lowest voltage over {len(before)} contingencies is {low} without security and {lifted} with it"


def outage_voltages(figure: Figure, runs: Runs) -> str:
    grid, floor_pu, points = runs.study.grid, curves.outage_floor_pu(runs.study), []
    pairs = {
        "The paper's case": curves.figure_5_pair(runs.study),
        "The worst here": curves.worst_pair(runs.no_security),
    }
    drawn = {name: pair for name, pair in pairs.items() if pair is not None}
    axes = figure.subplots(1, len(drawn), sharey=True, squeeze=False)[0]
    for ax, (name, pair) in zip(axes, drawn.items(), strict=True):
        before, after = curves.voltage_pu(runs.no_security, pair), curves.voltage_pu(runs.secure, pair)
        _day(ax, {"no security": before, "secure": after}, "Voltage (pu)" if ax is axes[0] else "")
        limit_line(ax, floor_pu[pair.bus])
        _mark_unsolved(ax, np.flatnonzero(np.isnan(before)) + 0.5)
        bus = f"bus {grid.bus_names[pair.bus]}"
        ax.set_title(plain(f"{name}: {bus}, {grid.outage_name(pair.outage)} out"), size=10, weight="normal")
        low = int((~(before >= floor_pu[pair.bus] - TOLERANCE_PU)).sum())
        points.append(f"{bus} is too low in {low} of {DAY_H} hours" if low else f"{bus} is never too low")
    _legend(figure, axes[-1])
    return f"Without security, {', and '.join(points)}"


def base_case_voltage(figure: Figure, runs: Runs) -> str:
    ax, grid, pair = figure.subplots(), runs.study.grid, curves.figure_6_pair(runs.forecast)
    before, after = curves.voltage_pu(runs.forecast, pair), curves.voltage_pu(runs.secure, pair)
    _day(ax, {"forecast": before, "secure": after}, "Base-case voltage (pu)")
    limit, (bottom, top) = grid.min_vm_pu[pair.bus], ax.get_ylim()
    if limit > bottom - (top - bottom) / 2:
        limit_line(ax, limit)
    else:  # drawing it would flatten the dip
        ax.plot([], [], " ", label=f"(the limit, {limit:g} pu, is far below)")
    _legend(figure, ax)
    return (
        f"Bus {grid.bus_names[pair.bus]} dips to {before.min():.3f} pu at {clock(before.argmin())} under the forecast, "
        f"and to {after.min():.3f} pu under the secure schedule"
    )


def cumulative_losses(figure: Figure, runs: Runs) -> str:
    left, right = figure.subplots(1, 2)
    before, after = (np.append(0, curves.losses_mw(each).cumsum()) for each in (runs.forecast, runs.secure))
    left.plot(before, color=FORECAST, label="forecast")
    left.plot(after, color=SECURE, label="secure")
    right.plot(before - after, color=SECURE)
    for ax, label in ((left, "Losses since midnight (MWh)"), (right, "Saved since midnight (MWh)")):
        hour_axis(ax)
        ax.set_ylabel(label)
    _legend(figure, left)
    return f"The day's losses are {compared(before[-1], after[-1])} under the secure schedule"


def net_load(figure: Figure, runs: Runs) -> str:
    ax = figure.subplots()
    before, after = curves.net_load_mw(runs.forecast), curves.net_load_mw(runs.secure)
    _day(ax, {"forecast": before, "secure": after}, "Load minus wind (MW)")
    ax.stairs(before - runs.study.forecast_mw.sum(axis=1), baseline=None, color="black", ls=":", label="no charging")
    _legend(figure, ax)
    return f"The peak of net load is {compared(before.max(), after.max())} under the secure schedule"


def objectives(figure: Figure, runs: Runs) -> str:
    ax, weighted_mw = figure.subplots(), runs.secure.schedule_mw[:, 0]
    ax.stairs(runs.study.forecast_mw[:, 0], fill=True, color=FORECAST, alpha=0.25, label="forecast")
    labels = {name: ROW_NAMES[name] for name in SINGLE_OBJECTIVES}
    for (name, label), colour, dashes in zip(labels.items(), OTHERS, ("-", (0, (4, 3)), ":"), strict=False):
        power_mw = runs.rows[name].schedule_mw[:, 0]
        ax.stairs(power_mw, baseline=None, color=colour, linewidth=1.8, linestyle=dashes, label=label, zorder=3)
    ax.stairs(weighted_mw, baseline=None, color=SECURE, linewidth=2.6, label="weighted sum")
    hour_axis(ax)
    ax.set_ylabel("Charging power (MW)")
    _legend(figure, ax)
    nearest = min(labels, key=runs.distance_mw.__getitem__)
    return f"For {runs.study.names[0]}, the curve nearest the weighted sum's is that of {labels[nearest]}"


def overview(figure: Figure, runs: Runs) -> str:
    left, right = figure.subplots(1, 2)
    results = {"forecast": runs.forecast, "no security": runs.no_security, "secure": runs.secure}
    lowest = {name: each.screening.min_vm_pu.min(axis=1) for name, each in results.items()}
    _day(left, {name: each.schedule_mw.sum(axis=1) for name, each in results.items()}, "Power (MW)")
    left.set_ylim(bottom=0)
    left.set_title("Three ways to charge the same energy", size=10, weight="normal")
    _day(right, lowest, "Voltage (pu)")
    right.set_title("Lowest voltage if any one branch fails", size=10, weight="normal")
    floor_pu = curves.outage_floor_pu(runs.study)
    floor, bottom = floor_pu.min(), right.get_ylim()[0]
    if bottom < floor:
        right.axhspan(bottom, floor, color="#fbeee6", zorder=0)
        right.annotate("too low", (0.5, (bottom + floor) / 2), va="center", color="#8a3c00")
        right.set_ylim(bottom=bottom)
    _floor(right, floor_pu)
    _mark_unsolved(right, np.flatnonzero(np.isnan(lowest["forecast"] + lowest["no security"])) + 0.5)
    _legend(figure, right)
    forecast, no_security, secure = (len(each.screening.violated()) for each in results.values())
    opening = "Waived limits aside, uncontrolled" if runs.secure.status == "secure_with_waivers" else "Uncontrolled"
    return (
        f"{opening} charging breaks a limit in {forecast} of {runs.secure.screening.solved.size:,} grid states. "
        f"Optimising without security leaves {no_security}. The secure schedule leaves {secure or 'none'}."
    )


def _day(ax: Axes, values: dict[str, Floats], label: str) -> None:
    """Hourly values as steps. The no-security line is wider, so that it shows where the secure one lies on it."""
    for name, hourly in values.items():
        ax.stairs(hourly, baseline=None, color=BY_NAME[name], lw=2.8 if name == "no security" else 1.6, label=name)
    hour_axis(ax)
    ax.set_ylabel(label)


def _floor(ax: Axes, min_vm_pu: Floats) -> None:
    limit_line(ax, min_vm_pu.min(), "limit" if np.ptp(min_vm_pu) == 0 else "lowest limit of any bus")


def _mark_unsolved(ax: Axes, x: np.ndarray) -> None:
    if len(x):
        ax.plot(x, 0 * x, "kX", transform=ax.get_xaxis_transform(), clip_on=False, label="no power flow solution")


def _legend(figure: Figure, ax: Axes) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, columnspacing=1.4)
