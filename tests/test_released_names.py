"""Everything that a release offers, from the path where it offered it. Lines are never taken off the list."""

import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import evlab

RELEASED = (Path(__file__).parent / "released_names.txt").read_text(encoding="utf-8").splitlines()
P = inspect.Parameter


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_keeps_its_path_and_its_parameters(line):
    path, called, listed = line.removesuffix(")").partition("(")
    offered = pkgutil.resolve_name(path)
    if called:
        everything = inspect.signature(getattr(offered, "py_func", offered)).parameters.values()
        now = [each for each in everything if each.kind not in (P.VAR_POSITIONAL, P.VAR_KEYWORD)]
        positional = [each.name for each in now if each.kind == P.POSITIONAL_OR_KEYWORD]
        then = re.findall(r"(\*?)(\w+)", listed)  # a star marks a keyword-only parameter
        in_order, names = [name for star, name in then if not star], {name for _, name in then}
        assert positional[: len(in_order)] == in_order
        assert names <= {each.name for each in now}
        assert [each.name for each in now if each.name not in names and each.default is P.empty] == []


def test_every_way_of_importing_finds_what_has_moved():
    script = """
import evlab
assert evlab.resources.data_dir().is_dir() and evlab.readers.log.read_log is evlab.readers.logs.read_log
import evlab.folder
assert evlab.folder.read_result is evlab.readers.results.read_result
from evlab import newton
from evlab.readers import profile
from evlab.cli import run
from evlab.units import *
from evlab.vehicles import *
assert newton.solve_states and profile.ProfileOptions and HOURS == 24
assert write_vehicles is evlab.vehicles.write_vehicles is evlab.writers.vehicle_table.write_vehicles
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_table_of_moves_holds_only_released_paths():
    paths = [line.partition("(")[0] + "." for line in RELEASED]
    assert [
        old for old in evlab.released.MOVED if not any(p.startswith(old.replace(":", ".") + ".") for p in paths)
    ] == []


@pytest.mark.parametrize("package", ["evlab", "evlab.readers", "evlab.risk", "evlab.vehicles"])
def test_an_unknown_name_is_still_an_error(package):
    assert not hasattr(pkgutil.resolve_name(package), "nothing")
    with pytest.raises(ModuleNotFoundError):
        __import__(f"{package}.nothing")
