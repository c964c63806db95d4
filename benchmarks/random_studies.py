"""Seeded random small studies with generators, and what must hold on each.

python -m benchmarks.random_studies [FIRST LAST] prints a line for each fault, and the counts.
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import evlab
from evlab.security import PASSED

GRIDS = {  # each case's load buses, its units' buses with their most MW, its load, and the load's highest multiplier
    "case5": ((2, 3, 4), {}, 1000, 0.8),
    "case6ww": ((4, 5, 6), {1: 200, 2: 150, 3: 180}, 210, 0.9),
    "case9": ((5, 7, 9), {1: 250, 2: 300, 3: 270}, 315, 0.9),
    "case14": ((3, 4, 9, 14), {1: 332, 2: 140, 3: 100, 6: 100, 8: 100}, 259, 1.0),
    "case30": ((2, 7, 12, 21), {1: 80, 2: 80, 22: 50, 27: 55, 23: 30, 13: 40}, 189, 0.8),
}
DAY = np.array([67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95, 95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63]) / 100
WEIGHTS = ([0, 0, 0], [0, 0, 0.25], [0.5, 0.25, 0.25], [0, 1, 0.01])
SLACK = 1e-3  # by which freeing a control may raise the total


def write_study(folder: Path, seed: int) -> Path:
    """One study, which always leaves its outputs or its set-points to be freed."""
    rng = np.random.default_rng(seed)
    case = str(rng.choice(list(GRIDS), p=[0.1, 0.2, 0.35, 0.25, 0.1]))
    buses, units, load_mw, highest = GRIDS[case]

    def chance(share: float) -> str:
        return "true" if rng.random() < share else "false"

    text = f'seed = {seed}\n[grid]\ncase = "{case}"\nsaturation = {chance(0.8)}\n'
    text += f'ratings = "{rng.choice(["current", "mva"])}"\n'
    text += f'dispatch = "{rng.choice(["proportional", "case"], p=[0.7, 0.3])}"\n'
    text += f"emergency_rating = {rng.choice([1.0, 1.3])}\n" + "voltage_limits = [0.9, 1.1]\n" * (rng.random() < 0.6)
    text += f"[load]\nscale = {highest * rng.uniform(0.55, 1):.2f}\nvalues = {DAY.tolist()}\n"
    for number, bus in enumerate(rng.choice(buses, rng.integers(1, 4), replace=False)):
        vehicles = int(load_mw * rng.uniform(3, 40))
        text += f'[[aggregator]]\nname = "EV{number}"\nbus = {bus}\nvehicles = {vehicles}\n'
        text += f"q_over_p = {rng.choice([0, 0.3])}\n"

    redispatch, voltage_control = [("false", "false"), ("true", "false"), ("false", "true")][rng.integers(3)]
    text += f"[generation]\nredispatch = {redispatch}\nvoltage_control = {voltage_control}\n"
    text += f'commitment = "{rng.choice(["all_on", "in_advance", "joint"], p=[0.75, 0.15, 0.1])}"\n'
    text += f"reserve = {rng.choice([0, 0.1])}\n"
    if units:
        rows = ["unit,min_mw,usd_per_h,usd_per_mwh,usd_per_mw2h,ramp_mw_per_h,min_up_h,hot_start_usd"]
        for bus, most_mw in units.items():
            ramp = f"{most_mw * rng.uniform(0.1, 0.4):.0f}" if rng.random() < 0.4 else ""
            costs = f"{rng.uniform(0, 400):.0f},{rng.uniform(5, 40):.1f},{rng.choice([0, 0.01, 0.05])}"
            rows.append(
                f"{bus},{most_mw * rng.uniform(0, 0.08):.0f},{costs},{ramp},{rng.integers(1, 4)},{rng.integers(400)}"
            )
        (folder / "units.csv").write_text("\n".join(rows))
        text += 'units = "units.csv"\n'
    text += f"[objective]\nweights = {WEIGHTS[rng.integers(4)]}\ncost_weight = {rng.choice([1, 20])}\n"
    text += f'energy = "{rng.choice(["total", "aggregator", "vehicle"], p=[0.5, 0.35, 0.15])}"\n'
    text += f"[security]\nunit_outages = {chance(0.25)}\nwaive = {chance(0.25)}\n"
    (folder / "study.toml").write_text(text)
    return folder


def examine(study: evlab.Study) -> tuple[list[str], list[str]]:
    """Solve a study, and again with one more control free. Returns the two statuses and any faults."""
    generation = study.generators
    control = (
        "voltage_control"
        if generation.redispatch or (study.seed % 2 and not generation.voltage_control)
        else "redispatch"
    )
    freer = replace(study, generation=replace(generation, **{control: True}))
    results, faults = [evlab.solve(study), evlab.solve(freer)], []
    for name, each, result in zip(("as written", f"with {control}"), (study, freer), results, strict=True):
        if result.status == "not_converged":
            faults.append(f"not_converged: {name}")
        if result.status == "infeasible" and evlab.check(each).status in PASSED:
            faults.append(f"infeasible, though the forecast passes: {name}")
    before, after = results
    if study.waiver is None and before.status in PASSED:
        if after.status not in PASSED:
            faults.append(f"freeing a control lost security: {control}")
        elif (rise := after.objectives.total / before.objectives.total - 1) > SLACK:
            costs = f"${before.objectives.cost:,.0f} to ${after.objectives.cost:,.0f}"
            kind = f"freeing a control raised the total under {generation.commitment}"
            faults.append(f"{kind}: {control}, by {rise:.2%}, from {costs}")
    return [result.status for result in results], faults


def main(first: int = 0, last: int = 200) -> None:
    counts = Counter[str]()
    for seed in range(first, last):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            try:
                statuses, faults = examine(evlab.load_study(write_study(Path(folder), seed)))
            except evlab.InputError as error:
                statuses, faults = ["refused"], []
                print(f"seed {seed} is refused: {error}")
            except Exception as error:
                statuses, faults = [], [f"crash: {error!r}"]
        counts.update([*statuses, *(fault.partition(":")[0] for fault in faults)])
        print(f"seed {seed}: {time.process_time() - began:.1f} s", *statuses, *faults, sep="; ", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
