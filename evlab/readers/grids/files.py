"""Read pandapower's JSON and Excel files as plain tables.

pandapower's own loaders import whichever module a `_module` key names, build objects from cells, and open a
path found in place of a table. Here a file is only ever data.
"""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from evlab.errors import InputError
from evlab.readers.grids.draft import MAX_ROWS, check_size

MAX_UNZIPPED_BYTES = 200_000_000
_MAX_COLUMNS = 200
_UNUSED = ("res_", "_", "std_types", "dtypes")


def read_json(text: str) -> dict[str, Any]:
    """The net's tables as data frames, beside its settings."""
    content = _parse(text, "the file")
    for _ in range(2):  # some versions wrap the net twice, or hold it as a string
        if isinstance(content, dict) and "_object" in content:
            content = content["_object"]
        if isinstance(content, str):
            content = _parse(content, "the net")
    if not isinstance(content, dict):
        raise InputError("this is not a pandapower network. Save it with pandapower.to_json.")
    return {key: _unwrap(key, value) for key, value in content.items() if not key.startswith(_UNUSED)}


def _parse(text: str, what: str) -> Any:
    try:
        return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 19 else float(digits))
    except json.JSONDecodeError as error:
        why = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except RecursionError:
        why = "nested too deeply"
    raise InputError(f"{what} is not valid JSON ({why}). Save it with pandapower.to_json, without encryption.")


def _unwrap(key: str, value: Any) -> Any:
    if key == "profiles" and isinstance(value, dict) and "_object" not in value:
        return {name: _unwrap(f"{name} profiles", table) for name, table in value.items()}
    if not (isinstance(value, dict) and "_object" in value):
        return value
    body = value["_object"]
    if value.get("_class") != "DataFrame":
        return body
    body = _parse(body, f"the {key} table") if isinstance(body, str) else body
    try:
        if value.get("orient", "split") == "columns":
            check_size(key, max(map(len, body.values()), default=0))
            return pd.DataFrame(body, dtype=object)
        if value.get("is_multiindex") or value.get("is_multicolumn"):  # never an element
            return None
        check_size(key, len(body["data"]))
        if any(len(row) != len(body["columns"]) for row in body["data"]):
            raise ValueError
        return pd.DataFrame(body["data"], body["index"], [str(name) for name in body["columns"]], dtype=object)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"the {key} table is damaged. Save the net again with pandapower.to_json.") from None


def read_excel(path: Path) -> dict[str, Any]:
    """The same from a workbook with a sheet for each table. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_UNZIPPED_BYTES:
                raise InputError(f"it unzips to more than the limit of {MAX_UNZIPPED_BYTES // 10**6} MB. Use JSON.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title.strip().lower(): sheet for sheet in book.worksheets}
            content = {name: _sheet(name, sheet) for name, sheet in sheets.items() if not name.startswith(_UNUSED)}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any of the zip, XML and Excel layers
        raise InputError(f"not a readable workbook ({error}). Save it with pandapower.to_excel.") from None
    for name in ("parameters", "user_pf_options"):
        table = content.get(name, pd.DataFrame())
        if "parameter" in table:  # pandapower 2 lists them down a column
            content[name] = table["parameter"].to_dict()
        else:
            content[name] = table.iloc[0].to_dict() if len(table) else {}
    if "bus" in content and "sn_mva" not in content["parameters"]:
        raise InputError('there is no "parameters" sheet with sn_mva and f_hz. Save it with pandapower.to_excel.')
    profiles = {name.removesuffix("_profiles"): content.pop(name) for name in [*content] if name.endswith("_profiles")}
    return {**content.pop("parameters"), **content, "profiles": profiles}


def _sheet(name: str, sheet: Any) -> pd.DataFrame:
    """The header is the first row with a heading beyond column A. The index is the column that has no heading."""
    sheet.reset_dimensions()
    header: list[str] = []
    found = []
    for number, row in enumerate(sheet.iter_rows(max_col=_MAX_COLUMNS, values_only=True)):
        if row.count(None) == len(row):
            if number > 2 * MAX_ROWS:
                check_size(name, number)
        elif header:
            found.append([cell.strip() or None if isinstance(cell, str) else cell for cell in row[: len(header)]])
            check_size(name, len(found))
        elif width := max(column for column, cell in enumerate(row) if cell is not None):
            header = [str(cell or "").strip() for cell in row[: width + 2]]
            header = header if name.endswith("_profiles") else [heading.lower() for heading in header]
    index = next((at for at, heading in enumerate(header) if not heading and found and found[0][at] is not None), 0)
    kept = [at for at, heading in enumerate(header) if heading and at != index]
    cells = [[row[at] for at in kept] for row in found]
    table = pd.DataFrame(cells, [row[index] for row in found], [header[at] for at in kept], dtype=object)
    if list(table.columns).count("geo") == 1:  # to_excel quotes it a second time
        table["geo"] = [cell.strip('"').replace('\\"', '"') if "{" in cell else None for cell in map(str, table.geo)]
    return table
