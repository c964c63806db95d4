"""Running totals over days. Their size depends on the grid, not on the number of days."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv

from evlab.risk.judging import Verdict

# Each field of `Verdict` that measures a depth: its name for a reader, its unit, and the decimals that are kept.
DEPTHS = {
    "low_voltage_pu": ("low voltage", "pu", 4),
    "high_voltage_pu": ("high voltage", "pu", 4),
    "overload_points": ("overload", "points", 1),
    "output_mw": ("unit output", "MW", 1),
}


def interval(count: int, days: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95% confidence interval of a share, from `count` events in independent days."""
    low = betaincinv(count, days - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, days - count, 0.975) if count < days else 1.0
    return float(low), float(high)


@dataclass
class Tally:
    """How many days did each thing, for one schedule."""

    by_length: Counter[int] = field(default_factory=Counter)  # by their number of insecure steps
    by_hour: Counter[int] = field(default_factory=Counter)
    by_outage: Counter[int] = field(default_factory=Counter)
    by_state: Counter[tuple[int, int]] = field(default_factory=Counter)
    by_depth: dict[str, Counter[float]] = field(default_factory=lambda: {kind: Counter() for kind in DEPTHS})
    by_limit: Counter[tuple[int, int]] = field(default_factory=Counter)  # and by the outage that passes it furthest
    furthest: dict[tuple[int, int], float] = field(default_factory=dict)  # the largest excess of each of those
    unsolved: int = 0
    waived: int = 0  # secure only thanks to a waiver
    sums: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))  # of the days' `figures`
    known: Counter[str] = field(default_factory=Counter)  # the days that have each figure
    largest: dict[str, float] = field(default_factory=dict)

    def add(self, verdict: Verdict) -> None:
        """Count one more day."""
        self.by_length[len(verdict.hours)] += 1
        self.by_hour.update(verdict.hours)
        self.by_outage.update({outage for _, outage in verdict.states})
        self.by_state.update(verdict.states)
        for limit, outage, excess in verdict.violations:
            self.by_limit[limit, outage] += 1
            self.furthest[limit, outage] = max(excess, self.furthest.get((limit, outage), 0))
        self.unsolved += verdict.unsolved > 0
        self.waived += verdict.status == "secure_with_waivers"
        for name, value in verdict.figures.items():
            if not math.isnan(value):
                self.sums[name] += value
                self.known[name] += 1
                self.largest[name] = max(value, self.largest.get(name, value))
        for kind, (_, _, decimals) in DEPTHS.items():
            if depth := getattr(verdict, kind):
                self.by_depth[kind][round(depth, decimals)] += 1

    def headline(self, step_h: float = 1.0) -> dict[str, float]:
        """The share of insecure days with its interval, and the mean insecure hours a day with its standard error."""
        days = self.by_length.total()
        insecure = days - self.by_length[0]
        low, high = interval(insecure, days)
        mean = sum(hours * count for hours, count in self.by_length.items()) / days
        squares = math.fsum((hours - mean) ** 2 * count for hours, count in self.by_length.items())
        return {
            "days": days,
            "insecure_days": insecure,
            "share": insecure / days,
            "low": low,
            "high": high,
            "hours_per_day": step_h * mean,
            "hours_error": step_h * math.sqrt(squares / (days - 1) / days) if days > 1 else math.nan,
        }

    def depth(self, kind: str) -> dict[str, float]:
        """The days that break a limit of this kind, and the median, 95th percentile and worst of their depths."""
        depths, counts = zip(*sorted(self.by_depth[kind].items()), strict=True)
        median, p95, worst = np.quantile(depths, [0.5, 0.95, 1], weights=counts, method="inverted_cdf").tolist()
        return {"days": sum(counts), "median": median, "p95": p95, "worst": worst}
