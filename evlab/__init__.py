"""N-1 secure charging of electric vehicles, after Tian et al. (2018)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evlab.api import check, solve
    from evlab.errors import InputError
    from evlab.readers.study import load_study
    from evlab.result import Result
    from evlab.study import Study

__all__ = ["InputError", "Result", "Study", "check", "load_study", "solve"]

# Imported on first use, so that `evlab --help` does not wait for pandapower.
_HOMES = {
    "InputError": "errors",
    "Result": "result",
    "Study": "study",
    "check": "api",
    "load_study": "readers.study",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evlab' has no attribute {name!r}")
    return getattr(import_module(f"evlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
