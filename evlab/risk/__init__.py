"""How often a schedule fails when the forecast is wrong (`assess`), and how to keep the day secure (`operate`)."""

from typing import TYPE_CHECKING

from evlab.released import on_first_use

if TYPE_CHECKING:
    from evlab.risk.assessment import assess
    from evlab.risk.day_ahead import plan_ahead
    from evlab.risk.days import day_with, draw_day
    from evlab.risk.findings import Risk
    from evlab.risk.judging import judge
    from evlab.risk.operation import ControlRoom, operate

__all__ = ["ControlRoom", "Risk", "assess", "day_with", "draw_day", "judge", "operate", "plan_ahead"]

# Imported on first use, so that a worker process can be set up, and Ctrl-C handled, before pandapower loads.
__getattr__ = on_first_use(
    __name__,
    ControlRoom="operation",
    Risk="findings",
    assess="assessment",
    day_with="days",
    draw_day="days",
    judge="judging",
    operate="operation",
    plan_ahead="day_ahead",
)


def __dir__() -> list[str]:
    return __all__
