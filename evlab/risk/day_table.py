"""A day as a line of risk.csv, and back. Every total is made from these lines, so a resumed run loses nothing."""

import csv
import io
import math
import pickle
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import accumulate

from evlab.grid import INTACT, Grid
from evlab.objectives import objectives
from evlab.operation.control_room import ControlRoom, Planned
from evlab.risk.judging import Verdict, Violation, judge
from evlab.risk.plan import Plan
from evlab.study import Study, lean
from evlab.uncertainty.days import Day, draw_day
from evlab.vehicles.service import energy_delivered

_DECIMALS = {
    "min_vm_pu": 5,
    "max_loading_percent": 2,
    "low_voltage_pu": 4,
    "high_voltage_pu": 4,
    "overload_points": 2,
    "output_mw": 2,
}
_COLUMNS = ("status", "insecure_hours", "unsolved_states", *_DECIMALS, "worst_state", "states")
_FIGURES = {"cost_usd": 2, "total": 5, "shortfall_mwh": 2}  # with their decimals
_OPERATED = {
    "charging_moved_mwh": 1,
    "output_moved_mwh": 1,
    "setpoint_moved_pu": 4,
}
_COUNTED_HOURS = ("short_hours", "surprise_hours")


def figures(study: Study, plan: Plan) -> list[dict[str, int]]:
    """The columns that follow each schedule's verdict, with their decimals."""
    operating = any(held.operated for held in plan.held)
    shared = {name: each for name, each in _FIGURES.items() if (study.generation if name == "cost_usd" else operating)}
    operated = _OPERATED | dict.fromkeys(_COUNTED_HOURS, 2 * (study.horizon.per_hour > 1))
    operated |= dict.fromkeys(shortfall_columns(study), 2)
    return [shared | (operated if held.operated else {}) for held in plan.held]


def shortfall_columns(study: Study) -> list[str]:
    """The column of each aggregator's shortfall. It goes by number, as a user's own name could hold any separator."""
    return [f"shortfall{number}_mwh" for number in range(1, len(study.aggregators) + 1)]


def header(study: Study, plan: Plan) -> str:
    """The first line."""
    pairs = zip(plan.held, figures(study, plan), strict=True)
    columns = [f"{held.name}_{name}" for held, more in pairs for name in (*_COLUMNS, *more)]
    limits = [f"{held.name}_limits" for held in plan.held if plan.names_limits]
    return ",".join(["day", *columns, *limits]) + "\n"


def pack(study: Study, plan: Plan, seed: int) -> bytes:
    """All that a worker needs. As bytes it passes through a Dask scheduler unopened."""
    base = lean(study, fleets=any(held.operated for held in plan.held))
    runners: list[Planned | ControlRoom] = []
    for held in plan.held:
        if held.operated:
            runners.append(ControlRoom(Planned(held.study(study), held.schedule_mw)).on_copy(base))
        else:
            runners.append(Planned(held.study(base), held.schedule_mw))
    return pickle.dumps((base, runners, figures(study, plan), plan.names_limits, seed), protocol=4)


def lines(job: bytes, days: range) -> list[str]:
    """A worker's task: the line of each of these days."""
    study, runners, columns, names_limits, seed = pickle.loads(job)
    labels, limit_labels, done = _labels(study.grid), _limit_labels(study.grid), []
    for number in days:
        day, line, cells, limits = draw_day(study, seed, number), io.StringIO(), [], []
        for runner, more in zip(runners, columns, strict=True):
            verdict = _outcome(runner, day, more)
            cells += _cells(verdict, study, labels) + [_text(verdict.figures[name], more[name]) for name in more]
            broken = (f"{limit_labels[limit]}:{labels[out]}:{excess:.4f}" for limit, out, excess in verdict.violations)
            limits += [" ".join(broken)] * names_limits
        csv.writer(line, lineterminator="\n").writerow([number, *cells, *limits])
        done.append(line.getvalue())
    return done


def _outcome(runner: Planned | ControlRoom, day: Day, wanted: Collection[str]) -> Verdict:
    record = runner.record(day) if isinstance(runner, ControlRoom) else None
    study, told_mw = (record.study, record.told_mw) if record else (runner.study, runner.schedule_mw)
    verdict, drawn_mw = judge(study, day, told_mw), told_mw * day.charging_factor
    if not wanted:
        return verdict
    values = objectives(day.under(study), drawn_mw)
    found = {"cost_usd": values.more.get("cost", math.nan), "total": values.total}
    if "shortfall_mwh" in wanted:
        delivery = energy_delivered(study, drawn_mw)
        missed_mwh = delivery.need_mwh - delivery.delivered_mwh
        found |= {"shortfall_mwh": missed_mwh.sum(), **dict(zip(shortfall_columns(study), missed_mwh, strict=True))}
    if record:
        charging_mw, output_mw, setpoint_pu = record.moves().values()
        unforeseen = sum(not record.short[hour] for hour in verdict.hours)
        energy, length_h = study.horizon.energy, study.horizon.length_h
        own = energy(charging_mw), energy(output_mw), setpoint_pu.max(), energy(record.short), length_h(unforeseen)
        found |= dict(zip((*_OPERATED, *_COUNTED_HOURS), own, strict=True))
    return replace(verdict, figures=found)


