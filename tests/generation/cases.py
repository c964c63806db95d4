"""Small studies with generators, written to a folder and read as a user's would be."""

import numpy as np

import evlab

SHAPE = [0.5] * 6 + [0.8] * 6 + [1.0] * 6 + [0.7] * 6
QUADRATIC = ("2 0 0 3 0.01 10 100", "2 0 0 3 0.02 20 200", "2 0 0 3 0.02 30 150")


def case(units, costs, load_mw=200, lines=("1 2 1e-8 0.005 0 0", "1 2 1e-8 0.005 0 0"), mvar=0):
    """Units as (bus, min, max), and lines as "from to r x b rating". The load is on the last bus."""
    buses = max(int(end) for line in lines for end in line.split()[:2])
    width = max((len(cost.split()) for cost in costs), default=0)
    tables = {
        "bus": [
            f"{bus} {3 if bus == 1 else 2} {load_mw * (bus == buses)} {mvar * (bus == buses)} 0 0 1 1 0 230 1 1.05 0.95"
            for bus in range(1, buses + 1)
        ],
        "gen": [f"{bus} {high / 2} 0 {high} {-high} 1 100 1 {high} {low}" for bus, low, high in units],
        "branch": [f"{line} 0 0 0 0 1 -360 360" for line in lines],
        "gencost": [cost + " 0" * (width - len(cost.split())) for cost in costs],
    }
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in tables.items() if rows)
    return f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}", buses


def write_study(
    folder,
    generation='commitment = "in_advance"\nredispatch = true',
    table=None,
    grid=None,
    shape=SHAPE,
    charging_mw=(10, 10, 10),
    objective="weights = [0, 0, 0]\ncost_weight = 1",
    more="",
):
    """`charging_mw` is the forecast and its two bounds, each a number or a day."""
    text, last_bus = grid or case([(1, 20, 150), (1, 20, 100), (1, 10, 50)], QUADRATIC)
    folder.mkdir(exist_ok=True)
    (folder / "grid.m").write_text(text)
    hours = np.column_stack([np.broadcast_to(mw, 24) for mw in charging_mw])
    rows = "".join(f"{hour},{forecast},{low},{high}\n" for hour, (forecast, low, high) in enumerate(hours))
    (folder / "ev.csv").write_text(f"hour,forecast_mw,min_mw,max_mw\n{rows}")
    if table is not None:
        (folder / "units.csv").write_text(table)
        generation += '\nunits = "units.csv"'
    (folder / "study.toml").write_text(
        f'[grid]\ncase = "grid.m"\n[load]\nvalues = {list(map(float, shape))}\n'
        f'[[aggregator]]\nname = "EV"\nbus = {last_bus}\ntable = "ev.csv"\n'
        f"[generation]\n{generation}\n[objective]\n{objective}\n{more}"
    )
    return folder


def small_study(folder, *args, **settings):
    return evlab.load_study(write_study(folder, *args, **settings))
