"""The one result type of `check` and of every solver."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.generation.record import Search
from evlab.generation.tables import generation_table
from evlab.limits import KEPT
from evlab.objectives import Objectives
from evlab.quantities import HOURS, Floats
from evlab.security import Screening, describe, limit_table, not_studied, security_table
from evlab.solvers.history import Iteration, iteration_table, price_table
from evlab.study import Energy, Study
from evlab.writers.result_folder import write_result

_OPENINGS = {
    "intact_only": "Only the intact grid was checked, so this says nothing about outages.",
    "infeasible": "No schedule was found that keeps the limits; this one breaks them least.",
    "not_converged": "The solver stopped before it converged; this is its least-violating schedule.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A schedule, and what a full AC N-1 check of it found."""

    study: Study  # with the weights and energy rule that were used
    status: str  # secure, secure_with_waivers, intact_only, insecure, infeasible or not_converged
    method: str  # check, no-security, benders or direct
    schedule_mw: Floats  # (hours, aggregators)
    objectives: Objectives
    scales: tuple[float, ...]  # total = sum of weight * objective / scale
    screening: Screening
    history: tuple[Iteration, ...] = ()
    search: Search | None = None  # how the commitment was chosen, if it was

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
    def generation(self) -> pd.DataFrame | None:
        """With a `[generation]` table, a row per hour and unit: whether it runs, its output and its fuel."""
        return generation_table(self.study, self.schedule_mw) if self.study.generation else None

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

    @cached_property
    def coverage(self) -> dict[str, Any]:
        """What the verdict covers: the outages studied out of all, and the states that are broken or waived."""
        study, screening, worst = self.study, self.screening, None
        excused = ~screening.secure & (screening.unwaived <= KEPT)
        if (excused & screening.solved).any():
            rows = self._limits[self._limits.waived]
            share = (rows.excess / rows["limit"].abs().clip(lower=1)) * np.where(rows.unit == "pu", 10, 1)
            worst = describe(rows.loc[share.idxmax()])  # 0.1 pu weighs as much as twice a rating
        return {
            "branch_outages": len(study.outages) - len(study.unit_outages),
            "branches": len(study.grid.branch_names),
            "unit_outages": len(study.unit_outages),
            "states": screening.secure.size,
            "broken": int((screening.unwaived > KEPT).sum()),
            "waived": int(excused.sum()),
            "waived_unsolved": int((excused & ~screening.solved).sum()),
            "worst_waived": worst,
        }

    @property
    def message(self) -> str:
        """The verdict, and what it covers, in a few sentences."""
        c, kept = self.coverage, int(self.screening.secure.sum())
        said = [_OPENINGS[self.status]] if self.status in _OPENINGS else []
        if c["broken"]:
            said.append(
                f"{c['broken']:,} of {c['states']:,} states break a limit{' that is not waived' * bool(c['waived'])}. "
                f"The worst: {describe(self._limits.iloc[0])}."
            )
        elif c["waived"]:
            said.append(f"{f'Only {kept:,}' if kept else 'None'} of {c['states']:,} states keep their limits.")
        else:
            said.append(f"All {c['states']:,} states keep their limits.")
        if c["waived"]:
            said.append(f"{c['waived']:,} of {c['states']:,} are waived, because they fail with no charging too.")
        if c["waived_unsolved"]:
            said.append(
                f"Of those, {c['waived_unsolved']:,} have no power flow solution, so nothing in them is checked."
            )
        if c["worst_waived"]:
            said.append(f"The worst waived value: {c['worst_waived']}.")
        return " ".join([*said, f"Outages studied: {self._studied}.", *([self.search.message] if self.search else [])])

    @property
    def _studied(self) -> str:
        c = self.coverage
        units = f", and {c['unit_outages']:,} units" if c["unit_outages"] else ""
        return f"{c['branch_outages']:,} of {c['branches']:,} branches{units}"

    def table(self) -> pd.DataFrame:
        """The headline figures, rounded for reading."""
        screening, values, c = self.screening, self.objectives, self.coverage
        covered = "N-1" if len(screening.outages) > 1 else "intact"
        rows = {
            "status": self.status,
            "method": self.method + (f", {self.energy} energy" if self.energy else ""),
            "voltage": f"{values.voltage:.3e}",
            "losses": f"{values.losses:.3e}",
            "deviation": f"{values.deviation:.3f}",
            **{name: f"{value:,.2f}" if value >= 100 else f"{value:.4g}" for name, value in values.more.items()},
            "total": f"{values.total:.5f}",
            "energy (MWh)": f"{self.schedule_mw.sum():,.1f}",
            f"lowest {covered} voltage (pu)": f"{np.fmin.reduce(screening.min_vm_pu, axis=None):.4f}",
            f"highest {covered} loading (%)": f"{np.fmax.reduce(screening.max_loading_percent, axis=None):.1f}",
            "outages studied": self._studied,
            "states that break a limit": f"{c['broken'] + c['waived']:,} of {c['states']:,}"
            + f" ({c['waived']:,} waived, {c['broken']:,} not)" * bool(c["waived"]),
        }
        return pd.DataFrame({"result": rows}).replace("nan", "no solution")

    def save(self, folder: str | Path) -> None:
        """Write the result folder."""
        write_result(self, Path(folder))

    def __repr__(self) -> str:
        return f"{self.table().to_string(header=False)}\n{self.message}"

    def _repr_html_(self) -> str:
        return f"{self.table().to_html(header=False)}<p>{escape(self.message)}</p>"
