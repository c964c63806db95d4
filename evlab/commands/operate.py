"""`evlab operate`: run one day in closed loop, and write what happened as a result folder."""

import argparse
from pathlib import Path

from evlab.commands._shared import folder, open_study, print_summary, progress, whole
from evlab.errors import InputError
from evlab.risk.options import MAX_DAYS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, which = parser.add_argument, parser.add_mutually_exclusive_group(required=True).add_argument
    add("study", metavar="STUDY", help='a study file or its folder, or "committed" for a bundled study')
    which("--day", metavar="K", type=whole(0, MAX_DAYS - 1), help="the day of this number in `evlab risk`")
    which("--actual", metavar="FILE", type=Path, help="a table with hour and any of load, wind_<bus> and aggregators")
    add("--out", metavar="DIR", type=folder, required=True, help="the result folder")
    add("--seed", dest="days_seed", metavar="S", type=whole(0, 2**63 - 1), help="of the days, as in `evlab risk`")
    add("--commitment", metavar="HOW", help="all_on, in_advance, joint or a table's file, in place of the study's")
    parser.set_defaults(seed=None, weights=None)


def run(args: argparse.Namespace) -> int:
    if args.actual and args.days_seed is not None:
        raise InputError("--seed chooses among drawn days, so it has no use with --actual. Leave it out.")
    if args.actual and not args.actual.is_file():
        raise InputError(f"{args.actual}: there is no such file. Give a table of what happened, with a row per hour.")
    with progress("reading the study") as say:
        study = open_study(args)
        from evlab.operation import operate
        from evlab.writers.result_folder import write_result

        result = operate(study, args.actual or args.day, seed=args.days_seed, progress=say)
        say("writing the result")
        saved = write_result(result, args.out)
    print_summary(result, saved.summary, args.out)
    return 1 if result.status == "insecure" else 0
