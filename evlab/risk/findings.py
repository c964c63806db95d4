"""What a risk run found."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from html import escape

import numpy as np
import pandas as pd

from evlab.grid import INTACT
from evlab.limits import limit_values
from evlab.risk.day_table import outage_rows, shortfall_columns
from evlab.risk.plan import Plan, describe
from evlab.risk.tally import DEPTHS, Tally
from evlab.study import Margins, Study
from evlab.uncertainty.error_model import operating_risk
from evlab.vehicles.service import energy_delivered, shortcomings
from evlab.verdicts import wording
from evlab.verdicts.tables import limit_labels


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """Fixed schedules on the same drawn days. A `share` is of days; `low` and `high` are its 95% interval."""

    study: Study
    days: int
    seed: int
    target: float  # the share of insecure days that a margin should keep under
    _plan: Plan
    _tallies: dict[str, Tally]  # of every schedule that is not a point of the margin curve
    _halves: dict[str, tuple[Tally, Tally]]  # with a margin curve: the even days, which choose, and the odd ones

    @property
    def schedules(self) -> dict[str, np.ndarray]:
        """Every schedule that was held, by name, in MW of shape (hours, aggregators)."""
        return {held.name: held.schedule_mw for held in self._plan.held if not held.operated}

    @property
    def shares(self) -> pd.DataFrame:
        """A row per schedule: its objective and status at the forecast, and how often and how long it is insecure."""
        rows = {
            held.name: {"total": held.total, "status": held.status}
            | tally.headline(self.study.horizon.step_h)
            | {"unsolved_days": tally.unsolved, "waived_days": tally.waived}
            for held in self._plan.held
            if (tally := self._tallies.get(held.name))
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("schedule")

    @property
    def means(self) -> pd.DataFrame:
        """A row per schedule: the mean over days of its cost and, if days were operated, of its energy and moves."""
        rows = {
            name: {key: each.sums[key] / count for key, count in each.known.items()}
            for name, each in self._tallies.items()
        }
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="schedule"))

    @property
    def depths(self) -> pd.DataFrame:
        """A row per schedule and kind of limit that it breaks: on how many days, and how far on those days."""
        rows = [
            {"schedule": name, "kind": words, "unit": unit} | tally.depth(kind)
            for name, tally in self._tallies.items()
            for kind, (words, unit, _) in DEPTHS.items()
            if tally.by_depth[kind]
        ]
        return pd.DataFrame(rows, columns=["schedule", "kind", "unit", "days", "median", "p95", "worst"])

    @property
    def hours(self) -> pd.DataFrame:
        """The share of days on which each hour is insecure, with a column per schedule."""
        hour = self.study.horizon.hour
        counts = {name: [tally.by_hour[step] for step in range(len(hour))] for name, tally in self._tallies.items()}
        return pd.DataFrame(counts, hour).rename_axis("hour") / self.days

    @property
    def outages(self) -> pd.DataFrame:
        """The share of days on which each outage is insecure, a column per schedule. Harmless ones are left out."""
        seen = sorted({outage for tally in self._tallies.values() for outage in tally.by_outage})
        counts = {name: [tally.by_outage[outage] for outage in seen] for name, tally in self._tallies.items()}
        table = pd.DataFrame(counts, pd.Index(map(self.study.grid.outage_name, seen), name="outage")) / self.days
        return table.sort_values(self._lead, ascending=False, kind="stable")

    @property
    def states(self) -> pd.DataFrame:
        """A row per schedule, hour and outage that is ever insecure, the most frequent first."""
        grid, elements = self.study.grid, [*outage_rows(self.study.grid), ("none", -1)]
        rows = [
            (name, self.study.horizon.hour[hour], *elements[outage], grid.outage_name(outage), count, count / self.days)
            for name, tally in self._tallies.items()
            for (hour, outage), count in sorted(tally.by_state.items(), key=lambda item: (-item[1], item[0]))
        ]
        return pd.DataFrame(rows, columns=["schedule", "hour", "element", "index", "outage", "days", "share"])

    @cached_property
    def limits(self) -> pd.DataFrame:
        """A row per schedule and limit that it ever breaks, the most frequent first.

        `outage` is the one that most often passes it furthest, of the `outages` that ever do. `worst` is in `unit`.
        """
        grid, values = self.study.grid, limit_values(replace(self.study, margins=Margins()))
        labels, keys = limit_labels(grid).drop(columns="tolerance"), ["schedule", "kind", "where", "unit", "limit"]
        rows = []
        for name, tally in self._tallies.items():
            for (limit, outage), days in sorted(tally.by_limit.items(), key=lambda item: (-item[1], item[0])):
                value, worst = values[int(outage != INTACT), limit], tally.furthest[limit, outage]
                rows.append((name, *labels.iloc[limit], value, grid.outage_name(outage), days, worst))
        groups = pd.DataFrame(rows, columns=[*keys, "outage", "days", "worst"]).groupby(keys, sort=False)
        table = groups.agg(
            outage=("outage", "first"), outages=("outage", "size"), days=("days", "sum"), worst=("worst", "max")
        )
        table["share"] = table.days / self.days
        return table.sort_values("days", ascending=False, kind="stable").reset_index()

    @cached_property
    def delivery(self) -> dict[str, pd.DataFrame]:
        """For each schedule, its `Result.delivery` at the forecast. That of the operated day is the mean over days."""
        tables = {
            held.name: energy_delivered(replace(self.study, plan=held.units), held.schedule_mw)
            for held in self._plan.held
            if held.margins is None
        }
        if self._operated:
            planned, missed_mwh = tables["operated"], self.means.loc["operated", shortfall_columns(self.study)]
            tables["operated"] = planned.assign(
                delivered_mwh=planned.need_mwh - missed_mwh.to_numpy(), scheduled_mwh=np.nan
            )
        return tables

    @property
    def cautions(self) -> dict[str, str]:
        """For each schedule that has one, its `Result.caution`."""
        held = {name: mw for name, mw in self.schedules.items() if name in self.delivery}
        found = {name: shortcomings(self.study, mw, self.delivery[name]) for name, mw in held.items()}
        if self._operated:
            found["operated"] = wording.shortfall(self.delivery["operated"])
        return {name: caution for name, caution in found.items() if caution}

    @property
    def curve(self) -> pd.DataFrame:
        """A row per margin that has a schedule. The even days (`choice_...`) pick one; all else is from the odd days.

        The `chosen` margin is the smallest whose interval lies under the target. If none does, it is the safest.
        """
        rows = {}
        for held in self._plan.held:
            if held.margins is not None:
                even, odd = (tally.headline(self.study.horizon.step_h) for tally in self._halves[held.name])
                choice = {f"choice_{key}": even[key] for key in ("share", "high", "hours_per_day")}
                rows[held.name] = asdict(held.margins) | {"total": held.total} | choice | odd
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("schedule")
        if rows:
            enough = table[table.choice_high <= self.target]
            ranked = enough if len(enough) else table.sort_values(["choice_share", "choice_hours_per_day", "total"])
            table["chosen"] = table.index == ranked.index[0]
        return table

    @property
    def assumptions(self) -> str:
        """The errors that every figure rests on, in a sentence."""
        sizes = self.study.uncertainty
        assumed = (
            f"(standard deviations, not measured): load {100 * sizes.load:g}%, wind {100 * sizes.wind:g}% of capacity, "
            f"charging {100 * sizes.charging:g}%; correlation {sizes.correlation:g} from hour to hour."
        )
        if any(each.element == "sgen" for each in self.study.profiles):
            assumed += " Solar farms and other static generators have no error."
        if (history := sizes.history) is None:
            return f"Assumed errors {assumed}"
        fitting = int(history.fitting.sum())
        return (
            f"The errors of {', '.join(history.names)} are drawn from {len(history.errors) - fitting:,} days of their "
            f"history, and margins are fitted on its other {fitting:,}. Days repeat, so the intervals say nothing of "
            f"weather that those days lack. Any other errors are assumed {assumed}"
        )

    @property
    def coverage(self) -> str:
        """What "secure" covers in this run, in a sentence or two."""
        study, units = self.study, len(self.study.unit_outages)
        if not study.outages:
            return "No outage was studied: these figures are for the intact grid, and say nothing of N-1 security."
        lost = f"{len(study.outages) - units:,} of {len(study.grid.branch_names):,} branches"
        said = f"Outages studied: {lost}{f', and {units:,} units' * bool(units)}."
        if study.horizon.days > 1:
            said += f" Each day here is one draw of the study's whole {study.horizon.days} days."
        if study.resources or study.discharges:
            said += " Batteries, caps on farms and any discharge keep to their schedule."
        if study.waiver is not None:
            waived = self._tallies[self._lead].waived
            said += f' "{self._lead}" passes only by a waiver on {waived:,} of {self.days:,} days.'
        return said

    @property
    def findings(self) -> list[str]:
        """Sentences on what is covered, where the foremost schedule breaks, and what has no flow."""
        name, shares, found = self._lead, self.shares, [self.coverage]
        for each, status in shares.status.items():
            if status in ("infeasible", "not_converged") and not (each == name and self._operated):
                found.append(f'The solve for "{each}" ended as {status}; its least-violating schedule is judged.')
        if shares.insecure_days[name]:
            hours, outages = (
                ", ".join(f"{key} ({percent(share)})" for key, share in table[name].nlargest(3).items() if share)
                for table in (self.hours, self.outages)
            )
            found.append(f'"{name}" fails most in hours {hours}, and under outages {outages}.')
            found += self._weak_points()
        for each, count in shares.unsolved_days.items():
            if count:
                found.append(f'"{each}" has a state with no power flow solution on {count:,} of {self.days:,} days.')
        if self.study.waiver is not None:
            found.append("Only the limits that are waived at the forecast are waived on the drawn days.")
        for each, caution in self.cautions.items():
            if each not in ("no_charging", "operated"):
                found.append(f'Under "{each}", {caution}. {wording.delivered(self.delivery[each])}')
        return found + (self._operation() if self._operated else [])

    def _weak_points(self) -> list[str]:
        """The limits that the foremost schedule breaks most often."""
        if not self._plan.names_limits:
            return ["An earlier version began this run, and did not record which limits break. A new run names them."]
        rows = self.limits[self.limits.schedule == self._lead].head(3).itertuples()
        named = [f"{row.kind} at {row.where} {wording.state(row.outage)} ({percent(row.share)})" for row in rows]
        return [f"The limits that it breaks most: {'; '.join(named)}."] if named else []

    @property
    def _operated(self) -> bool:
        return any(held.operated for held in self._plan.held)

    def _operation(self) -> list[str]:
        """What operating delivers, how far it moves each control, and why it still fails."""
        tally, mean = self._tallies["operated"], self.means.loc["operated"]
        said = [
            f"An average operated day: {wording.delivered(self.delivery['operated'])} "
            f"The worst day is short by {wording.amount(tally.largest['shortfall_mwh'])} MWh.",
            f"On an average day, charging leaves the day-ahead plan by {mean.charging_moved_mwh:,.0f} MWh, set outputs "
            f"by {mean.output_moved_mwh:,.0f} MWh, and the furthest set-point by {mean.setpoint_moved_pu:.3f} pu.",
        ]
        if failed := self.study.horizon.length_h(tally.by_hour.total()):
            unforeseen = tally.sums["surprise_hours"]
            said.append(
                f"Of its {failed:,.10g} insecure hours, {unforeseen:,.10g} had an error larger than their margins, "
                f"and in {failed - unforeseen:,.10g} the controls could not give those margins."
            )
        if operating_risk(self.study) is None:
            said.append("No margin was kept for errors: set operating_risk under [uncertainty].")
        return said

    @property
    def advice(self) -> list[str]:
        """Sentences on the margin curve: the choice, how it fares on other days, and where the curve ends."""
        curve, plan = self.curve, self._plan
        if not plan.ending or curve.empty:
            return [f"There is no margin curve. {plan.ending}"] if plan.ending else []
        margins = {held.name: held.margins for held in plan.held if held.margins is not None}
        row, choosing = curve[curve.chosen].iloc[0], (self.days + 1) // 2
        goal = f"insecure days under {100 * self.target:g}% with 95% confidence"
        choice = f"no margin keeps {goal}. The safest is"
        if row.choice_high <= self.target:
            choice = f"the smallest margin that keeps {goal} is"
        return [
            f"On the {choosing:,} even days, {choice} {describe(margins[row.name])}.",
            f"On the {row.days:,} odd days, which had no part in the choice, it is insecure on {share_text(row)}. "
            f"Its objective is {row.total:.4f}, against {curve.total.iloc[0]:.4f} with no margin.",
            f"The curve ends at {describe(margins[curve.index[-1]])}, and promises nothing past it. {plan.ending}",
        ]

    def table(self) -> pd.DataFrame:
        """The headline figures, rounded for reading."""
        shares = self.shares
        table = pd.DataFrame(
            {
                "objective": shares.total.map("{:.4f}".format).replace("nan", "none"),
                "insecure days (95% interval)": shares.apply(share_text, axis=1),
                "insecure hours a day": shares.hours_per_day.map("{:.1f}".format),
            }
        )
        sums = {name: (each.delivered_mwh.sum(), each.need_mwh.sum()) for name, each in self.delivery.items()}
        table["energy delivered"] = pd.Series({name: wording.share(*pair) for name, pair in sums.items()})
        if self._operated:
            table.loc["operated", "objective"] = "varies"
        if "cost_usd" in (means := self.means):
            table["mean cost ($)"] = means.cost_usd.map("{:,.0f}".format).replace("nan", "none")
        elif "total" in means:
            table["mean objective"] = means.total.map("{:.4f}".format).replace("nan", "none")
        return table.rename_axis(None)

    @property
    def _lead(self) -> str:
        names = [name for name in self._tallies if name != "no_charging"] or ["no_charging"]
        if self._operated:
            return "operated"
        return "day_ahead" if "day_ahead" in names else "secure" if "secure" in names else names[-1]

    def __repr__(self) -> str:
        return "\n".join([self.table().to_string(), self.assumptions, *self.findings, *self.advice])

    def _repr_html_(self) -> str:
        sentences = [self.assumptions, *self.findings, *self.advice]
        return self.table().to_html() + "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def percent(share: float) -> str:
    """A share that never rounds to "none" or "all" unless it is."""
    return "<0.1%" if 0 < share < 0.0005 else ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def share_text(row: pd.Series) -> str:
    """A row's share of insecure days with its interval."""
    return f"{percent(row.share)} ({percent(row.low)} to {percent(row.high)})"
