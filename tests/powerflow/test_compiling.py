import importlib
import os
import sys

import numpy as np
import pytest

from evlab.powerflow import compiling, searching

SOURCE = """
from evlab.powerflow.compiling import cached

@cached
def double(x):
    x[0] *= 2
"""


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[::-1]])
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "kernel.py").write_text(SOURCE)
    x = np.ones(1)

    def run():
        sys.modules.pop("kernel", None)
        double = importlib.import_module("kernel").double
        double(x)
        return double

    (file,) = (file for file in run().cache_files() if file.suffix == suffix)
    file.write_bytes(damage(file.read_bytes()))
    run()
    assert run().compiled.stats.cache_hits
    assert x[0] == 8


def test_private_options_are_passed_only_if_numba_knows_them(monkeypatch):
    monkeypatch.setattr(compiling, "CPUTargetOptions", object)
    assert set(compiling.options(inner=True)) == {"error_model", "fastmath"}


@pytest.mark.parametrize(
    ("cores", "asked", "used"), [(1, "", 1), (64, "", 8), (64, "32", 8), (4, "2,1", 2), (4, "0", 1)]
)
def test_threads_respect_affinity_and_the_cap(monkeypatch, cores, asked, used):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(cores)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert searching.threads() == used
