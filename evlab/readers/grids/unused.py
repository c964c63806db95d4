"""pandapower's columns that would change a flow or a limit, and that the model has no place for."""

import re
from collections.abc import Callable

import pandas as pd

from evlab.errors import WARNING
from evlab.readers.grids.columns import COLUMNS
from evlab.readers.grids.draft import Draft, as_text, flags, labels, refuse

_CONSTANT_POWER = "only constant-power loads can be modelled. Set {} to 0."
_FIXED_VALUES = "{} cannot be modelled. Set it to false and give fixed values."
_SHARES = f"{WARNING}slack_weight is not used, since units share the load by their maximum power"
_TEMPERATURE = "Temperatures are not modelled, so the resistance and the rating stay as given"

REFUSED = {
    **{
        ("load", f"const_{law}{part}_percent"): _CONSTANT_POWER
        for law in "zi"
        for part in ("", "_p", "_q")  # pandapower 2 has one column for both
    },
    ("gen", "reactive_capability_curve"): _FIXED_VALUES,
    ("trafo", "tap_dependent_impedance"): _FIXED_VALUES,
    ("trafo3w", "tap_dependent_impedance"): _FIXED_VALUES,
}
NOTED = {
    ("gen", "slack_weight"): _SHARES,
    ("ext_grid", "slack_weight"): _SHARES,
    ("xward", "slack_weight"): _SHARES,
    ("ext_grid", "va_degree"): f"{WARNING}The angles between external grids (va_degree) are not held",
    ("load", "controllable"): f"{WARNING}Controllable loads follow the load profile, whatever their limits",
    ("sgen", "reactive_capability_curve"): "A static generator's reactive capability curve is not used",
    ("line", "temperature_degree_celsius"): _TEMPERATURE,
    ("line", "max_temperature_degree_celsius"): _TEMPERATURE,
    ("line", "tdpf"): _TEMPERATURE,
}
# The value that asks for nothing, where that is not just 0.
_NEUTRAL: dict[tuple[str, str], Callable[[pd.DataFrame], object]] = {
    ("gen", "slack_weight"): lambda table: table.get("max_p_mw"),
    ("ext_grid", "slack_weight"): lambda _: 1,
    ("line", "temperature_degree_celsius"): lambda _: 20,
    ("ext_grid", "va_degree"): lambda table: table.va_degree.iloc[0],
}
# Other columns of a unit or its cost that pandapower or evlab knows: flags, and data for short circuits.
_KNOWN = re.compile(
    r"in_service|controllable|slack_weight|va_degree|\w*capability\w*|curve_style|sn_mva|vn_kv|xdss_pu|rdss_ohm|cos_phi"
    r"|power_station_trafo|pg_percent|current_source|k|rx|generator_type|lrc_pu|max_ik_ka|kappa|s_sc_m.._mva|rx_m.."
    r"|r0x0_m..|x0x_m..|et|element|c[pq][012]_eur\w*|points|power_type"
    r"|voltLvl|subnet|phys_type|profile"
)
_SCHEDULING = re.compile(r"ramp|start|stop|shut|reserve|must|cost|eur|usd|(?<![a-z])(up|down)", re.IGNORECASE)


def note_other_columns(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    """Name the columns that somebody added to a table of units or costs, such as ramps and minimum times."""
    others = [str(name) for name in table if name not in COLUMNS.get(kind, ()) and not _KNOWN.fullmatch(str(name))]
    filled = [name for name in others if any(as_text(cell) not in (None, "0", "False") for cell in table.get(name, ()))]
    warn = draft.separate_units and any(map(_SCHEDULING.search, filled))
    draft.note(f"These columns of the {kind} table are not used", filled, warn, most=20)


def report_unused(draft: Draft, kind: str, table: pd.DataFrame) -> None:
    """Refuse, or name in a note, the rows that set one of these columns."""
    for column in table.columns if len(table) else ():
        if why := REFUSED.get((kind, column)):
            refuse(kind, table[_values(kind, table, column) != 0], why.format(column))
        elif what := NOTED.get((kind, column)):
            values, neutral = _values(kind, table, column), _NEUTRAL.get((kind, column), lambda _: 0)(table)
            blank = (values == 0) & (column != "va_degree")
            draft.note(what, labels(kind, table[~blank & (values != pd.to_numeric(neutral, errors="coerce"))]))


def _values(kind: str, table: pd.DataFrame, column: str) -> pd.Series:
    if column.endswith(("_percent", "_weight", "_degree", "_celsius")):
        return pd.to_numeric(table[column], errors="coerce").fillna(0)
    return pd.Series(flags(kind, table, column, False), table.index)
