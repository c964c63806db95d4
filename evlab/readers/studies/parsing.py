"""Read a study file's keys, and say in one sentence what is wrong with them."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from evlab.errors import InputError, errors_at
from evlab.readers.bundled import data_dir
from evlab.readers.studies.keys import StudyKeys
from evlab.readers.text import decode, read_bytes

MAX_STUDY_BYTES = 1_000_000
RECORD = "recorded_study.zip"  # in a result folder

_REPEATED = ("wind", "solar", "storage", "zone", "aggregator", "class")  # tables in double brackets
_RULES = {
    "greater_than": "must be above {gt:,}",
    "greater_than_equal": "must be at least {ge:,}",
    "less_than": "must be below {lt:,}",
    "less_than_equal": "must be at most {le:,}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes or a decimal point",
    "date_type": "must be a date, as 2020-07-15",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "must be printable text",
    "literal_error": "must be {expected}",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table of keys and values",
    "model_type": "must be a table of keys and values",
    "too_short": "must have at least {min_length} entry",
    "too_long": "must have at most {max_length} entries",
}


def read_keys(path_or_name: str | Path) -> tuple[Path, dict[str, Any], StudyKeys, list[str]]:
    """A study file's path, its tables, its checked keys and any note on it.

    Nothing here imports pandas or pandapower, so the commands call it first and refuse a bad file at once.
    """
    path = _locate(path_or_name)
    tables, notes = read_toml(path)
    with errors_at(str(path)):
        keys = check_keys(tables)
        keys.fleet.model()
        for place, name in keys.files():
            if not os.path.exists(file := file_beside(path.parent, name)):
                raise InputError(f"{place}: {file}: there is no such file. Give its path from the study's folder.")
    return path, tables, keys, notes


def record_in(path_or_name: str | Path) -> Path | None:
    """The study that a result folder has recorded, if this names one. A folder's own study.toml comes first."""
    path = Path(path_or_name).expanduser()
    if os.path.isfile(path / "study.toml") or _bundled(path_or_name):
        return None
    return next((each for each in (path / RECORD, path) if each.name == RECORD and os.path.isfile(each)), None)


def _bundled(name: str | Path) -> Path | None:
    studies = {each.parent.name: each for each in data_dir().glob("*/study.toml")}
    return studies.get(name) if isinstance(name, str) and not os.path.isfile(name) else None


def _locate(path_or_name: str | Path) -> Path:
    path = Path(path_or_name).expanduser()
    try:
        if bundled := _bundled(path_or_name):
            return bundled
        path = path / "study.toml" if path.is_dir() else path
        if path.is_file():
            return path
        if path.name == "study.toml" and path.with_name("summary.json").is_file():
            raise InputError(f"{path.parent}: this result did not record its study. Give the study's own file.")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    raise InputError(f'{path}: there is no such study. Give a .toml file, or "paper" for the bundled study.')


