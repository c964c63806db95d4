"""`evlab risk`: how often the schedules fail when the forecast is wrong."""

import argparse
from typing import TYPE_CHECKING

from evlab.commands._shared import add_run_arguments, folder, note_lines, offering_resume, refuse_early, whole
from evlab.risk.options import MARGIN_STEP, MAX_DAYS, TARGET

if TYPE_CHECKING:
    from evlab.risk import Risk


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help='a study file or its folder, or "paper" for the bundled study')
    add("--days", metavar="N", type=whole(1, MAX_DAYS), required=True, help=f"how many to draw, up to {MAX_DAYS:,}")
    add("--out", metavar="DIR", type=folder, required=True, help="the result folder")
    add("--seed", metavar="S", type=whole(0, 2**63 - 1), help="of the days, not the fleets (default: the study's)")
    add_run_arguments(parser, resume="carry on from the finished days in DIR, or add days to its result")
    add("--operate", action="store_true", help="add the day that is planned again before each hour")
    add("--margins", action="store_true", help="add the curve of risk against objective as the margin grows")
    step = ",".join(f"{size:g}" for size in MARGIN_STEP)
    add("--margin-step", metavar="PU,POINTS", type=_pair, help=f"of voltage and loading (default: {step})")
    add("--target", metavar="SHARE", type=float, help=f"of insecure days, for choosing a margin (default: {TARGET})")


def run(args: argparse.Namespace) -> int:
    refuse_early(args)
    from evlab.readers.studies import load_study
    from evlab.risk import assess
    from evlab.study import Margins

    curve = args.margins or args.margin_step is not None or args.target is not None
    study = load_study(args.study)
    with offering_resume(args.out, "risk"):
        risk = assess(
            study,
            args.days,
            margin_step=Margins(*(args.margin_step or MARGIN_STEP)) if curve else None,
            target=TARGET if args.target is None else args.target,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            folder=args.out,
            resume=args.resume,
            progress=True,
            operate=args.operate,
        )
    _print_summary(risk)
    print(f"Report: {args.out / 'report.html'}")
    return int(risk.shares.status.isin(["infeasible", "not_converged"]).any())


def _print_summary(risk: "Risk") -> None:
    from evlab.risk.findings import share_text

    print(f"{risk.days:,} days, seed {risk.seed}. {risk.assumptions}\n\n{risk.table().to_string()}\n")
    if len(depths := risk.depths):
        table = depths.set_index(["schedule", "kind"]).rename_axis([None, None])
        for column in ("median", "p95", "worst"):
            table[column] = [
                f"{v:.{4 if u == 'pu' else 1}f} {u}" for v, u in zip(table[column], table.unit, strict=True)
            ]
        print(f"How far past a limit, on the days that break it:\n{table.drop(columns='unit').to_string()}\n")
    if len(curve := risk.curve):
        print("   margin (pu, points)  objective  insecure odd days (95% interval)  hours a day")
        for _, row in curve.iterrows():
            margin = f"{row.vm_pu:.4g}, {row.loading_percent:.4g}"
            line = f"{margin:>22}{row.total:>11.4f}{share_text(row):>34}{row.hours_per_day:>13.1f}"
            print(line + "  chosen" * row.chosen)
        print()
    for sentence in (*risk.findings, *risk.advice, *note_lines(risk.study.notes)):
        print(sentence)


def _pair(text: str) -> tuple[float, float]:
    try:
        vm_pu, points = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("give two numbers with a comma between them, as 0.002,2") from None
    return vm_pu, points