class Parser:
    """Reads the lines of one run."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self._outages = {label: outage for outage, label in _labels(study.grid).items()}
        self._steps = {f"{hour:g}": step for step, hour in enumerate(study.horizon.hour)}
        self._figures = figures(study, plan)
        self._starts = list(accumulate((len(_COLUMNS) + len(more) for more in self._figures), initial=1))
        self._limits = {label: limit for limit, label in enumerate(_limit_labels(study.grid))}
        self._width = self._starts[-1] + len(plan.held) * plan.names_limits
        longest = 10 * len(self._steps) * max(len(self._outages), len(self._limits))  # all may be listed
        csv.field_size_limit(max(csv.field_size_limit(), longest))

    def verdicts(self, line: str, day: int) -> list[Verdict]:
        """Each schedule's verdict. Raises ValueError unless the line is whole and is that day's."""
        try:
            cells = next(csv.reader([line]))
            if not line.endswith("\n") or len(cells) != self._width or cells[0] != str(day):
                raise ValueError(f"not the whole line of day {day}")
            limits = cells[self._starts[-1] :] or [""] * len(self._figures)
            schedules = zip(self._starts, self._figures, limits, strict=False)
            return [self._verdict(cells[at:], more, broken) for at, more, broken in schedules]
        except (csv.Error, KeyError) as error:
            raise ValueError(f"day {day} is damaged") from error

    def _verdict(self, cells: list[str], names: Iterable[str], broken: str) -> Verdict:
        status, _, unsolved, *numbers, _, listed = cells[: len(_COLUMNS)]
        more = {name: float(cell or "nan") for name, cell in zip(names, cells[len(_COLUMNS) :], strict=False)}
        groups = (group.split(":") for group in listed.split())
        states = tuple(
            (self._steps[hour], self._outages[label]) for label, hours in groups for hour in hours.split(",")
        )
        if bool(states) != (status == "insecure"):
            raise ValueError("the states do not fit the status")
        verdict = Verdict(status, states, int(unsolved), *(float(number or "nan") for number in numbers))  # type: ignore[arg-type]
        violations = tuple(
            Violation(self._limits[limit], self._outages[outage], float(excess))
            for limit, outage, excess in (each.split(":") for each in broken.split())
        )
        return replace(verdict, figures=more, violations=violations)


def outage_rows(grid: Grid) -> list[tuple[str, int]]:
    """The pandapower table and row of each outage: the branches, and then the units."""
    return [
        *zip(grid.branch_element, grid.branch_index.tolist(), strict=True),
        *(("gen", at) for at in grid.unit_index),
    ]


def _text(number: float, decimals: int) -> str:
    return "" if math.isnan(number) else f"{number:.{decimals}f}"


def _labels(grid: Grid) -> dict[int, str]:
    """Outages by their pandapower rows, as "line23": a user's own names could hold any separator."""
    rows = enumerate(outage_rows(grid))
    return {INTACT: "intact"} | {outage: f"{element}{index}" for outage, (element, index) in rows}


def _limit_labels(grid: Grid) -> list[str]:
    """Each limit by its element, as "low_bus14", "line3" or "high_gen2". Buses count from 0 in the grid's order."""
    buses, units = [f"bus{at}" for at in range(len(grid.bus_names))], [f"gen{at}" for at in grid.unit_index]
    branches = [f"{element}{index}" for element, index in outage_rows(grid)[: len(grid.branch_names)]]
    voltages, outputs = ([f"{side}_{name}" for side in ("low", "high") for name in names] for names in (buses, units))
    return [*voltages, *branches, *outputs]


def _cells(verdict: Verdict, study: Study, labels: dict[int, str]) -> list[object]:
    grid, horizon, hours = study.grid, study.horizon, defaultdict(list)
    for hour, outage in sorted(verdict.states):
        hours[outage].append(f"{horizon.hour[hour]:g}")
    worst = ""
    if verdict.insecure:  # a fixed first word keeps the name as text in a spreadsheet; a day stays on one line
        hour, outage = verdict.states[0]
        name = "".join(c if c.isprintable() and c != ";" else " " for c in grid.outage_name(outage))
        worst = f"hour {horizon.hour[hour]:g} with " + ("the grid intact" if outage == INTACT else f"{name} out")
    return [
        verdict.status,
        horizon.length_h(len(verdict.hours)),
        verdict.unsolved,
        *(_text(getattr(verdict, column), decimals) for column, decimals in _DECIMALS.items()),
        worst,
        " ".join(f"{labels[outage]}:{','.join(hours[outage])}" for outage in sorted(hours)),
    ]
