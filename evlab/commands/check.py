"""`evlab check`: the N-1 check of the forecast, or of a schedule made elsewhere."""

import argparse
from dataclasses import replace
from pathlib import Path

from evlab.commands._shared import add_study_arguments, open_study, print_summary, progress
from evlab.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument(
        "--schedule",
        metavar="FILE",
        type=Path,
        help="a table with hour, aggregator and scheduled_mw (default: the forecast)",
    )


def run(args: argparse.Namespace) -> int:
    if args.schedule and args.schedule.resolve() == (args.out / "schedule.csv").resolve():
        raise InputError(f"{args.schedule}: this check's result would replace it. Give --out another folder.")
    with progress("reading the study") as say:
        study = open_study(args)
        from evlab.api import check
        from evlab.readers.schedules import read_schedule
        from evlab.writers.result_folder import write_result

        notes = list(study.notes)
        schedule_mw = (
            read_schedule(args.schedule, study.names, notes, study.horizon, study.discharges) if args.schedule else None
        )
        say(f"checking {len(study.outages):,} outages in each {study.horizon.step_name}")
        result = check(replace(study, notes=tuple(notes)), schedule_mw)
        say("writing the result")
        saved = write_result(result, args.out)
    print_summary(result, saved.summary, args.out)
    return 1 if result.status == "insecure" else 0
