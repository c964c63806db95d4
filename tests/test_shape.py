"""The package stays small enough to read. Its import layers are in pyproject.toml, and `make lint` checks them."""

from pathlib import Path

import evlab

PACKAGE = Path(evlab.__file__).parent


def test_the_top_level_has_a_module_for_each_idea():
    modules = sorted(path.stem for path in PACKAGE.glob("[!_]*.py"))
    assert "study" in modules and len(modules) <= 14


def test_the_core_is_short():
    core = [*PACKAGE.glob("*.py"), *(PACKAGE / "powerflow").rglob("*.py"), *(PACKAGE / "solvers").rglob("*.py")]
    assert 0 < sum(len(path.read_text(encoding="utf-8").splitlines()) for path in core) < 3600
