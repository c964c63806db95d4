"""The `evlab` command.

Each command is a module of `evlab.commands` with `add_arguments(parser)` and `run(args) -> int`, the exit status.
Only the chosen one is imported, and it imports the heavy libraries inside `run`, so that `--help` is instant.
"""

import argparse
import gc
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from evlab.errors import InputError

COMMANDS = {
    "solve": "find the charging schedule",
    "check": "N-1 check of the forecast, or of a given schedule",
    "host": "the largest fleet that the grid can host, uncontrolled and scheduled",
    "compare": "one table of saved results and schedules, judged on the same study",
    "reproduce": "the paper's figures and table, and a verdict on each of its claims",
    "forecast": "daily forecast and bounds from a charging log",
    "risk": "how often the schedule fails when the forecast is wrong",
    "operate": "run one day hour by hour, as its forecast errors come to light",
    "new": "write a commented study to edit",
    "lessons": "copy the course notebooks into a folder",
    "slides": "make slides from the lessons",
    "assign": "write each student's own copy of an assignment",
    "mark": "run students' notebooks, and write their marks and feedback",
}

_STATUSES = "exit status: 0 done; 1 violations found, no schedule found or not converged; 2 bad input"


def run() -> int:
    """`main`, as a process of its own."""
    # Importing and compiling make millions of objects that live to the end. Sweeping them again and again,
    # and once more on the way out, took a fifth of a cold run.
    gc.set_threshold(100_000, 20, 100)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show must not end a run
            stream.reconfigure(errors="backslashreplace")
    try:
        with _stopping_cleanly():
            args = _parser(words[0] if words else None).parse_args(words)
            status = args.run_command(args)
            sys.stdout.flush()
            return status
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:  # as in `evlab ... | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.", 2)
    except MemoryError:
        return _fail("out of memory. Use fewer vehicles, or list fewer outages.", 2)
    except KeyboardInterrupt:
        return _fail("interrupted.", 130)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evlab", description="N-1 secure charging of electric vehicles.", epilog=_STATUSES
    )
    if chosen not in COMMANDS:
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"evlab {version('evlab')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=_STATUSES, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"evlab.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat a polite kill like Ctrl-C, so that half-written files are cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _fail(message: str, status: int) -> int:
    print(f"evlab: {message}", file=sys.stderr)
    return status
