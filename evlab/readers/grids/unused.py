"""pandapower's columns that would change a flow or a limit, and that the model has no place for."""

from collections.abc import Callable

import pandas as pd

from evlab.readers.grids.draft import Draft, flags, labels, refuse

_CONSTANT_POWER = "only constant-power loads can be modelled. Set {} to 0."
_FIXED_VALUES = "{} cannot be modelled. Set it to false and give fixed values."
_SHARES = "slack_weight is not used, since units share the load by their maximum power"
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
    ("ext_grid", "va_degree"): "The angles between external grids (va_degree) are not held",
    ("load", "controllable"): "Controllable loads follow the load profile like any other, whatever their limits",
    ("storage", "controllable"): "Controllable storage is not dispatched, so its limits are not used",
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
