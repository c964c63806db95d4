"""Write lesson 9's synthetic grid, charging log and load export: `python -m tools.samples`."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from tools.shape import NOTEBOOKS

SAMPLES = NOTEBOOKS / "samples"
SEED = 9
MONDAY, DAYS = datetime(2025, 3, 3), 7  # no day of the month passes 12, so the log's date order is ambiguous

# The load at bus 32 is calibrated. On 5 March with 10-32 out, that bus is under its voltage limit in the peak hours
# and only just over it in the next one.
LOADS_MW = {10: 0, 11: 20, 20: 62, 21: 38, 22: 12, 30: 10, 31: 14, 32: 25.5}
UNITS = {10: (300, 150), 11: (100, 60)}  # bus: the most MW and Mvar. The first is the reference
LINES = [  # from, to, km, normal rating in MVA
    (10, 11, 25, 120),
    (10, 20, 18, 120),
    (10, 20, 18, 120),
    (11, 21, 22, 110),
    (20, 21, 9, 70),
    (21, 22, 8, 50),
    (11, 30, 30, 60),
    (30, 31, 32, 60),
    (31, 32, 34, 60),
    (10, 32, 30, 60),
]
PU_PER_KM = np.array([0.001, 0.0032, 0.00035])  # r, x and b of a 110 kV overhead line, on 100 MVA
LOAD_SHAPE = [56, 53, 51, 51, 52, 57, 68, 79, 83, 83, 82, 82, 81, 80, 79, 81, 87, 97, 100, 94, 87, 79, 70, 62]


def grid_text() -> str:
    """A MATPOWER case: a town, a spur and a long rural loop, fed by two units."""
    kinds = {bus: 2 for bus in UNITS} | {next(iter(UNITS)): 3}
    share = sum(LOADS_MW.values()) / sum(mw for mw, _ in UNITS.values())
    tables = {
        ("bus", "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"): [
            (bus, kinds.get(bus, 1), mw, 0.3 * mw, 0, 0, 1, 1, 0, 110, 1, 1.05, 0.95) for bus, mw in LOADS_MW.items()
        ],
        ("gen", "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"): [
            (bus, round(share * mw), 0, mvar, -mvar, 1.02, 100, 1, mw, 0) for bus, (mw, mvar) in UNITS.items()
        ],
        ("branch", "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax"): [
            (start, end, *(km * PU_PER_KM), mva, 0, 1.2 * mva, 0, 0, 1, -360, 360) for start, end, km, mva in LINES
        ],
    }
    lines = ["function mpc = valley8", "% SYNTHETIC: a made-up 110 kV grid, for teaching.", ""]
    lines += ["mpc.version = '2';", "mpc.baseMVA = 100;"]
    for (name, columns), rows in tables.items():
        lines += ["", "\t".join(["%", *columns.split()]), f"mpc.{name} = ["]
        lines += ["".join(f"\t{value:g}" for value in row) + ";" for row in rows] + ["];"]
    return "\n".join(lines) + "\n"


def log_text(rng: np.random.Generator) -> str:
    """A week of sessions, spelt as a European spreadsheet would, with some rows spoilt."""
    sessions = []
    for day in range(DAYS):
        for count, mean_h, sd_h, stay_h, kwh in ((42, 18.2, 1.7, 12.5, 17), (18, 8.5, 1.2, 7.5, 12)):  # home, work
            for _ in range(count):
                arrival = MONDAY + timedelta(days=day, hours=np.clip(rng.normal(mean_h, sd_h), 0, 23.9))
                stay = timedelta(hours=np.clip(rng.normal(stay_h, 1.5), 5, 16))
                sessions.append((arrival, arrival + stay, min(rng.gamma(5, kwh / 5), 34)))
    sessions.sort()
    picked = iter(rng.permutation(len(sessions)))
    for row in (next(picked) for _ in range(4)):  # left plugged in for two more nights
        sessions[row] = (sessions[row][0], sessions[row][1] + timedelta(days=2), sessions[row][2])
    rows = [
        [f"S{number:04}", f"{arrival:%d/%m/%Y %H:%M}", f"{departure:%d/%m/%Y %H:%M}", f"{kwh:.2f}".replace(".", ",")]
        for number, (arrival, departure, kwh) in enumerate(sessions, 1)
    ]
    for count, column, text in ((11, 3, "0,00"), (3, 3, "ERR"), (6, 2, "")):
        for row in (next(picked) for _ in range(count)):
            rows[row][column] = text
    for row in (next(picked) for _ in range(2)):
        rows[row][1:3] = rows[row][2], rows[row][1]
    lines = [";".join(row) for row in rows]
    lines.insert(len(lines) // 2, ";;;")
    title = ["SYNTHETIC charging sessions: made up for teaching;;;", ";;;", "Session;Plugged in;Unplugged;Energy (kWh)"]
    return "\n".join(title + lines) + "\n"


def load_text(rng: np.random.Generator) -> str:
    """A week of quarter-hourly demand in two regions."""
    lines = ["SYNTHETIC regional demand: made up for teaching", "Time,Coast (MW),Inland (MW)"]
    hours = np.arange(0, 24, 0.25)
    shape = np.interp(hours + 0.125, np.arange(24) + 0.5, LOAD_SHAPE, period=24) / 100
    for day, level in enumerate((0.96, 0.97, 1.0, 0.98, 0.94, 0.85, 0.82)):
        for hour, coast, inland in zip(hours, np.roll(shape, 4), shape, strict=True):
            mw = level * np.array([410 * coast, 175 * inland]) * rng.normal(1, 0.004, 2)
            lines.append(f"{MONDAY + timedelta(days=day, hours=hour):%Y-%m-%d %H:%M},{mw[0]:.1f},{mw[1]:.1f}")
    return "\n".join(lines) + "\n"


def write_samples(folder: Path = SAMPLES) -> None:
    log_rng, load_rng = np.random.default_rng(SEED).spawn(2)
    folder.mkdir(exist_ok=True)
    for name, text in {
        "valley8.m": grid_text(),
        "sessions.csv": log_text(log_rng),
        "load.csv": load_text(load_rng),
    }.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write_samples()
