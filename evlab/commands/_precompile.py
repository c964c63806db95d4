"""On the very first run, compile the power flow on a spare core while this process imports pandapower."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from evlab.grid import Circuit
from evlab.powerflow.elimination import Plan
from evlab.powerflow.newton import Directions, Rating, States, Work, solve_states
from evlab.powerflow.searching import threads


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """Fill numba's cache from a second process. If that fails, the power flow compiles on first use as usual."""
    folder = solve_states.stats.cache_path
    if not folder or threads() < 2 or any(Path(folder).glob("*.solve_states-*.nbi")):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdout=quiet, stderr=quiet) as child:
        try:
            yield
        except BaseException:
            child.kill()
            raise


def compile_power_flow() -> None:
    """Solve a batch of no states, with arrays of the types that real ones have."""
    f1, f2, f3, i1, i2, c1, c2, c3, u1, u2 = (
        np.zeros((0,) * axes, kind)
        for kind, most in ((float, 3), (np.int64, 2), (complex, 3), (np.uint32, 2))
        for axes in range(1, most + 1)
    )
    circuit, plan = Circuit(i1, i1, c2, c1, f1, i1, f1, f1, f1), Plan(u1, u1, u1, u1, u2)
    states = States(c2, f3, f3, i1, c2, f1, f2, f2, i2, np.zeros(0, bool), f2, f1, f2, c3, f2)
    solve_states(circuit, plan, Rating(f2, False), Directions(i1, c1, f1), 0.0, states, Work(i1, c2, c1, c1, c1, f1))


if __name__ == "__main__":
    import gc

    gc.disable()
    compile_power_flow()
    os._exit(0)  # the cache is written, and the other process is waiting
