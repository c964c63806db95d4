"""The one result type of `check` and of every solver."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from evlab.objectives import Objectives
from evlab.quantities import HOURS, Floats
from evlab.security import Screening, describe, limit_table, not_studied, security_table
from evlab.solvers.history import Iteration, iteration_table, price_table
from evlab.study import Energy, Study


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A schedule, and what a full AC N-1 check of it found."""

    study: Study  # with the weights and energy rule that were used
    status: str  # secure, secure_with_waivers, insecure, infeasible or not_converged
    method: str  # check, no-security, benders or direct
    schedule_mw: Floats  # (hours, aggregators)
    objectives: Objectives
    scales: tuple[float, ...]  # total = sum of weight * objective / scale
    screening: Screening
    history: tuple[Iteration, ...] = ()

    @property
    def energy(self) -> Energy | None:
        """The energy rule that the schedule was made under; None for one that was only checked."""
        return None if self.method == "check" else self.study.energy

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row per hour and aggregator: the forecast, the bounds and the schedule."""
        study = self.study
        return pd.DataFrame(
            {
                "hour": np.repeat(np.arange(HOURS), len(study.names)),
                "aggregator": study.names * HOURS,
                "forecast_mw": study.forecast_mw.ravel(),
                "min_mw": study.min_mw.ravel(),
                "max_mw": study.max_mw.ravel(),
                "scheduled_mw": self.schedule_mw.ravel(),
            }
        )

    @cached_property
    def security(self) -> pd.DataFrame:
        """A row per hour and outage: its extreme voltages and loading, and whether it is secure."""
        return security_table(self.study, self.screening)

    @cached_property
    def _limits(self) -> pd.DataFrame:
        return limit_table(self.study, self.schedule_mw, self.screening)

    @property
    def violations(self) -> pd.DataFrame:
        """A row per broken limit and state, worst first, with its `cause` and whether it is `waived`."""
        return self._limits.query("broken").drop(columns=["broken", "binding"]).reset_index(drop=True)

    @property
    def binding(self) -> pd.DataFrame:
        """The limits that the schedule sits on."""
        columns = ["hour", "outage", "kind", "where", "unit", "value", "limit", "waived"]
        return self._limits.query("binding")[columns].sort_values(columns[:4]).reset_index(drop=True)

    @property
    def not_studied(self) -> pd.DataFrame:
        """The branches whose loss was not studied, with the reason."""
        return not_studied(self.study)

    @property
    def iterations(self) -> pd.DataFrame:
        """A row per Benders iteration: cuts, violated states and times."""
        return iteration_table(self.history)

    @property
    def price_steps(self) -> pd.DataFrame:
        """A row per Lagrangian step: the price and the energy gap."""
        return price_table(self.history)

    @property
    def message(self) -> str:
        """The verdict in a sentence or two."""
        states, broken = self.screening.secure.size, len(self.screening.violated())
        if not broken:
            excused = int((~self.screening.secure).sum())
            found = f"All {states:,} states keep their limits."
            if excused:
                found = (
                    f"{excused:,} of {states:,} states break limits that are waived, because the grid breaks them "
                    "with no charging too. Every other limit holds."
                )
        else:
            found = f"{broken:,} of {states:,} states break a limit. The worst: {describe(self._limits.iloc[0])}."
        if self.status == "infeasible":
            return f"No schedule was found that keeps the limits; this one breaks them least. {found}"
        if self.status == "not_converged":
            return f"The solver stopped before it converged; this is its least-violating schedule. {found}"
        return found

    def table(self) -> pd.DataFrame:
        """The headline figures, rounded for reading."""
        screening, values = self.screening, self.objectives
        rows = {
            "status": self.status,
            "method": self.method + (f", {self.energy} energy" if self.energy else ""),
            "voltage": f"{values.voltage:.3e}",
            "losses": f"{values.losses:.3e}",
            "deviation": f"{values.deviation:.3f}",
            "total": f"{values.total:.5f}",
            "energy (MWh)": f"{self.schedule_mw.sum():,.1f}",
            "lowest N-1 voltage (pu)": f"{np.fmin.reduce(screening.min_vm_pu, axis=None):.4f}",
            "highest N-1 loading (%)": f"{np.fmax.reduce(screening.max_loading_percent, axis=None):.1f}",
            "states that break a limit": f"{(~screening.secure).sum():,} of {screening.secure.size:,}",
        }
        return pd.DataFrame({"result": rows}).replace("nan", "no solution")

    def save(self, folder: str | Path) -> None:
        """Write the result folder."""
        from evlab.writers.result_folder import write_result

        write_result(self, Path(folder))

    def __repr__(self) -> str:
        return f"{self.table().to_string(header=False)}\n{self.message}"

    def _repr_html_(self) -> str:
        return f"{self.table().to_html(header=False)}<p>{escape(self.message)}</p>"
