"""The pieces of work that are timed. Each runs in a process of its own, and returns its seconds and its answer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import evlab
from benchmarks.measuring import peak_mb, timed

_HERE = Path(__file__).parent
Timing = tuple[float, Any]


class Run(NamedTuple):
    seconds: float
    answer: Any
    peak_mb: float


def measured(job: Callable[..., Timing], *arguments: Any) -> Run:
    return Run(*job(*arguments), peak_mb(children=job.__name__ in ("command", "quick_answer")))


def _study(name: str) -> "evlab.Study":
    """A study, with the power flow compiled. Neither holds anything from an earlier solve."""
    from evlab.powerflow import power_flow

    path = _HERE.parent / "tests" / "reference" if name == "reference" else _HERE / "studies" / f"{name}.toml"
    study = evlab.load_study(path)
    power_flow(study, study.forecast_mw)
    return study


def check(name: str, threads: int, repeats: int, simple: bool = False) -> Timing:
    """`evlab.check`; `simple` gives it lightsim2grid's problem. The answer is each state's lowest voltage."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    study, run = _study(name), evlab.check
    if simple:
        from benchmarks.peer_lightsim import simplified

        study = simplified(study)
    seconds, result = timed(lambda: run(study), repeats)
    return seconds, result.screening.min_vm_pu


def lightsim(name: str, threads: int, repeats: int) -> Timing:
    """The quicker of its two ways to run the day."""
    from benchmarks.peer_lightsim import Lightsim, simplified

    peer = Lightsim(simplified(_study(name)))
    runs = [timed(lambda way=way: way(threads), repeats) for way in (peer.hour_by_hour, peer.sweep)]
    return min(runs, key=lambda run: run[0])


def pandapower() -> Timing:
    from benchmarks.peer_pandapower import contingency_day, hourly_nets

    study = _study("reference")
    contingency_day(study, hourly_nets(study)[:1])  # its own compilation is not timed
    nets = hourly_nets(study)
    return timed(lambda: contingency_day(study, nets))


def solve(name: str, method: str, repeats: int, load: float = 1.0) -> Timing:
    study, run = _study(name), evlab.solve
    study = replace(study, load_factor=load * study.load_factor)
    seconds, result = timed(lambda: run(study, method=method), repeats)
    outages = result.binding.query("outage != 'intact'").outage.nunique()
    return seconds, {"total": result.objectives.total, "status": result.status, "binding outages": outages}


def ipopt() -> Timing:
    from benchmarks.peer_ipopt import Monolith

    study = _study("reference")
    hint_mw = evlab.solve(study).schedule_mw
    build_s, model = timed(lambda: Monolith(study, hint_mw))
    seconds, total = timed(model.solve)
    return seconds, {"total": total, "variables": model.variables, "seconds to build": round(build_s)}


def command(compiled: bool, repeats: int) -> Timing:
    """`evlab solve paper` in a new process, with numba's cache filled or empty."""
    with tempfile.TemporaryDirectory() as folder:

        def run() -> None:
            cache = folder if compiled else tempfile.mkdtemp(dir=folder)
            words = [sys.executable, "-m", "evlab", "solve", "paper", "--out", f"{folder}/result"]
            subprocess.run(words, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True)

        if compiled:
            run()
        return timed(run, repeats)


def quick_answer(status: int, *words: str) -> Timing:
    """A command that should need no numerical library, run beside a study file with a misspelt key."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.toml").write_text('[grid]\ncaes = "case39"\n', encoding="utf-8")
        line = [sys.executable, "-m", "evlab", *words]
        seconds, done = timed(lambda: subprocess.run(line, cwd=folder, capture_output=True), 5)
    if done.returncode != status:
        raise SystemExit(f"evlab {' '.join(words)} exited with {done.returncode}.")
    return seconds, None
