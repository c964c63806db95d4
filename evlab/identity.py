"""What makes two runs the same, so that one may carry on from the other."""

import hashlib
from dataclasses import fields, is_dataclass
from inspect import isroutine
from typing import Any

import numpy as np
import pandas as pd

from evlab.grid import Grid
from evlab.powerflow.elimination import plan_for
from evlab.study import Study, lean

# How many fields each class had when format 1 was fixed. A later field counts only where it differs from its default,
# so a folder that was saved before the field existed can be resumed by any study that does not use it.
_FORMAT_1 = {
    "Study": 16,
    "Grid": 21,
    "Aggregator": 5,
    "Forecast": 3,
    "WindFarm": 3,
    "Allowance": 3,
    "Margins": 2,
    "Uncertainty": 4,
    "Units": 10,
    "Generation": 9,
    "UnitPlan": 3,
}


def identity(study: Study, **settings: Any) -> dict[str, str]:
    """A short hash of each part of the study, and of each setting of the run."""
    parts = _counted(lean(study)) | settings
    parts.pop("saturation", None)
    if study.saturation:  # format 1 had none, so it is the default that needs a mark
        parts["saturation"] = True
    return {name: hashlib.sha256(repr(_plain(part)).encode()).hexdigest()[:16] for name, part in parts.items()}


def _counted(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that go into its hash."""
    parts = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Grid):
        parts["plan"] = plan_for(value)  # as format 1 held it
        parts["percent_per_mva"] = None  # it says what `percent_per_pu` does
        del parts["elements"]  # and the sums at each bus nearly what this does
        if len(set(value.circuit.unit_bus)) == len(value.circuit.unit_bus):
            parts["slack_weight"] = None  # the circuit's shares say the same
    for field in fields(value)[_FORMAT_1.get(type(value).__name__, len(parts)) :]:
        part = parts.get(field.name, field.default)
        blank = isinstance(part, np.ndarray) and part.dtype.kind == "f" and np.isnan(part).all()
        never = field.default is False and not np.any(part)
        if field.name[0] == "_" or blank or never or _plain(part) == _plain(field.default):
            parts.pop(field.name, None)
    return {field.name: parts[field.name] for field in fields(value) if field.name in parts}


def _plain(value: Any) -> Any:
    """Nested lists of text. Arrays are taken in single precision, so that another CPU gets the same."""
    if is_dataclass(value):
        parts = list(_counted(value).items())
        first = _FORMAT_1.get(type(value).__name__, len(parts))
        return _plain([part for _, part in parts[:first]] + parts[first:])
    if isinstance(value, np.ndarray | pd.Index) and value.dtype.kind not in "OU":
        return hashlib.sha256((np.asarray(value).astype(np.complex64).round(9) + 0).tobytes()).hexdigest()
    if isinstance(value, dict):
        return _plain(list(value.items()))
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return value.__qualname__ if isroutine(value) else repr(value).removesuffix(".0")
