"""`assess`: hold the schedules, draw the days, check each one, and keep count."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, astuple, replace
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import WARNING, InputError
from evlab.identity import identity
from evlab.operation.day_ahead import check_operable
from evlab.risk import day_table
from evlab.risk.findings import Risk
from evlab.risk.options import MAX_DAYS, TARGET
from evlab.risk.plan import Plan, make_plan
from evlab.risk.report import report_files
from evlab.risk.tally import Tally
from evlab.study import Margins, Study
from evlab.uncertainty.error_model import check_sizes
from evlab.workers import check_workers, open_workers, progress_bar, speaker
from evlab.writers.journal import Journal, begun_without_saturation
from evlab.writers.run_folder import claimed, write_run

_TASK = 800_000  # states x buses in one task: under a second of work
_OPERATING = 40  # an operated day is about as much work as checking so many
_NO_SATURATION = (
    f"{WARNING}This run was begun without saturation, so all its days are judged that way: the slack may drive a unit "
    "past its P limits. For the study's own rule, start a new run."
)


def assess(
    study: Study,
    days: int,
    *,
    schedules: Mapping[str, ArrayLike] | None = None,
    margin_step: Margins | None = None,
    target: float = TARGET,
    seed: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    folder: str | Path | None = None,
    resume: bool = False,
    progress: bool = False,
    operate: bool = False,
) -> Risk:
    """Run the AC N-1 check of fixed schedules on `days` days with forecast errors.

    `schedules` maps names to MW of shape (hours, aggregators); by default they are the forecast and the optima without
    and with security. `margin_step` adds the curve of risk against objective, and `target` is the share of insecure
    days that its choice aims for. `seed` sets the draw, and defaults to the study's. `workers` is a number of local
    processes, or None for one per core; a Dask `scheduler` takes their place. A `folder` gets the result, and keeps
    finished days for `resume`. `progress` shows a bar on standard error. `operate` adds the day in closed loop.
    """
    seed = study.seed if seed is None else seed
    _check_numbers(days, seed, workers, margin_step, target)
    with_margins = operate or (schedules is None and study.uncertainty.day_ahead_risk is not None)
    (check_operable if with_margins else check_sizes)(study)
    given = None if schedules is None else _checked(schedules, margin_step is not None, operate)
    if resume and folder is None:
        raise InputError("resume needs the folder of the run to carry on.")
    say = speaker(progress)

    with ExitStack() as stack:
        journal = plan = None
        if folder is not None:
            stack.enter_context(claimed(folder := Path(folder)))
            if resume and study.saturation and begun_without_saturation(folder):
                study = replace(study, saturation=False, notes=(*study.notes, _NO_SATURATION))
            asked = {"operate": True} if operate else {}  # a folder that has no such mark must still resume
            journal = Journal(folder, identity(study, seed=seed, schedules=given, margin_step=margin_step, **asked))
            plan = journal.earlier_plan(resume, Plan.from_dict)
        run = stack.enter_context(open_workers(workers, scheduler, say))
        plan = plan or make_plan(study, given, margin_step, say, operate)
        job, count = day_table.pack(study, plan, seed), _Count(study, plan)
        if journal:
            header = day_table.header(study, plan)
            journal.start(asdict(plan), seed, header, _carry_on(journal, header, job, count, days))
            if resume:
                say(f"carrying on from {count.days:,} finished days")

        tasks = ((job, some) for some in _tasks(study, plan, count.days, days))
        shown = progress_bar(days, count.days, "day", progress)
        with shown, closing(run("evlab.risk.day_table:lines", tasks)) as answers:  # type: ignore[type-var]
            for lines in answers:
                if journal:
                    journal.append(lines)
                for line in lines:
                    count.add(line)
                shown.update(len(lines))
        risk = Risk(study, days, seed, target, plan, count.tallies, count.halves)
        if journal:
            write_run(journal, report_files(risk))
        return risk


class _Count:
    """Each schedule's tally. A point of the margin curve has two: of the even days and of the odd."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.days, self._names = 0, [held.name for held in plan.held]
        self.tallies = {held.name: Tally() for held in plan.held if held.margins is None}
        self.halves = {held.name: (Tally(), Tally()) for held in plan.held if held.margins is not None}
        self._parser = day_table.Parser(study, plan)

    def add(self, line: str) -> None:
        for name, verdict in zip(self._names, self._parser.verdicts(line, self.days), strict=True):
            (self.tallies.get(name) or self.halves[name][self.days % 2]).add(verdict)
        self.days += 1


def _carry_on(journal: Journal, header: str, job: bytes, count: _Count, days: int) -> int:
    """Count the earlier days, up to a torn or damaged line, and return how many bytes they fill.

    Days that were written with other columns are not counted, and so are run again.
    """
    size, last, outdated = len(header), "", 0
    with closing(journal.earlier_lines()) as lines, suppress(ValueError):  # type: ignore[type-var]
        if next(lines, None) != header:
            size, outdated = 0, sum(1 for _ in lines)
        for line in lines:
            count.add(line)
            size, last = size + len(line.encode("utf-8")), line
    if (held := count.days + outdated) > days:
        raise InputError(f"{journal.folder}: already holds {held:,} days. To resume, ask for that many or more.")
    if last and day_table.lines(job, range(count.days - 1, count.days)) != [last]:
        raise InputError(
            f"{journal.folder}: day {count.days - 1} now comes out differently, so evlab or its libraries have changed "
            "and the two runs cannot be joined. Choose another folder."
        )
    return size


def _tasks(study: Study, plan: Plan, first: int, days: int) -> Iterator[range]:
    checks = sum(_OPERATING if held.operated else 1 for held in plan.held)
    states = study.horizon.steps * (len(study.outages) + 1)
    size = max(1, min(_TASK // (states * len(study.grid.bus_names) * checks), 50))
    return (range(start, min(start + size, days)) for start in range(first, days, size))


def _check_numbers(days: int, seed: int, workers: int | None, step: Margins | None, target: float) -> None:
    check_workers(workers)
    limits = [("days", days, 1, MAX_DAYS), ("seed", seed, 0, 2**63 - 1)]
    for name, value, low, high in limits:
        if not isinstance(value, Integral) or not low <= value <= high:
            raise InputError(f"{name} is {value!r}; give a whole number from {low} to {high:,}.")
    if not 0 < target < 1:
        raise InputError(f"target is {target}; give a share of days between 0 and 1, as 0.05 for 5%.")
    if step is not None:
        if not all(0 <= size < math.inf for size in astuple(step)) or not any(astuple(step)):
            raise InputError(f"the margin step is {astuple(step)}; give pu and points, not negative and not both zero.")
        if days < 2:
            raise InputError("a margin curve needs 2 days or more: the even days choose, and the odd ones judge.")


def _checked(schedules: Mapping[str, ArrayLike], curve: bool, operate: bool) -> dict[str, np.ndarray]:
    """The names become column headings. `evlab.check` looks at the numbers."""
    if not schedules and not curve and not operate:
        raise InputError("schedules is empty; give at least one, or None for the forecast and the two optima.")
    for name in schedules:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(f"a schedule is named {name!r}; use a letter, then up to 39 letters, digits or _.")
        if operate and name == "operated":
            raise InputError('the day in closed loop is named "operated"; give your schedule another name.')
        if curve and re.fullmatch(r"no_charging|margin\d+", name):
            raise InputError(f'the margin curve uses the name "{name}"; give your schedule another.')
    return {name: np.array(schedule, float) for name, schedule in schedules.items()}
