"""Read a grid: a pandapower or SimBench network by name, or a MATPOWER, JSON or Excel file."""

import difflib
import inspect
import random
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandapower.networks
from pandapower import pandapowerNet

from evlab.errors import InputError, errors_at
from evlab.powerflow.compiling import guard_cache
from evlab.readers.grids.canonical import canonical_net, empty_net
from evlab.readers.grids.files import read_excel, read_json
from evlab.readers.grids.intake import take_tables
from evlab.readers.grids.matpower import read_matpower
from evlab.readers.grids.simbench import simbench_net
from evlab.readers.options import SIMBENCH
from evlab.readers.tables import read_text

_MAX_FILE_BYTES = 50_000_000
_SUFFIXES = (".m", ".json", ".xlsx")
_FORMATS = "Use a MATPOWER .m file, or a .json or .xlsx file saved by pandapower."
_SAVE = "and save the net with pandapower.to_json"
_CONVERSIONS = {
    ".raw": "For a PSS/E case, run psse2mpc('grid.raw', 'grid.m') in MATPOWER.",
    ".rawx .sav": "For a PSS/E case, save it as .raw in PSS/E, then run psse2mpc('grid.raw', 'grid.m') in MATPOWER.",
    ".mat": "For a MATPOWER case, run savecase('grid.m', loadcase('grid.mat')) in MATPOWER.",
    ".cdf .cf": "For the IEEE Common Data Format, run cdf2mpc('grid.cdf', 'grid.m') in MATPOWER.",
    ".nc .h5 .hdf5": "For a PyPSA network, call its export_to_csv_folder, convert that folder to MATPOWER with powerio "
    "(a separate program), and check the loads and ratings.",
    ".aux .epc .pwb": "For a PowerWorld or PSLF case, save it there as PSS/E .raw, then run psse2mpc in MATPOWER.",
    ".xml .zip": f"For CGMES, read it with pandapower.converter.cim.cim2pp.from_cim.from_cim {_SAVE}.",
    ".uct .ucte": f"For UCTE, read it with pandapower.converter.ucte.from_ucte {_SAVE}.",
    ".dss": f"For OpenDSS, read it with pandapower.converter.opendss.from_opendss {_SAVE}.",
    ".xiidm": f"For PowSyBl, read it with pandapower.converter.pypowsybl.from_pypowsybl.from_pypowsybl {_SAVE}.",
    ".pfd": f"For PowerFactory, read the project with pandapower.converter.powerfactory.from_pfd {_SAVE}.",
    ".db .sqlite": f"For pandapower's database, read it with pandapower.from_sqlite {_SAVE}.",
    ".xls .ods": "For pandapower's workbook, save it as .xlsx.",
}


def read_network(
    source: str | Path, *, separate_units: bool = False, wind_buses: Collection[str] = (), dated: bool = False
) -> tuple[pandapowerNet, list[str]]:
    """The grid in the form that `Grid.from_net` takes, and notes on what was assumed or changed.

    `source` is a name in `pandapower.networks`, "simbench:CODE", or the path of a .m, .json or .xlsx file.
    The net is one connected piece made of bus, line, trafo, gen, load, sgen and shunt rows, all in service,
    with a row for each circuit, at most one unit on a bus, unique bus names and every limit filled in.
    With `separate_units`, the units on a bus keep a row each, and their costs are kept for `unit_costs`.
    The notes say nothing of the units at `wind_buses`, which the caller is going to replace.
    If the caller's days are `dated` and the case has profiles, the net keeps those, and its stores as batteries.
    """
    guard_cache()  # for pandapower's compiled functions, which whoever takes the net will call
    if (code := str(source).removeprefix(SIMBENCH)) != str(source):
        with errors_at(str(source)):
            draft = take_tables(simbench_net(code), separate_units, wind_buses, dated)
            return canonical_net(draft, code), draft.notes
    path = Path(source)
    by_name = not path.suffix and str(source) == path.name
    if not by_name:
        _check_file(path)
    builder = _builder(path.name) if by_name else None
    text = read_text(path) if path.suffix.lower() in (".m", ".json") else ""
    with errors_at(str(source)):
        if path.suffix.lower() == ".m":
            draft = read_matpower(text, separate_units, wind_buses)
        else:
            draft = take_tables(_build(builder) if builder else _read(path, text), separate_units, wind_buses, dated)
        return canonical_net(draft, path.stem), draft.notes


def _builder(name: str) -> Callable[..., pandapowerNet]:
    builders = {
        key: function
        for key, function in vars(pandapower.networks).items()
        if inspect.isfunction(function)
        and function.__module__.startswith("pandapower.networks.")
        and not key.startswith("_")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
    if name in builders:
        return builders[name]
    lowered = {key.lower(): key for key in builders}
    nearest = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.5)
    hint = f'Did you mean "{lowered[nearest[0]]}"?' if nearest else 'Try "case39".'
    raise InputError(f'"{name}" is not a pandapower network. {hint} A file must end in .m, .json or .xlsx.')


def _build(builder: Callable[..., pandapowerNet]) -> pandapowerNet:
    if builder.__module__.endswith(".power_system_test_cases"):  # pandapower's own files: skip its slow upgrade
        return builder(convert=False, empty_dict_like_object=empty_net())
    state = random.getstate()
    random.seed(0)  # some of the Kerber networks draw their cable types at random
    try:
        return builder()
    finally:
        random.setstate(state)


def _check_file(path: Path) -> None:
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        trusted = f"If you trust it, read it with pandapower.from_pickle {_SAVE}."
        raise InputError(f"{path}: a pickle can run code, so it is never opened. {_FORMATS} {trusted}")
    if path.suffix.lower() not in _SUFFIXES:
        how = [advice for suffixes, advice in _CONVERSIONS.items() if path.suffix.lower() in suffixes.split()]
        raise InputError(" ".join([f"{path}: this kind of file is not read as a grid.", _FORMATS, *how]))
    try:
        size = path.stat().st_size if path.is_file() else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if size is None:
        raise InputError(f"{path}: there is no such file. Check the path.")
    if size > _MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MAX_FILE_BYTES // 10**6} MB. Use a reduced grid.")


def _read(path: Path, text: str) -> dict[str, Any]:
    return read_json(text) if path.suffix.lower() == ".json" else read_excel(path)
