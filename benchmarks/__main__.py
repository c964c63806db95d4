"""Time evlab beside its peers in one run, and fail if their answers differ: python -m benchmarks [PART ...]"""

import argparse
import os
import platform
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks import flexibility, generation, hosting, jobs, national
from benchmarks.jobs import Run
from benchmarks.national import Recipe

CORES = min(os.cpu_count() or 1, 8)


def run(label: str, job: Callable[..., jobs.Timing], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        done = pool.submit(jobs.measured, job, *arguments).result()
    note = ", ".join(f"{key} {value}" for key, value in done.answer.items()) if isinstance(done.answer, dict) else ""
    print(f"  {label:<52}{done.seconds:>10.4f} s{done.peak_mb:>7.0f} MB  {note}", flush=True)
    return done


def agree(what: str, ours: Any, theirs: Any, tolerance: float) -> None:
    """Both must solve the same states, to the same values."""
    gap, apart = np.nanmax(np.abs(np.subtract(ours, theirs))), (np.isnan(ours) != np.isnan(theirs)).sum()
    print(f"  {what}: largest difference {gap:.1e}")
    if apart or not gap <= tolerance:
        raise SystemExit(
            f"The answers differ by more than {tolerance:g}, or {apart} states are solved by one tool only."
        )


def beside_lightsim(name: str, repeats: int, threads: list[int]) -> Run:
    for count in threads:
        ours = run(f"evlab.check, {count} thread(s)", jobs.check, name, count, repeats)
        theirs = run(f"lightsim2grid, no Q limits, one slack, {count} thread(s)", jobs.lightsim, name, count, repeats)
        print(f"  evlab takes {ours.seconds / theirs.seconds:.2f} times as long")
    same = run(f"evlab.check on that simpler problem, {count} thread(s)", jobs.check, name, count, repeats, True)
    agree("lowest voltages against lightsim2grid (pu)", same.answer, theirs.answer, 1e-6)
    return ours


def check() -> None:
    """The N-1 day on the reference study"""
    ours = beside_lightsim("reference", 41, sorted({1, CORES}))
    theirs = run("pandapower run_contingency", jobs.pandapower)
    print(f"  evlab is {theirs.seconds / ours.seconds:,.0f} times as fast as pandapower")
    same = ~np.isnan(theirs.answer)
    agree(f"lowest voltages, {same.sum()} like states (pu)", ours.answer[same], theirs.answer[same], 1e-6)


def solve() -> None:
    """The secure optimum of the reference study"""
    ours = run("evlab.solve, Benders", jobs.solve, "reference", "benders", 21)
    direct = run("evlab.solve, direct", jobs.solve, "reference", "direct", 21)
    declared = run("evlab.solve, IPOPT with contingencies as needed", jobs.solve, "reference", "ipopt", 5)
    theirs = run("IPOPT on every state at once, solve only", jobs.ipopt)
    totals = [each.answer["total"] for each in (ours, direct, declared)]
    agree("totals against that one model", totals, theirs.answer["total"], 1e-5)


def cold() -> None:
    """evlab solve paper, as a command"""
    run("first ever run, with compilation", jobs.command, False, 5)
    run("later runs", jobs.command, True, 5)
    run("evlab --help", jobs.quick_answer, 0, "--help")
    run("a study file that is refused", jobs.quick_answer, 2, "solve", "study.toml", "--out", "result")


def growth() -> None:
    """Secure solves on larger grids"""
    for name in ("case118", "case300"):
        totals = []
        for method in ("benders", "direct"):
            answer = run(f"{name}, {method}", jobs.solve, name, method, 1).answer
            if not (answer["status"].startswith("secure") and answer["binding outages"]):
                raise SystemExit("This study is meant to end secure, with an outage that binds.")
            totals.append(answer["total"])
        agree("Benders against direct", *totals, 1e-5)


def hopeless() -> None:
    """The reference study with 30% more load"""
    for method in ("benders", "direct"):
        if run(f"evlab.solve, {method}", jobs.solve, "reference", method, 3, 1.3).answer["status"] != "infeasible":
            raise SystemExit("This study is meant to end infeasible.")


def tenfold() -> None:
    """Ten times the aggregators, and ten times the units but the reference"""
    for count in (10, 100):
        run(f"case118, {count} aggregators", national.secure_day, Recipe("case118", count, vehicles_per_mw=30))
    for split in (1, 10):
        recipe = Recipe("case30", 3, load=0.7, free=True, split=split)
        run(f"case30, {1 + 5 * split} free units", national.secure_day, recipe)


def large() -> None:
    """A secure day on national grids, with 50 aggregators"""
    beside_lightsim("case1354pegase", 1, [CORES])
    for recipe in (Recipe("case1354pegase"), Recipe("case2869pegase", vehicles_per_mw=4.5)):
        answer = run(f"{recipe.case}, Benders", national.secure_day, recipe).answer
        if not (answer["status"].startswith("secure") and answer["binding outages"]):
            raise SystemExit("This study is meant to end secure, with an outage that binds.")


def flow() -> None:
    """One hour's AC optimal power flow, in dollars"""
    for recipe in (Recipe("case118"), Recipe("case1354pegase")):
        ours = run(f"{recipe.case}, evlab, 24 copies of the hour", national.optimal_flow, recipe)
        theirs = run(f"{recipe.case}, IPOPT, solve only", national.optimal_flow_by_ipopt, recipe)
        run(f"{recipe.case}, pandapower runopp", national.optimal_flow_by_pandapower, recipe)
        agree("cost against IPOPT, as a ratio", ours.answer["cost"] / theirs.answer["cost"], 1, 1e-4)


def free() -> None:
    """Days with free generators"""
    infeasible = "106-110", "206-210", "306-310", "208-210", "308-310"
    for label, recipe, status in (
        ("case39 at 80% load", Recipe("case39", 10, 0.8, free=True, waive=False), "secure"),
        ("case118", Recipe("case118", 10, free=True, waive=False), "secure"),
        (
            "RTS-GMLC less five outages",
            Recipe("case_RTS_GMLC", 10, 0.8, free=True, waive=False, without=infeasible),
            "secure",
        ),
        ("case1354pegase, intact", Recipe("case1354pegase", 10, free=True, waive=False, without=None), "intact_only"),
    ):
        if run(label, national.free_day, recipe).answer["status"] != status:
            raise SystemExit(f"This study is meant to end {status}.")


def frontier() -> None:
    """case1354pegase with free generators under N-1, stopped after 15 minutes"""
    run("case1354pegase", national.free_day, Recipe("case1354pegase", 10, free=True, waive=False), 900)


def commitment() -> None:
    """The choice of which units run"""
    ten = run("the ten-unit day of Kazarlis", generation.commit, generation.KAZARLIS, "in_advance").answer
    agree("cost against the proved optimum ($)", ten["cost"], generation.KAZARLIS_USD, 1)
    first, joint = (
        run(f"committed, {how}", generation.commit, "committed", how).answer for how in ("in_advance", "joint")
    )
    if {first["status"], joint["status"]} != {"secure"} or joint["total"] > first["total"]:
        raise SystemExit("Both are meant to end secure, and the joint one with a total no higher.")
    print(f"  joint saves ${first['cost'] - joint['cost']:,.0f}, or {1 - joint['cost'] / first['cost']:.2%}")


def operation() -> None:
    """One day of committed in closed loop"""
    run("ControlRoom.run", generation.operated_day, 11)


def horizon() -> None:
    """Longer horizons"""
    for days in (1, 7, 10):
        time = {"time": {"days": days, "step_minutes": 15}}
        run(f"paper, {96 * days} quarter-hours", flexibility.solve, "paper", time)
    for days in (1, 10):
        keys = flexibility.BATTERY | {"time": {"days": days}}
        run(f"paper with a battery, {24 * days} hours", flexibility.solve, "paper", keys)
    keys = {"time": {"days": 7, "step_minutes": 15}, "objective": {"energy": "vehicle"}}
    run('paper, energy "vehicle", 672 quarter-hours', flexibility.solve, "paper", keys)


def v2g() -> None:
    """Vehicle-to-grid"""
    keys = flexibility.BATTERY | {"time": {"step_minutes": 15}, "generation": {"commitment": "all_on"}}
    free = {"fleet": {"v2g_share": 1, "flexibility": np.inf}, "objective": {"weights": [0, 0, 0]}}
    for label, more in (("own weights", {"fleet": {"v2g_share": 1}}), ("cost alone", free)):
        answer = run(f"committed, all on, a battery, 96 steps, {label}", flexibility.solve, "committed", keys | more)
        if answer.answer["status"] != "secure":
            raise SystemExit("This study is meant to end secure.")
    for vehicles, minutes in (*product((100, 1000, 10_000), (60, 15)), (280_000, 60)):
        run(f"{vehicles:,} vehicles in steps of {minutes} minutes", flexibility.gap, vehicles, minutes)


def simbench() -> None:
    """SimBench's urban grid in quarter-hours, with curtailment and its stores"""
    for day in ("2016-07-27", "2016-12-24"):
        if run(f"the least curtailment on {day}", hosting.simbench_day, day).answer["status"] != "secure":
            raise SystemExit("This study is meant to end secure.")


def host() -> None:
    """evlab host paper, as a command"""
    ways = {"by default": (), "two workers": ("--workers", "2"), "Dask, two workers": ("--scheduler",)}
    tables = {run(label, hosting.command, *words).answer for label, words in ways.items()}
    if len(tables) > 1:
        raise SystemExit("The tables differ.")


if __name__ == "__main__":
    every = check, solve, cold, hopeless, growth, tenfold, horizon, v2g, free, commitment, operation
    every += host, simbench, large, flow, frontier
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default, all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}")
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in chosen:
        print(parts[name].__doc__)
        parts[name]()
