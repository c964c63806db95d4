"""Record a study in its result folder, as it was solved: with every file read, and any change made in Python.

`evlab.readers.studies.record` opens it, and describes the format.
"""

import datetime
import json
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from evlab.readers.studies.record import KINDS, MAX_RECORD_BYTES
from evlab.solvers.optimise import without_solver_notes
from evlab.study import Study

_TABLES = ("bus", "line", "trafo", "gen", "load", "sgen", "storage", "shunt")
_OF_THE_NET = ("name", "f_hz", "sn_mva", *_TABLES, "trafo_characteristic_table", "shunt_characteristic_table")
_DERIVED = ("grid", "_pair")  # from the net


def write_record(study: Study, path: Path) -> list[str]:
    """Write the archive, or else return a note that says why the study cannot be recorded."""
    arrays: dict[str, np.ndarray] = {}
    try:
        text = json.dumps(_plain(without_solver_notes(study), "study", arrays), indent=1)
    except TypeError as error:
        return [f"The study is not recorded in this folder: {error}."]
    if len(text) + sum(1000 + each.nbytes for each in arrays.values()) > MAX_RECORD_BYTES:
        return [f"The study is not recorded in this folder, as it would take over {MAX_RECORD_BYTES // 10**6} MB."]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("study.json", text)
        for name, array in arrays.items():
            with archive.open(name, "w") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)
    return []


def _plain(value: Any, place: str, arrays: dict[str, np.ndarray]) -> Any:
    """What JSON can hold. Arrays are set aside under the names of their places."""

    def named(kind: str, parts: dict[str, Any]) -> dict[str, Any]:
        return {"kind": kind} | {name: _plain(part, f"{place}/{name}", arrays) for name, part in parts.items()}

    if KINDS.get(kind := type(value).__name__) is type(value):
        names = [each.name for each in fields(value)] if is_dataclass(value) else value._fields
        return named(kind, {name: getattr(value, name) for name in names if name not in _DERIVED})
    if isinstance(value, pandapowerNet):
        return named("net", {name: value[name] for name in _OF_THE_NET if name in value})
    if isinstance(value, pd.DataFrame):
        cells = value.astype(object).where(value.notna(), None)
        columns = {name: _plain(cells[name].tolist(), place, arrays) for name in cells}
        types = value.dtypes.astype(str).to_dict()
        return {"kind": "table", "index": value.index.tolist(), "types": types, "columns": columns}
    if isinstance(value, np.ndarray | pd.Series | pd.Index) and value.dtype != object:
        arrays[f"{place}.npy"] = np.asarray(value)
        return {"kind": "array", "file": f"{place}.npy"}
    if isinstance(value, list | tuple):
        return [_plain(each, f"{place}/{at}", arrays) for at, each in enumerate(value)]
    if isinstance(value, datetime.date):
        return {"kind": "date", "day": value.isoformat()}
    if value is None or isinstance(value, str | int | float | np.number | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    raise TypeError(f"{place.replace('/', '.')} is a {kind}, which evlab cannot save")
