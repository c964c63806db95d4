"""N-1 secure charging of electric vehicles, after Tian et al. (2018)."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evlab.api import check, solve
    from evlab.errors import InputError
    from evlab.readers.studies import load_study
    from evlab.result import Result
    from evlab.study import Study

__all__ = ["InputError", "Result", "Study", "check", "load_study", "solve"]

# Imported on first use, so that `evlab --help` does not wait for pandapower.
_HOMES = {
    "InputError": "errors",
    "Result": "result",
    "Study": "study",
    "check": "api",
    "load_study": "readers.studies",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evlab' has no attribute {name!r}")
    return getattr(import_module(f"evlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


# Released paths whose names now live elsewhere.
MOVED = {
    "evlab.cli": ["evlab.commands.cli"],
    "evlab.folder": ["evlab.readers.results", "evlab.writers.result_folder"],
    "evlab.newton": ["evlab.powerflow.newton"],
    "evlab.readers.log": ["evlab.readers.logs"],
    "evlab.readers.network": ["evlab.readers.grids"],
    "evlab.readers.profile": ["evlab.readers.profiles"],
    "evlab.resources": ["evlab.readers.bundled"],
}


class _MovedModules:
    """Lets `import` find each old path in `MOVED`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            vars(module).update({key: each for key, each in vars(import_module(home)).items() if key[0] != "_"})


sys.meta_path.append(_MovedModules())
