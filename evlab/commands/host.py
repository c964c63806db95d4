"""`evlab host`: the largest fleet that stays secure, uncontrolled and scheduled."""

import argparse
import datetime
from dataclasses import replace
from typing import TYPE_CHECKING

from evlab.commands._shared import add_run_arguments, folder, note_lines, offering_resume, progress, refuse_early
from evlab.errors import InputError, errors_at

if TYPE_CHECKING:
    from evlab.study import Study

_MAX_DAYS = 366
_MOST_PRINTED = 20  # rows of a table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help='a study file or its folder, or "paper" for the bundled study')
    add("--out", metavar="DIR", type=folder, required=True, help="the result folder")
    add("--buses", metavar="A,B", help='also with all the fleets at each of these buses; or "loads", or "all"')
    add("--days", metavar="DATE,DATE", type=_dates, help="on each of these days, in place of [time] start")
    add(
        "--energy",
        choices=["total", "aggregator", "vehicle"],
        help="whose energy is kept (default: each vehicle's, if the study has vehicles)",
    )
    add_run_arguments(parser, resume="carry on from the finished searches in DIR")


def run(args: argparse.Namespace) -> int:
    refuse_early(args)
    with progress("reading the study"):
        from evlab.commands._precompile import compiling_meanwhile

        with compiling_meanwhile():
            from evlab.hosting import host

            days = _studies(args)
    with offering_resume(args.out, "hosting"):
        buses, where = (
            _buses(args.buses, next(iter(days.values()))),
            {"workers": args.workers, "scheduler": args.scheduler},
        )
        hosting = host(
            days, buses=buses, energy=args.energy, folder=args.out, resume=args.resume, progress=True, **where
        )
    print(hosting, end="\n\n")
    for table in (hosting.by_day.drop("", errors="ignore"), hosting.by_bus.sort_values("scheduled", ascending=False)):
        if len(table):
            print(table.to_string(float_format="{:,.4g}".format, max_rows=_MOST_PRINTED), end="\n\n")
    print(*note_lines(hosting.study.notes), f"Report: {args.out / 'report.html'}", sep="\n")
    return int(not hosting.scheduled or (hosting.searches.ending == "not_converged").any())


def _studies(args: argparse.Namespace) -> dict[str, "Study"]:
    from evlab.horizon import ONE_DAY
    from evlab.identity import identity
    from evlab.readers.studies import load_study

    if not args.days:
        return {"": load_study(args.study)}
    studies = {}
    for day in args.days:
        with errors_at(f"--days {day}"):
            studies[str(day)] = load_study(args.study, settings={"time": {"start": day}})
    first, *others = (identity(replace(study, horizon=ONE_DAY)) for study in studies.values())
    if others and all(each == first for each in others):
        raise InputError(
            f"{args.study}: its load and generation are the same on all these days. Give it profiles with dates, "
            "and remove any `day` from them."
        )
    return studies


def _buses(text: str | None, study: "Study") -> list[str]:
    names = study.grid.bus_names
    if text is None or text in names:
        return [text] if text else []
    if text in ("all", "loads"):
        return [
            name for name, mva in zip(names, study.grid.case_load_mva, strict=True) if mva.real > 0 or text == "all"
        ]
    return [name.strip() for name in text.split(",")]


def _dates(text: str) -> list[datetime.date]:
    try:
        days = list(dict.fromkeys(datetime.date.fromisoformat(each.strip()) for each in text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError("give dates with commas between them, as 2016-07-27,2016-12-24") from None
    if len(days) > _MAX_DAYS:
        raise argparse.ArgumentTypeError(f"give at most {_MAX_DAYS} days")
    return days
