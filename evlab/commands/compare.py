"""`evlab compare`: one table of saved results and schedules, judged on the same study."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evlab.commands._shared import note_lines, progress
from evlab.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from evlab.study import Study

_UNCONTROLLED = "uncontrolled"
_DECIMALS = {"rank": 0, "broken_states": 0, "min_vm_pu": 4, "total": 5}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("schedules", metavar="RESULT", nargs="+", type=Path, help="a result folder, or a table as for check --schedule")
    add("--study", metavar="STUDY", help="the study to judge them on (default: that of the first result folder)")
    add("--out", metavar="FILE", type=Path, help="a new .csv file for the table")


def run(args: argparse.Namespace) -> int:
    from evlab.writers.atomic import check_writable, write_files

    paths = list(dict.fromkeys(path.expanduser() for path in args.schedules))
    for path in (path for path in paths if not path.exists()):
        raise InputError(f"{path}: there is no such folder or file. Give a result folder, or a table of a schedule.")
    source = args.study or next((path for path in paths if path.is_dir()), None)
    if source is None:
        raise InputError("tables alone do not say what grid they are for. Add --study STUDY.")
    if args.out:
        _check_table(args.out)
        check_writable(args.out.parent)
    with progress("reading the results") as say:
        from evlab.comparing import compare
        from evlab.readers.studies import load_study

        study, notes = load_study(args.study) if args.study else _recorded(source), list[str]()
        schedules = {str(path): _read(path, study, notes) for path in paths}
        table = compare(
            schedules | {_UNCONTROLLED + "." * (_UNCONTROLLED in schedules): study.forecast_mw}, study, progress=say
        )
    if args.out:
        write_files(args.out.parent, {args.out.name: table.reset_index()})
    studied = f"{len(study.outages):,} outages in each of {study.horizon}"
    print(f'Judged on the study of {source}: {studied}, and the energy rule "{study.energy}".\n\n{_shown(table)}\n')
    for name, misses in table.misses[table.misses != ""].items():
        print(f"{name} is not ranked: {misses}.")
    for line in note_lines(notes):
        print(line)
    return 0


def _check_table(out: Path) -> None:
    """Only an earlier comparison is replaced."""
    if out.suffix.lower() != ".csv":
        raise InputError(f"{out}: the table is written as CSV. Give --out a name that ends in .csv.")
    if out.exists():
        with out.open("rb") as file:
            if not file.readline(100).startswith(b"schedule,rank,"):
                raise InputError(f"{out}: exists, and is not a comparison, so it would be lost. Choose another name.")


def _recorded(folder: Path) -> "Study":
    from evlab.readers.results import read_result
    from evlab.readers.studies import load_study
    from evlab.readers.studies.parsing import RECORD

    read_result(folder)
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder}: this result did not record its study. Add --study STUDY.")
    return load_study(folder / RECORD)


def _read(path: Path, study: "Study", notes: list[str]) -> Any:
    from evlab.comparing import Solved
    from evlab.readers.results import read_result
    from evlab.readers.schedules import read_schedule
    from evlab.readers.studies.parsing import RECORD
    from evlab.readers.studies.record import read_record

    if path.is_dir():
        saved = read_result(path)
        if (path / RECORD).is_file():
            return Solved(read_record(path / RECORD), saved.status, saved.schedule_mw)
        path = path / "schedule.csv"
    return read_schedule(path, study.names, notes, study.horizon, study.discharges)


def _shown(table: "pd.DataFrame") -> str:
    """A column for each schedule, as there are more figures than schedules."""
    import pandas as pd

    from evlab.verdicts.wording import amount

    def text(name: str, value: Any) -> str:
        if pd.isna(value) or isinstance(value, str):
            return "-" if pd.isna(value) else value
        return f"{value:,.{_DECIMALS[name]}f}" if name in _DECIMALS else amount(value)

    rows = {name: [text(name, value) for value in table[name]] for name in table.columns.drop("misses")}
    return pd.DataFrame(rows, table.index.rename(None)).T.to_string()
