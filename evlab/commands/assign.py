"""`evlab assign`: write each student's own copy of an assignment."""

import argparse
import getpass
import os
import secrets
import sys
from pathlib import Path

from evlab.commands._shared import folder
from evlab.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_class_arguments(parser)
    parser.add_argument("--out", metavar="DIR", type=folder, required=True, help="the folder for the copies")


def add_class_arguments(parser: argparse.ArgumentParser) -> None:
    """What `assign` and `mark` must both be told."""
    parser.add_argument("assignment", metavar="ASSIGNMENT", help="a bundled one, such as forecast, or a .py file")
    parser.add_argument("students", metavar="CLASS", type=Path, help="a table with the columns id and name")
    parser.add_argument("--secret", metavar="FILE", type=Path, help="`assign` makes it if missing (default: ask)")


def secret_of(args: argparse.Namespace) -> str:
    """From the file, the keyboard or a pipe; never from the environment, which other programs can read."""
    from evlab.readers.coursework import checked_secret
    from evlab.readers.tables import read_text

    if args.secret:
        return checked_secret(read_text(args.secret, 0.01), str(args.secret))
    return checked_secret(getpass.getpass("Secret: ") if sys.stdin.isatty() else sys.stdin.readline(), "--secret")


def run(args: argparse.Namespace) -> int:
    import nbformat

    from evlab.marking.assignment import Assignment
    from evlab.readers.coursework import read_assignment, read_class
    from evlab.writers.atomic import write_files
    from evlab.writers.secret import write_secret

    assignment, students = Assignment(*read_assignment(args.assignment)), read_class(args.students)
    if args.secret and args.secret.resolve().is_relative_to(args.out.resolve()):
        raise InputError(f"{args.secret}: is in the folder that you will hand out. Keep the secret elsewhere.")
    if args.secret and not os.path.lexists(args.secret):
        write_secret(args.secret, secrets.token_hex(20))
        print(f"Made a new secret, {args.secret}. Keep it to yourself, and keep it safe: marking needs it.")
    secret = secret_of(args)
    copies = {f"{assignment.name}_{each}.ipynb": nbformat.writes(assignment.copy(each, secret)) for each in students}
    for name, text in copies.items():
        if (args.out / name).is_file() and (args.out / name).read_text("utf-8", "replace") != text:
            raise InputError(f"{args.out / name}: has been edited, or came from another secret. Choose another folder.")
    write_files(args.out, copies)
    print(f"Wrote {len(copies)} copies of {assignment.name} to {args.out}. Give each student only their own.")
    return 0
