"""How a commitment was chosen, and what the search does and does not prove."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from evlab.horizon import ONE_DAY, Horizon
from evlab.quantities import Bools

Ending = Literal["settled", "rounds", "time limit", "solver failure"]

_STOPPED = {
    "time limit": " The time limit ended the search.",
    "solver failure": " HiGHS gave no answer to an integer problem, which cut the search short.",
}


@dataclass(frozen=True, eq=False)
class Round:
    """One commitment, and what the AC solve made of it. The cost and the total are NaN if power flows ruled it out."""

    stage: str  # in_advance or joint
    on: Bools  # (hours, units)
    secure: bool  # it keeps the grid's limits, and the ramps and the reserve
    insecure: Bools  # (hours,)
    cost_usd: float
    total: float


@dataclass(frozen=True, eq=False)
class Search:
    """The commitments that were tried, in order. The first is the one that ignores the network."""

    method: str  # in_advance or joint
    rounds: tuple[Round, ...]
    chosen: Round
    in_advance: Round  # where `joint` started from
    gap: float  # a share; NaN if nothing was proved
    ending: Ending
    horizon: Horizon = ONE_DAY

    def table(self) -> pd.DataFrame:
        """A row per commitment tried."""
        return pd.DataFrame(
            {
                "round": number,
                "stage": each.stage,
                "unit_hours_off": self.horizon.length_h(int((~each.on).sum())),
                "secure": each.secure,
                "insecure_hours": self.horizon.length_h(int(each.insecure.sum())),
                "cost_usd": each.cost_usd,
                "total": each.total,
                "chosen": each is self.chosen,
            }
            for number, each in enumerate(self.rounds, 1)
        )

    @property
    def saving_usd(self) -> float:
        """How much less the day costs than with the commitment made in advance. NaN if that one is not secure."""
        return self.in_advance.cost_usd - self.chosen.cost_usd if self.in_advance.secure else np.nan

    @property
    def message(self) -> str:
        """The search in a few sentences."""
        count, stopped = len(self.rounds), _STOPPED.get(self.ending, "")
        tried = f"{count} {'was' if count == 1 else 'were'} tried in AC.{stopped}"
        if not self.chosen.secure:
            return f"No secure commitment was found, which does not prove that there is none; {tried}"
        found = f"The commitment was chosen {'with the charging' if self.method == 'joint' else 'in advance'}; {tried}"
        if self.method == "joint" and np.isfinite(saving := self.saving_usd):
            share = f" ({abs(saving / self.in_advance.cost_usd):.2%})" if self.in_advance.cost_usd else ""
            found += f" It costs ${abs(saving):,.0f}{share} {'less' if saving >= 0 else 'more'} than in advance."
        if np.isnan(self.gap):
            return f"{found} It has no gap: nothing is known of how much better another may be."
        what = "total" if self.method == "joint" else "cost at the forecast"
        return (
            f"{found} Its gap is {self.gap:.3%}: no commitment has a {what} lower by more than that in the integer "
            "problem, whose network is a linear estimate. That does not prove it the best under AC power flow."
        )

    def summary(self) -> dict[str, Any]:
        """For `summary.json`."""
        saving = {"saving_usd": self.saving_usd} if self.method == "joint" else {}
        told = {"gap": self.gap, "ending": self.ending, "message": self.message}
        return told | saving | {"rounds": self.table().to_dict("records")}
