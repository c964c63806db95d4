"""What a hosting run found, as tables and in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from evlab.hosting.search import CHARGING, MOST_MW
from evlab.study import Study
from evlab.verdicts.wording import amount

_NAMED = 8  # aggregators in a sentence
_KEPT = {
    "total": "only the sum of all the energy",
    "aggregator": "each aggregator's energy",
    "vehicle": "each vehicle's energy and stay",
}


@dataclass(frozen=True, eq=False, repr=False)
class Hosting:
    """The hosting capacities of one grid, as multiples of its study's fleets."""

    studies: Mapping[str, Study]  # by day
    searches: pd.DataFrame  # a row for each day, bus and kind of charging, as in hosting.csv

    @property
    def study(self) -> Study:
        """That of the first day."""
        return next(iter(self.studies.values()))

    @property
    def limits(self) -> pd.DataFrame:
        """For each kind of charging, the search of the day that hosts least, at the study's own buses."""
        return self.least.query("bus == ''").drop(columns="bus").set_index("charging")

    @property
    def least(self) -> pd.DataFrame:
        """The same for every bus too."""
        return self.searches.loc[self.searches.groupby(["bus", "charging"], sort=False).multiple.idxmin()]

    @property
    def uncontrolled(self) -> float:
        """The largest multiple that is secure on every day if each vehicle charges on arrival."""
        return float(self.limits.multiple["uncontrolled"])

    @property
    def scheduled(self) -> float:
        """The largest for which every day has a secure schedule."""
        return float(self.limits.multiple["scheduled"])

    @property
    def by_bus(self) -> pd.DataFrame:
        """The two multiples, on the day that hosts least, with all the fleets at each candidate bus."""
        return _multiples(self.least.query("bus != ''"), "bus")

    @property
    def by_day(self) -> pd.DataFrame:
        """The two multiples on each day, with the fleets where the study has them."""
        return _multiples(self.searches.query("bus == ''"), "day")

    @property
    def coverage(self) -> str:
        """What every figure covers, and what it leaves out."""
        study, statuses, days = self.study, set(self.searches.status), len(self.studies)
        branches, units = len(study.outages) - len(study.unit_outages), len(study.unit_outages)
        said = (
            f"This covers {study.horizon}{f' on each of {days:,} days' * (days > 1)}, at the forecast, with the loss "
        )
        said += f"of {branches:,} of {len(study.grid.branch_names):,} branches{f' and {units:,} units' * bool(units)}."
        said += f" Schedules keep {_KEPT[study.energy]}."
        remarks = {
            "No outage was studied, so it says nothing of N-1 security.": not study.outages,
            "Limits that the grid breaks with no charging are waived, so those days are not fully secure.": (
                "secure_with_waivers" in statuses or ("intact_only" in statuses and study.waiver is not None)
            ),
            "The units, farms and batteries do all that the study lets them, under uncontrolled charging too.": (
                study.resources or study.generation
            ),
        }
        return " ".join([said, *(words for words, applies in remarks.items() if applies)])

    def finding(self, charging: str) -> str:
        """What the grid hosts with one kind of charging, and what stops it."""
        row = self.limits.loc[charging]
        day = f" on {row.day}" * bool(row.day)
        if row.ending == "insecure_without_vehicles":
            remedy = "Correct the grid, free its controls, or waive its own violations under [security]."
            return f"The grid hosts no vehicles, as it is insecure without any{day}. {row.reason} {remedy}"
        if row.ending == "not_converged" and not row.multiple:
            return f"No capacity is known for {charging} charging, as the solver did not converge{day}. {row.reason}"
        size = f"{row.multiple:,.4g} times the study's fleets ({self._size(row)})" if row.multiple else "no vehicles"
        said = f"With {charging} charging, the grid hosts {'at least ' * (row.ending != 'limit')}{size}."
        if row.caution:
            said += f" That covers only the grid's limits: {row.caution}."
        if row.ending == "no_limit":
            return f"{said} No limit was found up to a peak of {MOST_MW:,.0f} MW: check that the grid has its ratings."
        more = "1% more" if row.multiple else "the smallest fleet"
        failure = "the solver did not converge" if row.ending == "not_converged" else "no secure day was found"
        return f"{said} With {more}, {failure}{day}. {row.reason}"

    @property
    def findings(self) -> list[str]:
        """Both of those, or one if they are the same."""
        return list(dict.fromkeys(map(self.finding, CHARGING)))

    @property
    def message(self) -> str:
        """The findings, and what they cover."""
        return " ".join([*self.findings, self.coverage])

    def _size(self, row: pd.Series) -> str:
        said = f"{amount(row.energy_mwh)} MWh"
        if np.isnan(row.vehicles):
            return said
        each = {a.name: f"{int(row.multiple * (a.vehicles or 0)):,}" for a in self.studies[row.day].aggregators}
        if len(each) == 1 or len(each) > _NAMED:
            return f"{row.vehicles:,.0f} vehicles, {said}"
        if len(sizes := set(each.values())) == 1:
            return f"{sizes.pop()} vehicles for each aggregator, {said} in all"
        return ", ".join(f"{size} vehicles for {name}" for name, size in each.items()) + f", {said} in all"

    def __repr__(self) -> str:
        return "\n\n".join([*self.findings, self.coverage])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(text)}</p>" for text in (*self.findings, self.coverage))


def _multiples(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    table = rows.pivot(index=by, columns="charging", values="multiple")
    return table.reindex(index=pd.Index(rows[by].unique(), name=by), columns=list(CHARGING))
