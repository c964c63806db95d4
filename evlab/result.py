"""The one result type of `check` and of every solver."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.errors import WARNING
from evlab.generation.fixed import has_controls
from evlab.generation.search_log import Search
from evlab.generation.tables import bus_prices, generation_table
from evlab.model.problem import Extra
from evlab.objectives import Objectives
from evlab.quantities import Floats
from evlab.security import Blocking, Screening
from evlab.solvers.benders import Iteration
from evlab.solvers.optimise import Outcome, SolverNote
from evlab.study import Energy, Study
from evlab.vehicles.service import energy_delivered, shortcomings
from evlab.verdicts import tables, wording
from evlab.verdicts.resources import resource_table
from evlab.verdicts.room import find_room
from evlab.writers.result_folder import write_result


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A schedule, and what a full AC N-1 check of it found."""

    study: Study  # with the weights and energy rule that were used
    status: str  # secure, secure_with_waivers, intact_only, insecure, infeasible or not_converged
    method: str  # check, no-security, or the method that ran: benders, direct or ipopt
    schedule_mw: Floats  # (hours, aggregators)
    objectives: Objectives
    scales: tuple[float, ...]  # total = sum of weight * objective / scale
    screening: Screening
    history: tuple[Iteration, ...] = ()
    search: Search | None = None  # how the commitment was chosen, if it was
    extra: Extra | None = field(default=None, kw_only=True)  # the function that `solve` was given, if any
    blocking: Blocking | None = field(default=None, kw_only=True)  # what kept the solver from keeping every limit

    @property
    def energy(self) -> Energy | None:
        """The energy rule that the schedule was made under; None for one that was only checked."""
        return None if self.method == "check" else self.study.energy

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row per hour and aggregator: the forecast, the bounds and the schedule."""
        return tables.schedule_table(self.study, self.schedule_mw)

    @cached_property
    def delivery(self) -> pd.DataFrame:
        """A row per aggregator: its need, what is scheduled and delivered, and whether its vehicles can follow."""
        return energy_delivered(self.study, self.schedule_mw)

    @property
    def caution(self) -> str:
        """What the status leaves out: that the schedule misses its energy, its bounds or the vehicles. Else empty."""
        return shortcomings(self.study, self.schedule_mw, self.delivery)

    @cached_property
    def security(self) -> pd.DataFrame:
        """A row per hour and outage: its extreme voltages and loading, and whether it is secure."""
        return tables.security_table(self.study, self.screening)

    @cached_property
    def generation(self) -> pd.DataFrame | None:
        """With a `[generation]` table, a row per hour and unit: whether it runs, its output and its fuel."""
        return generation_table(self.study, self.schedule_mw) if self.study.generation else None

    @cached_property
    def resources(self) -> pd.DataFrame | None:
        """With curtailment or batteries, a row per step for each: what is available, given and stored."""
        return resource_table(self.study)

    @cached_property
    def prices(self) -> pd.DataFrame | None:
        """With a `[generation]` table, dollars per MWh by hour and aggregator. Finding them takes one more solve."""
        return bus_prices(Outcome(self.study, self.schedule_mw, self.status, self.screening), self.method, self.extra)

    @cached_property
    def _limits(self) -> pd.DataFrame:
        return tables.limit_table(self.study, self.schedule_mw, self.screening)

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
        return tables.not_studied(self.study)

    @property
    def iterations(self) -> pd.DataFrame:
        """A row per iteration of Benders, or per round of IPOPT: cuts, violated states and times."""
        return tables.iteration_table(self.history)

    @property
    def price_steps(self) -> pd.DataFrame:
        """A row per Lagrangian step: the price and the energy gap."""
        return tables.price_table(self.history)

    @cached_property
    def coverage(self) -> dict[str, Any]:
        """What the verdict covers: the outages studied out of all, and the states that are broken or waived."""
        return wording.coverage(self.study, self.screening, lambda: self._limits)

    @property
    def message(self) -> str:
        """The verdict, and what it covers, in a few sentences."""
        said = [wording.message(self.status, self.coverage, lambda: self._limits, self.reasons, self._room)]
        free = has_controls(self.study) and self.study.baseline is None
        if free and self.coverage["broken"] and (self.violations.cause == "grid").any():
            who = "units, farms and batteries" if self.study.resources else "units"
            said.append(f"With no charging, the {who} are taken to keep this schedule's outputs and set-points.")
        said.append(self._energy_message)
        return " ".join([*said, self.search.message] if self.search else said)

    @property
    def reasons(self) -> list[str]:
        """The solver's own notes on why it stopped, or on a constraint that it could not keep."""
        own = self.method == "ipopt" or self.status in ("infeasible", "not_converged")  # and not an earlier plan's
        return [note.removeprefix(WARNING) for note in self.study.notes if own and isinstance(note, SolverNote)]

    @cached_property
    def _room(self) -> str:
        return wording.room_left(self.study, find_room(self.blocking)) if self.blocking else ""

    @property
    def _energy_message(self) -> str:
        warning = f"The status covers only the grid's limits: {self.caution}. "
        return warning * bool(self.caution) + wording.delivered(self.delivery)

    def table(self) -> pd.DataFrame:
        """The headline figures, rounded for reading."""
        rows = {"status": self.status} | ({"caution": self.caution} if self.caution else {})
        rows["method"] = self.method + (f", {self.energy} energy" if self.energy else "")
        rows |= wording.figures(self.objectives, self.delivery, self.screening, self.coverage)
        return pd.DataFrame({"result": rows}).replace("nan", "no solution")

    def save(self, folder: str | Path) -> None:
        """Write the result folder."""
        write_result(self, Path(folder))

    def __repr__(self) -> str:
        rows = [f"{name:<26} {value}" for name, value in self.table().result.items()]
        return "\n".join([*rows, "", self.message])

    def _repr_html_(self) -> str:
        return f"{self.table().to_html(header=False)}<p>{escape(self.message)}</p>"
