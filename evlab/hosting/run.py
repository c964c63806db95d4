"""`host`: a search for each day, place and kind of charging, on the workers that `risk` uses."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path

from evlab.changes import find_bus
from evlab.errors import InputError, errors_at
from evlab.generation.fixed import has_controls
from evlab.hosting import table
from evlab.hosting.findings import Hosting
from evlab.hosting.report import report_files
from evlab.hosting.search import CHARGING
from evlab.identity import identity
from evlab.quantities import Energy
from evlab.readers.studies.arguments import check_supported, overridden
from evlab.readers.studies.record import unsolved
from evlab.solvers.energy import energy_rows
from evlab.study import Study
from evlab.vehicles.service import fleet_behind
from evlab.workers import Task, check_workers, open_workers, progress_bar, speaker
from evlab.writers.journal import Journal
from evlab.writers.run_folder import claimed, write_run
from evlab.writers.vehicle_table import check_size

MAX_SEARCHES = 100_000


def host(
    study: Study | Mapping[str, Study],
    *,
    buses: Sequence[int | str] = (),
    energy: Energy | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    folder: str | Path | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Hosting:
    """Find the largest multiple of a study's fleets that has a secure day, to 1%, uncontrolled and scheduled.

    Give several days of one grid as studies by name. For each of `buses`, the search is repeated with all the fleets
    at that bus. A hosted vehicle should get its energy, so where every aggregator has vehicles, the study's rule
    `"total"` becomes `"vehicle"`. `energy` chooses the rule instead.

    `workers` is a number of local processes, or None for one per core; a Dask `scheduler` takes their
    place. A `folder` gets the result, and keeps finished searches for `resume`. `progress` shows a bar.
    """
    days = _checked({"": study} if isinstance(study, Study) else study, energy)
    check_workers(workers)
    if resume and folder is None:
        raise InputError("resume needs the folder of the run to carry on.")
    net, say = next(iter(days.values())).net, speaker(progress)
    with errors_at("buses"):
        rows = [find_bus(net, bus) for bus in ([buses] if isinstance(buses, str | int) else buses)]
    places = {"": None} | {str(net.bus.name[row]): row for row in rows}
    if (count := len(days) * len(places) * len(CHARGING)) > MAX_SEARCHES:
        raise InputError(f"that is {count:,} searches, and the limit is {MAX_SEARCHES:,}. Give fewer days or buses.")
    cases = list(product(days, places, CHARGING))

    if workers is None and len(cases) == len(CHARGING) and not any(map(has_controls, days.values())):
        workers = 1  # the uncontrolled search is then only power flows, and is over before a process could start

    with ExitStack() as stack:
        journal, lines = None, list[str]()
        if folder is not None:
            stack.enter_context(claimed(folder := Path(folder), "hosting"))
            journal = Journal(folder, _identity(days, list(places)), "hosting")
            journal.earlier_plan(resume, dict)
            lines = table.whole_lines(journal.earlier_lines(), cases)
        run = stack.enter_context(open_workers(workers, scheduler, say))
        if journal:
            journal.start({}, 0, table.HEADER, len("".join([table.HEADER, *lines]).encode()) if lines else 0)
        if resume:
            say(f"carrying on from {len(lines):,} finished searches")

        left, shown = cases[len(lines) :], progress_bar(len(cases), len(lines), "search", progress)
        with shown, closing(run("evlab.hosting.search:search", _tasks(days, places, left))) as answers:  # type: ignore[type-var]
            for case, found in zip(left, answers, strict=True):
                lines.append(table.line(case, days[case[0]], found))
                if journal:
                    journal.append(lines[-1:])
                shown.update()
        hosting = Hosting(days, table.read(lines))
        if journal:
            say("writing the secure day at each hosted size")
            with report_files(hosting) as files:
                write_run(journal, files)
        return hosting


def _checked(days: Mapping[str, Study], energy: Energy | None) -> dict[str, Study]:
    if not isinstance(days, Mapping) or not days or not all(isinstance(each, Study) for each in days.values()):
        raise InputError('host needs a study, or studies by name, as {"winter": one, "summer": another}.')
    first = next(iter(days.values()))
    if energy is None and first.energy == "total" and all(map(fleet_behind, first.aggregators)):
        energy = "vehicle"
    days = {name: overridden(study, energy, None, None, own_terms=True) for name, study in days.items()}
    for name, study in days.items():
        check_supported(study)
        energy_rows(study)
        if study.energy == "vehicle":
            check_size(study)
        if not study.forecast_mw.any():
            raise InputError(f"{study.name}: its fleets draw nothing, so no multiple of them does. Give it a fleet.")
        if study.names != first.names or not study.net.bus.name.equals(first.net.bus.name):
            raise InputError(f'"{name}" has other buses or aggregators than the first study. Host it by itself.')
    return {" ".join(str(name).split()): unsolved(study) for name, study in days.items()}


def _identity(days: Mapping[str, Study], places: list[str]) -> dict[str, str]:
    first, *others = days.values()
    vehicles = [each.vehicles for each in first.aggregators]
    return identity(first, days=[*days, *map(identity, others)], buses=places, vehicles=vehicles)


def _tasks(days: Mapping[str, Study], places: Mapping[str, int | None], cases: list[table.Case]) -> Iterator[Task]:
    packed, job = None, b""
    for day, place, charging in cases:
        if day != packed:
            packed, job = day, pickle.dumps(replace(days[day], notes=()), protocol=4)
        yield job, places[place], charging
