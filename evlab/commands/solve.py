"""`evlab solve`: find the charging schedule and write its result folder."""

import argparse
import math
from time import monotonic

from evlab.commands._shared import add_study_arguments, open_study, print_summary, progress
from evlab.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument(
        "--method",
        choices=["benders", "direct", "ipopt"],
        default="benders",
        help="the paper's decomposition (the default), all N-1 limits in one model, or the AC model in IPOPT, "
        "which a study with [generation], curtailment, a battery or discharge always uses",
    )
    parser.add_argument("--no-security", action="store_true", help="keep only the intact grid's limits")
    parser.add_argument("--day-ahead", action="store_true", help="keep margins for the study's day_ahead_risk")
    parser.add_argument(
        "--energy",
        choices=["total", "aggregator", "vehicle"],
        help="whose energy is kept (default: the study's rule, or total)",
    )
    parser.add_argument("--max-iterations", metavar="N", type=int, help="stop after this many, as not_converged")
    parser.add_argument("--time-limit", metavar="S", type=float, help="seconds; then take the best answer so far")


def run(args: argparse.Namespace) -> int:
    with progress("reading the study") as say:
        study = open_study(args)
        if args.day_ahead and (args.no_security or study.uncertainty.day_ahead_risk is None):
            remedy = "Leave out --no-security" if args.no_security else "Add day_ahead_risk = 0.05 under [uncertainty]"
            raise InputError(f"{args.study}: --day-ahead plans a secure day at a risk that the study states. {remedy}.")
        from evlab.writers.vehicle_table import check_size

        if args.day_ahead:
            from evlab.operation.day_ahead import check_operable

            check_operable(study)
        if (args.energy or study.energy) == "vehicle":
            check_size(study)
        say(f"solving, with {len(study.outages):,} outages in each {study.horizon.step_name}")
        from evlab.api import solve
        from evlab.writers.result_folder import write_result

        deadline = monotonic() + (args.time_limit or math.inf)
        result = solve(
            study,
            method=args.method,
            security=not args.no_security,
            energy=args.energy,
            max_iterations=args.max_iterations,
            progress=say,
            time_limit_s=args.time_limit,
        )
        if args.day_ahead:
            from evlab.operation import plan_ahead

            left_s = args.time_limit and max(deadline - monotonic(), 1e-9)
            result = plan_ahead(study, result, progress=say, time_limit_s=left_s)
        say("writing the result")
        saved = write_result(result, args.out, deadline)
    print_summary(result, saved.summary, args.out)
    if study.uncertainty.day_ahead_risk is not None and not args.day_ahead and not args.no_security:
        print("This is the optimum for the forecast alone. To plan at the study's day_ahead_risk, add --day-ahead.")
    return 1 if result.status in ("infeasible", "not_converged") else 0
