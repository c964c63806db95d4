"""How often a schedule fails when the forecast is wrong. Start with `assess`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evlab.risk.assessment import assess
    from evlab.risk.days import draw_day
    from evlab.risk.judging import judge
    from evlab.risk.result import Risk

__all__ = ["Risk", "assess", "draw_day", "judge"]

# Imported on first use, so that a worker process can be set up, and Ctrl-C handled, before pandapower loads.
_HOMES = {"Risk": "result", "assess": "assessment", "draw_day": "days", "judge": "judging"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evlab.risk' has no attribute {name!r}")
    return getattr(import_module(f"evlab.risk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
