"""A day as a line of risk.csv, and back. Every total is made from these lines, so a resumed run loses nothing."""

import csv
import io
import math
import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from evlab.grid import INTACT, Grid
from evlab.quantities import HOURS, Floats
from evlab.risk.days import draw_day
from evlab.risk.judging import Verdict, judge
from evlab.study import Study

_DECIMALS = {
    "min_vm_pu": 5,
    "max_loading_percent": 2,
    "low_voltage_pu": 4,
    "high_voltage_pu": 4,
    "overload_points": 2,
    "output_mw": 2,
}
_COLUMNS = ("status", "insecure_hours", "unsolved_states", *_DECIMALS, "worst_state", "states")


def header(names: Sequence[str]) -> str:
    """The first line, for schedules of these names."""
    return ",".join(["day", *(f"{name}_{column}" for name in names for column in _COLUMNS)]) + "\n"


def lean(study: Study) -> Study:
    """The study without what a power flow never reads: the pandapower net, the fleets and the notes."""
    aggregators = tuple(replace(aggregator, fleet=None, overfull=None) for aggregator in study.aggregators)
    return replace(study, name="", net=None, grid=replace(study.grid), aggregators=aggregators, notes=())  # type: ignore[arg-type]


def pack(study: Study, schedules_mw: Sequence[Floats], seed: int) -> bytes:
    """All that a worker needs. As bytes it passes through a Dask scheduler unopened."""
    return pickle.dumps((lean(study), list(schedules_mw), seed), protocol=4)


def lines(job: bytes, days: range) -> list[str]:
    """A worker's task: the line of each of these days."""
    study, schedules_mw, seed = pickle.loads(job)
    labels, done = _labels(study.grid), []
    for number in days:
        day, line = draw_day(study, seed, number), io.StringIO()
        cells = [cell for mw in schedules_mw for cell in _cells(judge(study, day, mw), study.grid, labels)]
        csv.writer(line, lineterminator="\n").writerow([number, *cells])
        done.append(line.getvalue())
    return done


class Parser:
    """Reads the lines of one run."""

    def __init__(self, grid: Grid, schedules: int) -> None:
        self._outages = {label: outage for outage, label in _labels(grid).items()}
        self._width = 1 + schedules * len(_COLUMNS)
        csv.field_size_limit(max(csv.field_size_limit(), 100 * len(self._outages)))  # every state may be listed

    def verdicts(self, line: str, day: int) -> list[Verdict]:
        """Each schedule's verdict. Raises ValueError unless the line is whole and is that day's."""
        try:
            cells = next(csv.reader([line]))
            if not line.endswith("\n") or len(cells) != self._width or cells[0] != str(day):
                raise ValueError(f"not the whole line of day {day}")
            return [self._verdict(cells[at : at + len(_COLUMNS)]) for at in range(1, self._width, len(_COLUMNS))]
        except (csv.Error, KeyError) as error:
            raise ValueError(f"day {day} is damaged") from error

    def _verdict(self, cells: list[str]) -> Verdict:
        status, _, unsolved, *numbers, _, listed = cells
        groups = (group.split(":") for group in listed.split())
        states = tuple((int(hour), self._outages[label]) for label, hours in groups for hour in hours.split(","))
        if bool(states) != (status == "insecure") or not all(0 <= hour < HOURS for hour, _ in states):
            raise ValueError("the states do not fit the status")
        return Verdict(status, states, int(unsolved), *(float(number or "nan") for number in numbers))


def _labels(grid: Grid) -> dict[int, str]:
    """Outages by their pandapower rows, as "line23": a user's own names could hold any separator."""
    rows = enumerate(zip(grid.branch_element, grid.branch_index.tolist(), strict=True))
    return {INTACT: "intact"} | {outage: f"{element}{index}" for outage, (element, index) in rows}


def _cells(verdict: Verdict, grid: Grid, labels: dict[int, str]) -> list[object]:
    hours = defaultdict(list)
    for hour, outage in sorted(verdict.states):
        hours[outage].append(str(hour))
    worst = ""
    if verdict.insecure:  # a fixed first word keeps the name as text in a spreadsheet; a day stays on one line
        hour, outage = verdict.states[0]
        name = "".join(c if c.isprintable() and c != ";" else " " for c in grid.outage_name(outage))
        worst = f"hour {hour} with " + ("the grid intact" if outage == INTACT else f"{name} out")
    numbers = [(getattr(verdict, column), decimals) for column, decimals in _DECIMALS.items()]
    return [
        verdict.status,
        len(verdict.hours),
        verdict.unsolved,
        *("" if math.isnan(number) else f"{number:.{decimals}f}" for number, decimals in numbers),
        worst,
        " ".join(f"{labels[outage]}:{','.join(hours[outage])}" for outage in sorted(hours)),
    ]
