"""What the commands have in common."""

import argparse
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evlab.errors import WARNING, InputError, split_notes
from evlab.workers import MAX_WORKERS

if TYPE_CHECKING:
    from evlab.result import Result
    from evlab.study import Study

_QUIET_S = 1.0  # work that is over sooner shows no progress
_REPEAT_S = 15.0  # how often a log is told that a long step is still running


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """The study, the result folder, and the settings that replace the study's own."""
    parser.add_argument("study", metavar="STUDY", help='a study file or its folder, or "paper" for the bundled study')
    parser.add_argument("--out", metavar="DIR", type=folder, required=True, help="the result folder")
    parser.add_argument("--weights", metavar="V,L,D", type=_weights, help="of voltage, losses and deviation, as 1,0,0")
    parser.add_argument("--seed", metavar="N", type=int, help="the seed of the sampled fleets")
    parser.add_argument(
        "--commitment", metavar="HOW", help="all_on, in_advance, joint or a table's file, for a study with [generation]"
    )


def add_run_arguments(parser: argparse.ArgumentParser, resume: str) -> None:
    """Where a long run's work is done, and `--resume` with this help."""
    add = parser.add_argument
    add("--resume", action="store_true", help=resume)
    add("--workers", metavar="N", type=whole(1, MAX_WORKERS), help="local processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead, as tcp://127.0.0.1:8786")


@contextmanager
def offering_resume(out: Path, kind: str) -> Iterator[None]:
    """If a long run stops, say that its finished work is kept."""
    from evlab.writers.journal import ROWS, has_finished_rows

    resumable = has_finished_rows(out, kind)
    try:
        yield
    except (KeyboardInterrupt, InputError, OSError) as error:
        if has_finished_rows(out, kind) and not (resumable and isinstance(error, InputError)):
            print(
                f"The finished {ROWS[kind]} are kept in {out}. To carry on, run again with --resume.", file=sys.stderr
            )
        raise


def whole(low: int, high: int) -> Callable[[str], int]:
    """The type of an option that is a whole number."""

    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text[:30]) <= high):
            raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high:,}")
        return int(text)

    return convert


def folder(text: str) -> Path:
    """An empty name, as from an unset shell variable, must not mean the current folder."""
    if not text.strip():
        raise argparse.ArgumentTypeError("give the name of a folder")
    return Path(text).expanduser()


def refuse_early(args: argparse.Namespace) -> None:
    """Check the result folder and the study file before the numerical libraries load, which takes seconds."""
    from evlab.readers.studies.parsing import read_keys, record_in
    from evlab.writers.atomic import check_writable

    check_writable(args.out)
    if not record_in(args.study):
        read_keys(args.study)


def needs_extra(extra: str, package: str) -> None:
    """Stop with the remedy if a package of an optional extra is not installed."""
    if find_spec(package) is None:
        raise InputError(f'this command needs {package}. Install evlab with its extra, as "evlab[{extra}]".')


def open_study(args: argparse.Namespace) -> "Study":
    """Load the study, once it is known that its result can be written."""
    refuse_early(args)
    from evlab.commands._precompile import compiling_meanwhile

    with compiling_meanwhile():
        from evlab.readers.studies import load_study
        from evlab.writers.result_folder import check_destination

        check_destination(args.out)
        study = load_study(args.study, seed=args.seed, weights=args.weights, commitment=args.commitment)
        check_destination(args.out, study)
        return study


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that names the step in hand. On long work, standard error shows it with the time so far."""
    step, began, done = [first], time.monotonic(), threading.Event()

    def show() -> None:
        shown, shown_s, terminal = "", 0.0, sys.stderr.isatty()
        while not done.wait(_QUIET_S):
            seconds, text = time.monotonic() - began, step[-1]
            if terminal:
                print(f"\r{f'[{seconds:3.0f} s] {text}':<79.79}", end="", file=sys.stderr, flush=True)
            elif text != shown or seconds - shown_s >= _REPEAT_S:
                print(f"[{seconds:3.0f} s] {text}", file=sys.stderr, flush=True)
                shown, shown_s = text, seconds
        if terminal:
            print(f"\r{'':79}\r", end="", file=sys.stderr, flush=True)

    watcher = threading.Thread(target=show, daemon=True)
    watcher.start()
    try:
        yield step.append
    finally:
        done.set()
        watcher.join()


def print_summary(result: "Result", summary: dict[str, Any], out: Path) -> None:
    """Say what was found, in a few lines."""
    print(result)
    own, caused = summary["violations"]["grid"], summary["violations"]["charging"]
    if own and result.coverage["broken"]:
        hint = "" if result.study.waiver else " To waive the grid's own, set waive = true under [security]."
        print(f"Counting each broken limit in each state, charging causes {caused:,} and the grid {own:,}.{hint}")
    if result.energy == "vehicle":
        stays, needs, kwh = (sum(f[key] for f in summary["fleets"]) for key in ("stays_cut", "needs_cut", "unmet_kwh"))
        print(f"Vehicles: {stays:,.0f} stays cut to 24 h; {needs:,.0f} needs cut to fit the stay ({kwh:,.0f} kWh).")
    unsaid = [note for note in summary["notes"] if note.removeprefix(WARNING) not in summary["message"]]
    print(*note_lines(unsaid), f"Report: {out / 'report.html'}", sep="\n")


def note_lines(notes: Iterable[str]) -> list[str]:
    """Notes as a terminal shows them, with those that change the answer first."""
    warnings, others = split_notes(notes)
    return [WARNING + note for note in warnings] + [f"Note: {note}" for note in others]


def _weights(text: str) -> list[float]:
    try:
        voltage, losses, deviation = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("give three numbers with commas between them, as 0.5,0.25,0.25") from None
    return [voltage, losses, deviation]
