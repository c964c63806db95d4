"""`evlab reproduce`: the paper's figures, its Table 1 and a verdict on each of its claims."""

import argparse
from pathlib import Path

from evlab.commands._shared import folder, progress, refuse_early
from evlab.readers.bundled import data_dir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", nargs="?", default="paper", help="default: the bundled study")
    parser.add_argument("--out", metavar="DIR", type=folder, required=True, help="the folder to write")
    parser.add_argument("--seed", metavar="N", type=int, help="the seed of the sampled fleets")
    parser.add_argument("--repeats", metavar="N", type=int, default=3, help="a timing is the best of N (default: 3)")


def run(args: argparse.Namespace) -> int:
    refuse_early(args)
    with progress("reading the study") as say:
        from evlab.readers.studies import load_study
        from evlab.reproduction import run_case_study
        from evlab.reproduction.report import tally, write_reproduction

        runs = run_case_study(load_study(args.study, seed=args.seed), args.repeats, say)
        say("testing the claims and drawing the figures")
        claims = write_reproduction(runs, args.out, bundled=_is_bundled(args.study))
    print(f"{tally(claims)}\nThe paper's inputs are unavailable, so its exact numbers are not reproduced.")
    if len(failed := claims[claims.verdict == "does not hold"]):
        print("These do not hold:", *(f"  {row.section:<4}{row.paper_says}" for row in failed.itertuples()), sep="\n")
    print(f"Report: {args.out / 'index.html'}")
    return 0


def _is_bundled(study: str) -> bool:
    path = Path(study).expanduser()
    return (study == "paper" and not path.is_file()) or path.resolve().is_relative_to((data_dir() / "paper").resolve())
