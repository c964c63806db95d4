"""Tell loads from fixed injections: a negative load is an injection, and a unit that can only consume is a load."""

import numpy as np
import pandas as pd

from evlab.changes import NOT_A_FARM
from evlab.readers.grids.draft import UNLIMITED, Draft, labels

NO_COST = '{"polynomial": []}'


def settle_loads(draft: Draft) -> None:
    sgen = draft["sgen"]
    q_mvar = sgen.q_mvar.clip(sgen.min_q_mvar, sgen.max_q_mvar)
    draft.note("Static generators are held to their reactive limits", labels("sgen", sgen[q_mvar != sgen.q_mvar]))
    outside = (sgen.p_mw < sgen.min_p_mw) | (sgen.p_mw > sgen.max_p_mw)
    draft.note("Static generators have a power outside their own limits", labels("sgen", sgen[outside]))
    sgen["q_mvar"] = q_mvar
    for kind in ("load", "sgen", "gen"):
        table = draft[kind]
        for column in table.columns.intersection(["p_mw", "q_mvar"]):
            table[column] *= table.scaling
        table["scaling"] = 1.0
    negative = draft["load"][(draft["load"].p_mw < 0) & draft["load"].profile.isna()]
    if len(negative):
        injected = {"p_mw": -negative.p_mw, "q_mvar": -negative.q_mvar}
        draft.add("sgen", name=negative.name, type=NOT_A_FARM, bus=negative.bus, **injected)
        draft["load"] = draft["load"].drop(negative.index)
        what = "Negative loads are fixed injections, which do not follow the load profile, at buses"
        draft.note(what, draft.bus_names(negative.bus))


def take_dispatchable_loads(draft: Draft, external: pd.Index) -> None:
    """A unit that can only consume is a load. Its `gen` row stays, with no output, so that no unit's name moves."""
    gen, sgen = draft["gen"], draft["sgen"]
    units, static = _as_loads(gen.drop(external)), _as_loads(sgen)
    gen.loc[units.index, ["p_mw", "min_p_mw", "max_p_mw", "start_usd"]] = 0.0
    gen.loc[units.index, ["slack", "cost_curve"]] = [False, NO_COST]
    gen.loc[units.index[units.q_mvar.notna()], ["min_q_mvar", "max_q_mvar"]] = 0.0  # any other still holds its voltage
    draft["sgen"] = sgen.drop(static.index)
    said = []
    for loads, q_mvar in ((units, 0.0), (static, -sgen.q_mvar)):
        draft.add("load", name=loads.name, bus=loads.bus, p_mw=loads.p_mw, q_mvar=loads.q_mvar.fillna(q_mvar))
        said += [f"{mw:,.6g} MW at bus {bus}" for mw, bus in zip(loads.p_mw, draft.bus_names(loads.bus), strict=True)]
    draft.note(
        "Units that can only consume (dispatchable loads) are loads that follow the load profile. "
        "They are never curtailed, and their bids are not counted",
        said,
        warn=True,
    )


def _as_loads(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that can only consume. Each draws its saved power or, where none is saved, its full size.

    As in MATPOWER, the reactive limit goes with the full size. `q_mvar` is NaN where the limits set no power factor.
    """
    rows = table[table.controllable & (table.max_p_mw <= 0) & (table.min_p_mw < 0)]
    full_mw = rows.min_p_mw.where(rows.min_p_mw > -UNLIMITED)
    full_mvar = rows.min_q_mvar.where(rows.max_q_mvar <= 0, rows.max_q_mvar.where(rows.min_q_mvar >= 0))
    p_mw = -rows.p_mw.where(rows.p_mw < 0, full_mw).fillna(0)
    return rows.assign(p_mw=p_mw, q_mvar=p_mw * full_mvar.where(np.abs(full_mvar) < UNLIMITED) / full_mw)
