"""A day-ahead plan and an operated day: ordinary results, with more to tell."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.dispatch import running, scheduled
from evlab.horizon import Horizon
from evlab.limits import KEPT
from evlab.objectives import Objectives
from evlab.operation.look_ahead import KEPT_SHARE
from evlab.quantities import TOLERANCE_MW, Bools, Floats
from evlab.result import Result
from evlab.study import Study
from evlab.uncertainty.error_model import deviations, operating_risk
from evlab.vehicles.service import energy_delivered
from evlab.verdicts import wording

_HELD = " Batteries keep to the optimum for the forecast, and so does any cap on a farm."


@dataclass(frozen=True, eq=False)
class Record:
    """A day's decisions, beside the day-ahead plan's. Arrays have a row per hour."""

    study: Study  # at the forecast, with the units doing what was decided
    told_mw: Floats
    p_mw: Floats
    vm_pu: Floats
    margin_kept: Floats
    planned_mw: Floats
    planned_p_mw: Floats
    planned_vm_pu: Floats
    errors: Floats  # (hours, sources), as in `Day.errors`
    day: str  # its name

    @property
    def short(self) -> Bools:
        """The hours that could not be given their margins."""
        return self.margin_kept < KEPT_SHARE

    def moves(self) -> dict[str, Floats]:
        """How far the controls left the plan in each hour. MW are summed, and of set-points the furthest counts."""
        study = self.study
        free = scheduled(study) & bool(study.generation and study.generation.redispatch)
        return {
            "charging_moved_mw": np.abs(self.told_mw - self.planned_mw).sum(axis=1),
            "output_moved_mw": np.abs(self.p_mw - self.planned_p_mw) @ free,
            "setpoint_moved_pu": (np.abs(self.vm_pu - self.planned_vm_pu) * running(study)).max(axis=1),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DayAhead(Result):
    """A plan that keeps margins for the errors."""

    margin_kept: Floats  # (hours,) the least share of its margin that any limit keeps; NaN if time ran out first
    optimum: Objectives  # of the optimum with no such margins
    cut_short: bool = False  # by a time limit

    @property
    def prices(self) -> None:  # type: ignore[override]
        """None: prices belong to the optimum."""
        return None

    @property
    def more_summary(self) -> dict[str, Any]:
        """What `summary.json` gains."""
        risk = self.study.uncertainty.day_ahead_risk
        optimum = {"total": self.optimum.total} | self.optimum.more
        told = {
            "risk": risk,
            "deviations": deviations(risk, self.study.horizon.steps),
            "margin_kept": self.margin_kept.tolist(),
        }
        return {"day_ahead": told | {"optimum": optimum, "cut_short": self.cut_short}}

    @property
    def message(self) -> str:
        """The verdict at the forecast, and what the margins cover and cost."""
        if self.cut_short and self.status == "not_converged":
            return f"{super().message} The time limit came before the margins were made, so this schedule has none."
        risk, short = self.study.uncertainty.day_ahead_risk or 0, self.margin_kept < KEPT_SHARE
        horizon = self.study.horizon
        room = f"{deviations(risk, horizon.steps):.1f} standard deviations of room"
        aim = f"{room}, which aim at {100 * risk:g}% of days insecure"
        margins = f"That is at the forecast. For its errors, each limit has {aim}; `evlab risk` measures the share."
        if short.any():
            margins = (
                f"The risk level is not met. Each limit should have {aim}, but in {_hours(horizon, short)} the "
                f"controls fall short: one limit keeps only {self.margin_kept.min():.0%} of that."
            )
        if self.cut_short:
            margins += " The time limit stopped the search for more units to run."
        price = f"The margins take the total from {self.optimum.total:.4f} to {self.objectives.total:.4f}"
        if "cost" in self.optimum.more:
            price += f", and the cost from ${self.optimum.cost:,.0f} to ${self.objectives.cost:,.0f}"
        return f"{super().message} {margins} {price}.{_HELD * bool(self.study.resources)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Operated(Result):
    """A day as it happened. Its study has the real load and wind, and `schedule_mw` is what was really drawn."""

    record: Record

    @property
    def energy(self) -> None:
        """None: no energy rule binds what really happened."""
        return None

    @property
    def prices(self) -> None:  # type: ignore[override]
        """None: prices belong to a plan."""
        return None

    @property
    def shortfall_mwh(self) -> float:
        """The energy that drivers needed and did not get. One aggregator's surplus does not count for another."""
        return float((self.delivery.need_mwh - self.delivery.delivered_mwh).sum())

    @property
    def caution(self) -> str:
        """The share of their energy that drivers got, unless it is all. No bound applies to what really happened."""
        return wording.shortfall(self.delivery)

    @property
    def _energy_message(self) -> str:
        told = energy_delivered(self.study, self.record.told_mw)
        unable = " The vehicles cannot follow what they were told." * bool(told.followed.eq(False).any())
        return wording.delivered(self.delivery, "got") + unable

    @cached_property
    def hours(self) -> pd.DataFrame:
        """A row per hour: its charging, how far the controls left the day-ahead plan, and how it turned out."""
        record = self.record
        charging = {"planned_mw": record.planned_mw, "told_mw": record.told_mw, "drawn_mw": self.schedule_mw}
        columns = {name: mw.sum(axis=1) for name, mw in charging.items()} | record.moves()
        verdict = {
            "margin_kept": record.margin_kept.clip(0, 1),
            "secure_as_expected": record.margin_kept >= 0,
            "secure": (self.screening.unwaived <= KEPT).all(axis=1),
        }
        return pd.DataFrame(columns | verdict, self.study.horizon.hour).rename_axis("hour")

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """As for any result, with the day-ahead plan and what each aggregator was told."""
        return super().schedule.assign(planned_mw=self.record.planned_mw.ravel(), told_mw=self.record.told_mw.ravel())

    @cached_property
    def generation(self) -> pd.DataFrame | None:
        """As for any result, but `p_mw` and `vm_pu` are what was decided. The `actual_` columns are what happened."""
        if (table := super().generation) is None:
            return None
        p_mw, vm_pu = (each[:, scheduled(self.study)] for each in (self.record.p_mw, self.record.vm_pu))
        return table.assign(actual_p_mw=table.p_mw, actual_vm_pu=table.vm_pu, p_mw=p_mw.ravel(), vm_pu=vm_pu.ravel())

    @property
    def more_summary(self) -> dict[str, Any]:
        """What `summary.json` gains."""
        study, grid = self.study, self.study.grid
        farms = [f"wind at bus {grid.unit_names[grid.unit_index.get_loc(farm.gen)]}" for farm in study.wind]
        sources = zip(["load", *farms, *study.names], self.record.errors.T, strict=True)
        operation = {
            "day": self.record.day,
            "risk": operating_risk(study),
            "need_mwh": self.delivery.need_mwh.sum(),
            "shortfall_mwh": self.shortfall_mwh,
            "hours": self.hours.reset_index().to_dict("records"),
            "errors": [{"source": source, "error": errors.tolist()} for source, errors in sources],
        }
        return {"operation": operation}

    @property
    def message(self) -> str:
        """The verdict, why any hour failed, and the energy that was delivered."""
        hours, said = self.hours, [f"This is {self.record.day}.", super().message]
        horizon = self.study.horizon
        hopeless, short = ~hours.secure_as_expected.to_numpy(), self.record.short
        if hopeless.any():
            said.append(
                f"No secure action was found for {_hours(horizon, hopeless)}, so the least-violating one was taken."
            )
        if (short & ~hopeless).any():
            said.append(f"The controls could not keep the full margins in {_hours(horizon, short & ~hopeless)}.")
        if (unforeseen := ~hours.secure.to_numpy() & ~short).any():
            said.append(f"In {_hours(horizon, unforeseen)} the error was more than the margins allowed for.")
        if operating_risk(self.study) is None:
            said.append("No margin was kept for errors: set operating_risk under [uncertainty].")
        if (generation := self.study.generation) is not None:
            on, units = running(self.study) & generation.units.scheduled, generation.units
            most_mw = horizon.step_h * units.ramp_mw_per_h + TOLERANCE_MW
            steep = ((np.abs(np.diff(self.record.p_mw, axis=0)) > most_mw) & on[1:] & on[:-1]).any(axis=1)
            if steep.any():
                said.append(
                    f"To meet the load, a unit passes its ramp into {_hours(horizon, np.append(False, steep))}."
                )
        return " ".join(said) + _HELD * bool(self.study.resources)


def _hours(horizon: Horizon, marked: Bools) -> str:
    listed = ", ".join(map(str, np.flatnonzero(marked))) if horizon.steps <= 25 else horizon.spans(marked)
    return "every hour" if marked.all() else f"hour{'s' * int(marked.sum() > 1)} {listed}"
