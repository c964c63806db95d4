"""How often a schedule fails when the forecast is wrong (`assess`). `evlab.operation` has the remedy."""

from typing import TYPE_CHECKING

from evlab.released import on_first_use

if TYPE_CHECKING:
    from evlab.operation import ControlRoom, operate, plan_ahead
    from evlab.risk.assessment import assess
    from evlab.risk.findings import Risk
    from evlab.risk.judging import judge
    from evlab.uncertainty.days import day_with, draw_day

__all__ = ["ControlRoom", "Risk", "assess", "day_with", "draw_day", "judge", "operate", "plan_ahead"]

# Imported on first use, so that a worker process can be set up, and Ctrl-C handled, before pandapower loads.
__getattr__ = on_first_use(__name__, Risk="findings", assess="assessment", judge="judging")


def __dir__() -> list[str]:
    return __all__