def file_beside(folder: Path, name: str) -> Path:
    """Paths are relative to the study, and may be written with either kind of slash."""
    return folder / Path(name.replace("\\", "/"))


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The tables of a study file, as yet unchecked, and a note if its encoding had to be guessed."""
    if path.stat().st_size > MAX_STUDY_BYTES:
        raise InputError(f"{path}: is larger than the {MAX_STUDY_BYTES:,} bytes allowed for a study. Is it a study?")
    text, guess = decode(read_bytes(path), path)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f" The line reads: {line[:80]!r}." if line else ""
        raise InputError(f"{path}: is not valid TOML: {error}.{shown} {_syntax_hint(line)}") from None
    if not guess or repr(tables).isascii():  # a comment may be in any encoding
        return tables, []
    if "\ufffd" in repr(tables):
        raise InputError(f"{path}: a name in it holds a damaged character. Type it again, and save the file as UTF-8.")
    if guess == "utf-8":
        return tables, []
    return tables, [f"{path.name} is not UTF-8 and was read as {guess}. If a name looks wrong, save it as UTF-8."]


def check_keys(tables: dict[str, Any]) -> StudyKeys:
    """Check every key and value. The first fault is raised, a misspelt key before the gap that it leaves."""
    if isinstance(tables.get("format"), int) and tables["format"] > 1:
        raise InputError(f"is in format {tables['format']}, and this evlab reads format 1. Upgrade evlab.")
    try:
        return StudyKeys.model_validate(tables)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(_explain(first, tables)) from None


def _syntax_hint(line: str) -> str:
    code = line.split("#")[0]
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", code):
        return 'Use straight quotes ("), not curly ones.'
    if re.search(r"[^\S \t]|[\u200b\ufeff\u2212]", code):
        return "It holds an unusual space or minus sign: type the line again."
    if "\\" in code:
        return "Write paths with forward slashes, or put them in single quotes."
    if re.search(r"=\s*-?\d+,\d", code):
        return "Write numbers with a decimal point and no thousands separator."
    return 'Write each setting once, as key = 1.5, key = "text" or key = true.'


def _explain(error: ErrorDetails, tables: dict[str, Any]) -> str:
    place, kind, value = error["loc"], error["type"], error["input"]
    if kind == "extra_forbidden":
        where = f" in {_place(place[:-1], tables)}" if place[:-1] else ""
        return f'unknown key "{place[-1]}"{where}. {_suggest(str(place[-1]), place[:-1])}'
    if kind == "missing":
        if len(place) == 1:
            return f"has no {_place(place, tables)} section. Add one; `evlab new DIR` writes an example."
        return f'{_place(place[:-1], tables)} has no "{place[-1]}". Add it.'
    name = _place(place, tables)
    if kind == "value_error":
        return f"{name} {error['ctx']['error']}".strip()
    if kind == "list_type" and isinstance(value, dict) and place[-1] in _REPEATED:
        return f"write [[{'.'.join(map(str, place))}]] with double brackets, once for each."
    if value != value:
        kind = "finite_number"
    bounds = {key: int(v) if isinstance(v, float) and v.is_integer() else v for key, v in error.get("ctx", {}).items()}
    rule = _RULES[kind].format(**bounds) if kind in _RULES else error["msg"].replace("Input should", "must")
    found = f"has {len(value)}" if kind in ("too_short", "too_long") else f"is {_shown(value)}"
    return f"{name} {rule}, but {found}."


def _shown(value: Any) -> str:
    return (repr(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False))[:60]


def _place(place: tuple[int | str, ...], tables: Any) -> str:
    """("aggregator", 1, "bus") reads as `[[aggregator]] "EV2" bus`."""
    words = []
    for depth, step in enumerate(place):
        if isinstance(step, int):
            tables = tables[step] if isinstance(tables, list) else None
            name = tables.get("name") if isinstance(tables, dict) and place[-1] != "name" else None
            words.append(f'"{name}"' if isinstance(name, str) else f"(number {step + 1})")
            continue
        if step == "values" and isinstance(tables, dict) and step not in tables:
            step = "profile"
        tables = tables.get(step) if isinstance(tables, dict) else None
        words.append(_heading((step,)) if depth == 0 and (step,) in dict(_sections()) else step)
    return " ".join(words)


def _sections(
    model: type[BaseModel] = StudyKeys, at: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Every table of a study, with its keys."""
    yield at, [field.alias or key for key, field in model.model_fields.items()]
    for key, field in model.model_fields.items():
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from _sections(inner, (*at, field.alias or key))


def _heading(at: tuple[str, ...]) -> str:
    name = ".".join(at)
    return f"[[{name}]]" if at[-1] in _REPEATED else f"[{name}]"


def _suggest(key: str, place: tuple[int | str, ...]) -> str:
    sections = dict(_sections())
    known = sections[tuple(step for step in place if isinstance(step, str))]
    nearest = difflib.get_close_matches(key.lower(), known, 1, cutoff=0)[0]
    homes = [f"in {_heading(at)}" if at else "at the top, before any section" for at in sections if key in sections[at]]
    if homes:
        return f'It belongs {" or ".join(homes)}. The nearest key here is "{nearest}".'
    if difflib.get_close_matches(key.lower(), known):
        return f'Did you mean "{nearest}"?'
    return f'The nearest is "{nearest}"; the keys here are {", ".join(sorted(known))}.'
