"""Open the study that a result folder has recorded. It is only ever data: nothing in it is run or imported.

The archive has `study.json`, and a .npy file for each array. In the JSON, a list is a tuple, and an object is an
array, a date, a table, the net, or one of `KINDS` with the fields that it is built from.
"""

import datetime
import json
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab import fleet, generators, horizon, study
from evlab.errors import WARNING, InputError
from evlab.grid import Grid
from evlab.model.renewables import Curtailable
from evlab.model.storage import Storage
from evlab.readers.grids.canonical import empty_net
from evlab.study import Study, check_lengths

MAX_RECORD_BYTES = 200_000_000  # unpacked
EXTRA_NOTE = (
    "The problem had further constraints or terms from a function in Python. The result folder does not hold them."
)
KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Study, study.Aggregator, study.WindFarm, study.Profile, study.Allowance, study.Margins, study.UnitPlan),
        *(study.Uncertainty, study.ErrorHistory, fleet.Fleet, fleet.Forecast, fleet.Battery, horizon.Horizon),
        *(horizon.ClockChange, generators.Generation, generators.Units, Curtailable, Storage),
    )
}

_WITHOUT_EXTRA = f"{WARNING}The result that recorded this study had further constraints or terms, which are left out."
_DAMAGE = (OSError, EOFError, ValueError, TypeError, LookupError, AttributeError, RuntimeError, MemoryError, zlib.error)


def read_record(path: Path) -> Study:
    """The study as it was solved. Its `plan` has what the units, farms and batteries did."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_RECORD_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_RECORD_BYTES // 10**6} MB")
            found = _value(json.loads(archive.read("study.json")), archive)
        check_lengths(found)
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is damaged, or from a later evlab ({str(error)[:100]}). Give the study's own file, or upgrade."
        ) from None
    return found


def unsolved(solved: Study) -> Study:
    """Without what its solve decided."""
    decides = solved.generation is not None or solved.resources or solved.discharges
    notes = tuple(_WITHOUT_EXTRA if note == EXTRA_NOTE else note for note in solved.notes)
    return replace(solved, notes=notes, **({"plan": None, "baseline": None} if decides else {}))  # type: ignore[arg-type]


def _value(saved: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(saved, list):
        return tuple(_value(each, archive) for each in saved)
    if not isinstance(saved, dict):
        return saved
    kind = saved.pop("kind")
    if kind == "array":
        with archive.open(saved["file"]) as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    if kind == "date":
        return datetime.date.fromisoformat(saved["day"])
    if kind == "table":
        return pd.DataFrame(saved["columns"], saved["index"], dtype=object).astype(saved["types"])
    parts = {name: _value(part, archive) for name, part in saved.items()}
    if kind == "net":
        (net := empty_net()).update(parts)
        return net
    return Study(**parts, grid=Grid.from_net(parts["net"])) if kind == "Study" else KINDS[kind](**parts)
