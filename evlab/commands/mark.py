"""`evlab mark`: run a folder of submissions, and write the marks and each student's feedback."""

import argparse
import shutil
import sys
from typing import TYPE_CHECKING, Any

from evlab.commands._shared import folder, needs_extra, progress
from evlab.commands.assign import add_class_arguments, secret_of
from evlab.errors import InputError

if TYPE_CHECKING:
    from evlab.marking.marks import Marked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_class_arguments(parser)
    parser.add_argument("submissions", metavar="SUBMISSIONS", type=folder, help="notebooks with an id in each path")
    parser.add_argument("--out", metavar="DIR", type=folder, required=True, help="the folder for marks and feedback")
    parser.add_argument("--timeout", metavar="S", type=int, default=60, help="seconds for a cell (default: 60)")
    parser.add_argument("--workers", metavar="N", type=int, default=2, help="notebooks run at once (default: 2)")
    parser.add_argument("--no-sandbox", action="store_true", help="do not use bubblewrap, even if it is installed")


def run(args: argparse.Namespace) -> int:
    needs_extra("teach", "nbgrader")
    from evlab.marking.assignment import Assignment
    from evlab.marking.kernels import check_sandbox
    from evlab.marking.marks import mark_class
    from evlab.readers.coursework import find_submissions, read_assignment, read_class
    from evlab.writers.atomic import check_writable, write_files

    if min(args.timeout, args.workers) < 1:
        raise InputError("--timeout and --workers must each be 1 or more.")
    assignment, students = Assignment(*read_assignment(args.assignment)), read_class(args.students)
    if args.out.resolve().is_relative_to(args.submissions.resolve()):
        raise InputError(f"{args.out}: is among the submissions. Write the marks elsewhere.")
    found, strays = find_submissions(args.submissions, students, assignment.name)
    if not any(found.values()):
        raise InputError(f"{args.submissions}: no file has a student's id in its name. Name each as ID.ipynb.")
    check_writable(args.out)
    secret = secret_of(args)
    if sandbox := not args.no_sandbox and bool(shutil.which("bwrap")):
        check_sandbox([path for path in (args.secret, args.students, args.submissions, args.out) if path])
        print("Running students' code in a bubblewrap sandbox.", file=sys.stderr)
    else:
        print(
            "Running students' code with NO SANDBOX: it can do all that you can. See docs/marking.md.", file=sys.stderr
        )
    files = {student: paths[0] if paths else None for student, paths in found.items()}
    with progress("drawing each student's numbers") as say:
        marks = mark_class(assignment, files, secret, args.timeout, args.workers, sandbox, say)
    for student, paths in found.items():
        if len(paths) > 1:
            marks[student].notes.append(f"Of {len(paths)} files, {paths[0].name!a} was marked.")
    write_files(args.out, _contents(assignment.name, students, marks))
    print(
        f"Marked {sum(map(bool, found.values()))} submissions from {len(students)} students: {args.out / 'marks.csv'}"
    )
    for path in strays:
        print(f"Not marked, since it has no student's id in its name: {str(path)!a}")
    if not any(marked.own_numbers for marked in marks.values()):
        print("No notebook held its student's numbers. Are the assignment and the secret those that you set?")
        return 1
    return 0


def _contents(title: str, students: dict[str, str], marks: "dict[str, Marked]") -> dict[str, Any]:
    import numpy as np
    import pandas as pd

    files, rows, key = {}, [], []
    for student, marked in marks.items():
        total, out_of = sum(marked.scores), sum(question.points for question in marked.questions)
        row = {"id": student, "name": students[student], "total": total, "out_of": out_of}
        lines = [f"{title}, {student}: {total:g} of {out_of}", *marked.notes, ""]
        for number, (question, score, reply) in enumerate(
            zip(marked.questions, marked.scores, marked.replies, strict=True), 1
        ):
            row[f"q{number}"] = score
            lines.append(f"Question {number} ({question.name}): {score:g} of {question.points}. {reply}")
            right = np.asarray(question.right, float).round(5).tolist()
            key.append([student, number, str(marked.answers.get(question.name, "")), str(right), question.within])
        rows.append(row | {"notes": " ".join(marked.notes)})
        files[f"feedback/{student}.txt"] = "\n".join(lines) + "\n"
    answers = pd.DataFrame(key, columns=["id", "question", "given", "right", "within"])
    return files | {"marks.csv": pd.DataFrame(rows), "answers.csv": answers}
