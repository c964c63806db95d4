"""How often a schedule fails when the forecast is wrong. Start with `assess`."""

from typing import TYPE_CHECKING

from evlab import on_first_use

if TYPE_CHECKING:
    from evlab.risk.assessment import assess
    from evlab.risk.days import draw_day
    from evlab.risk.findings import Risk
    from evlab.risk.judging import judge

__all__ = ["Risk", "assess", "draw_day", "judge"]

# Imported on first use, so that a worker process can be set up, and Ctrl-C handled, before pandapower loads.
__getattr__ = on_first_use(__name__, Risk="findings", assess="assessment", draw_day="days", judge="judging")


def __dir__() -> list[str]:
    return __all__
