"""Keeps every released name importable from its released path, and imports each only when it is asked for."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Released paths, and the modules that now hold their names. A "module:name" is one name that has left a module
# which is still there; that module needs the line `__getattr__ = on_first_use(__name__)`.
MOVED = {
    "evlab.cli": ["evlab.commands.cli"],
    "evlab.folder": ["evlab.readers.results", "evlab.writers.result_folder"],
    "evlab.newton": ["evlab.powerflow.newton"],
    "evlab.readers.log": ["evlab.readers.logs"],
    "evlab.readers.network": ["evlab.readers.grids"],
    "evlab.readers.profile": ["evlab.readers.profiles"],
    "evlab.resources": ["evlab.readers.bundled"],
    "evlab.risk:ControlRoom": ["evlab.operation"],
    "evlab.risk:day_with": ["evlab.uncertainty.days"],
    "evlab.risk:draw_day": ["evlab.uncertainty.days"],
    "evlab.risk:operate": ["evlab.operation"],
    "evlab.risk:plan_ahead": ["evlab.operation"],
    "evlab.units": ["evlab.quantities", "evlab.released.constants"],
    "evlab.vehicles:write_vehicles": ["evlab.writers.vehicle_table"],
}


def on_first_use(package: str, **homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. It imports the names in `homes`, those in `MOVED`, and submodules, when asked."""

    def attribute(name: str) -> Any:
        if name in homes:
            return getattr(import_module(f"{package}.{homes[name]}"), name)
        for home in MOVED.get(f"{package}:{name}", []):
            return getattr(import_module(home), name)
        is_package = "__path__" in vars(sys.modules[package])
        if is_package and name.isidentifier() and name[0] != "_" and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute


class _MovedModules:
    """Lets `import` find each old module in `MOVED`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in map(import_module, MOVED[module.__name__]):
            vars(module).update({name: getattr(home, name) for name in dir(home) if name[0] != "_"})


sys.meta_path.append(_MovedModules())
