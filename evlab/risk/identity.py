"""What makes two runs the same, so that one may carry on from the other."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.risk.rows import lean
from evlab.study import Study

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
}


def identity(study: Study, **settings: Any) -> dict[str, str]:
    """A short hash of each part of the study, and of each setting of the run."""
    parts = _counted(lean(study)) | settings
    return {name: hashlib.sha256(repr(_plain(part)).encode()).hexdigest()[:16] for name, part in parts.items()}


def _counted(value: Any) -> dict[str, Any]:
    later = fields(value)[_FORMAT_1.get(type(value).__name__, len(fields(value))) :]
    unused = [field.name for field in later if _plain(getattr(value, field.name)) == _plain(field.default)]
    return {field.name: getattr(value, field.name) for field in fields(value) if field.name not in unused}


def _plain(value: Any) -> Any:
    """Nested lists of text. Arrays are taken in single precision, so that another CPU gets the same."""
    if is_dataclass(value):
        parts = list(_counted(value).items())
        first = _FORMAT_1.get(type(value).__name__, len(parts))
        return _plain([part for _, part in parts[:first]] + parts[first:])
    if isinstance(value, np.ndarray | pd.Index):
        return hashlib.sha256((np.asarray(value).astype(np.complex64).round(9) + 0).tobytes()).hexdigest()
    if isinstance(value, dict):
        return _plain(list(value.items()))
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return repr(value).removesuffix(".0")
