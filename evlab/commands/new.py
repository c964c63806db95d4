"""`evlab new`: a commented study to edit, on the bundled grid or the user's own."""

import argparse
import filecmp
import os
from functools import cache
from pathlib import Path

from evlab.commands._shared import folder, note_lines, progress
from evlab.errors import InputError
from evlab.readers.bundled import data_dir


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=folder, help="where to write study.toml; nothing is overwritten")
    parser.add_argument(
        "--grid",
        metavar="FILE",
        help="a .m, .json or .xlsx file, or a pandapower network's name (default: a copy of the bundled study)",
    )


def run(args: argparse.Namespace) -> int:
    from evlab.readers.options import SIMBENCH
    from evlab.writers.atomic import check_writable, write_files

    if args.grid and args.grid.startswith(SIMBENCH):
        raise InputError(
            f'{args.grid}: a SimBench grid has its own load, and needs a date. Write its study by hand, with case = "'
            f'{args.grid}" under [grid], start = 2016-12-24 under [time], and an [[aggregator]].'
        )
    study = args.folder / "study.toml"
    if args.grid is None:
        sources = [data_dir() / "paper" / "profiles.csv"]
    else:
        sources = [] if args.grid.isidentifier() else [Path(args.grid).expanduser()]
    check_writable(args.folder)
    _to_copy(sources, study)
    if args.grid is None:
        text, said = _bundled_text(), ["This is the bundled 39-bus study."]
    else:
        text, said = _own_text(sources[0] if sources else args.grid)
    write_files(args.folder, {source.name: source for source in _to_copy(sources, study)} | {study.name: text})
    study_word, out_word = (f'"{path}"' if " " in str(path) else path for path in (study, args.folder / "results"))
    print(f"Wrote {study}.", *said, f"Next: evlab solve {study_word} --out {out_word}", sep="\n")
    return 0


def _to_copy(sources: list[Path], study: Path) -> list[Path]:
    """The files that are not beside the study yet. Anything else in their place is the user's, and stops us."""
    copies = [source for source in sources if source.is_file() and not _same(source, study.with_name(source.name))]
    for target in (study, *(study.with_name(source.name) for source in copies)):
        if os.path.lexists(target):
            raise InputError(f"{target}: exists already, and is never overwritten. Choose another folder.")
    return copies


def _same(source: Path, target: Path) -> bool:
    return target.is_file() and filecmp.cmp(source, target, shallow=False)


def _bundled_text() -> str:
    text = (data_dir() / "paper" / "study.toml").read_text(encoding="utf-8")
    heading = (
        "# A study to edit. Run it with: evlab solve study.toml --out results\n"
        "# It starts as the bundled 39-bus study, whose inputs are calibrated assumptions, not the paper's own.\n"
    )
    return heading + text[text.index("\nformat") :].replace('name = "paper"\n', "")


def _own_text(grid: str | Path) -> tuple[str, list[str]]:
    """The study's text, and what to tell the user about it."""
    with progress("reading the grid") as say:
        from evlab.commands._starter import choose_starter
        from evlab.readers.grids import read_network

        read = cache(lambda separate: read_network(grid, separate_units=separate))
        starter = choose_starter(lambda separate: read(separate)[0], Path(grid).name, say)
    said = note_lines([*read(starter.costs or starter.free)[1], *starter.notes])
    dispatch = "free outputs and set-points" if starter.free else f"{starter.dispatch} dispatch"
    costs = ", at the case's costs" * starter.costs
    said.append(
        f"Load x {starter.scale:g} with {dispatch}{costs}; "
        f"{starter.vehicles:,} vehicles at "
        f"{'each of buses' if len(starter.buses) > 1 else 'bus'} {', '.join(starter.buses)}."
    )
    if starter.free and starter.scale < 1:
        said.append("That is less than the case's own load, to keep waivers few. Raise [load] scale to study more.")
    if starter.waive:
        said.append("This grid breaks some limits with no charging at all, so the study waives them.")
    return starter.text(), said
