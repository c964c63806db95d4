"""Notes on what a case says of its units and static generators, where the model treats them otherwise."""

import re

import pandas as pd

from evlab.readers.grids.draft import Draft

_SOLAR_OR_WIND = re.compile(
    r"(?<![a-z])(solar|photovolt|wind(farm|park|power|turbine|energ|kraft)|(wind|r?t?pv|csp|w[1-4pst]|wka|wtg)(?![a-z]))"
)


def note_units(draft: Draft) -> None:
    gen = draft["gen"]
    draft.note_units(
        "Solar and wind units, by their type or name, can give their maximum power in every hour, at night too. "
        "A [[wind]] table gives a bus an hourly profile instead",
        gen[_solar_or_wind(gen) & ~(gen.max_p_mw <= 0) & gen.controllable],
        warn=True,
    )
    held = gen[_solar_or_wind(gen) & ~gen.controllable & (gen.p_mw > 0)]
    draft.note_units("Solar and wind units that are not controllable keep their power all night", held, warn=True)
    draft.note_units(
        "Units that can also consume, such as pumped storage, are ordinary units with no limit on their energy",
        gen[(gen.min_p_mw < 0) & (gen.max_p_mw > 0) & ~gen.slack],
    )
    if draft.separate_units:
        beside = gen[gen.bus.isin(draft["idle_unit"].bus)]
        names = (f"unit {name} ({beside.case_row[row]})" for row, name in draft.unit_names(beside).items())
        draft.note("Units out of service take no name. The others on their buses are", names, warn=True, most=20)


def note_static_generators(draft: Draft) -> None:
    sgen = draft["sgen"][draft["sgen"].profile.isna()]
    own = sgen[sgen.case_row.notna()]
    weather = _solar_or_wind(sgen) & (sgen.p_mw > 0)
    for what, rows, warn in (
        ("Plants marked as solar or wind keep their saved power all day and all night", sgen[weather], True),
        ("Static generators keep their saved power all day and all night", own[~weather[own.index]], False),
    ):
        draft.note(f"{what}, {rows.p_mw.sum():,.6g} MW in all", _places(draft, rows), warn=warn)
    what = "Controllable static generators that hold no voltage are not dispatched"
    draft.note(what, _places(draft, sgen[sgen.controllable]), warn=draft.separate_units)
    what = "The day's cost leaves out the costs of static generators that are not units"
    draft.note(what, _places(draft, sgen[sgen.cost_curve.notna()]), warn=True)


def _solar_or_wind(table: pd.DataFrame) -> pd.Series:
    words = (f"{kind} {name}".lower() for kind, name in zip(table.type, table.name, strict=True))
    return pd.Series([bool(_SOLAR_OR_WIND.search(text)) for text in words], table.index, bool)


def _places(draft: Draft, sgen: pd.DataFrame) -> list[str]:
    rows = zip(sgen.case_row, sgen.name, draft.bus_names(sgen.bus), strict=True)
    return [f"{row or name} at bus {bus}" for row, name, bus in rows]
