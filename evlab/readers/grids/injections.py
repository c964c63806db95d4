"""Leave plain loads, fixed injections, and units, each with finite limits and a dispatch."""

import numpy as np
import pandas as pd

from evlab.changes import FIXED_UNIT
from evlab.errors import InputError
from evlab.readers.grids.columns import UNIT_LIMITS
from evlab.readers.grids.draft import UNLIMITED, Draft, labels, refuse

_HEADROOM = 10  # a unit with no maximum may reach this many times its own output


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
    negative = draft["load"][draft["load"].p_mw < 0]
    if len(negative):
        draft.add("sgen", name=negative.name, bus=negative.bus, p_mw=-negative.p_mw, q_mvar=-negative.q_mvar)
        draft["load"] = draft["load"].drop(negative.index)
        what = "Negative loads are fixed injections, which do not follow the load profile, at buses"
        draft.note(what, draft.bus_names(negative.bus))


def settle_units(draft: Draft) -> None:
    for kind in ("gen", "ext_grid"):
        table = draft[kind]
        crossed = (table.min_p_mw > table.max_p_mw) | (table.min_q_mvar > table.max_q_mvar)
        refuse(kind, table[crossed], "a minimum is above its maximum. Swap or correct them.")
    external = _take_external_grids(draft)
    if draft["gen"].empty:
        raise InputError("nothing holds the voltage. Put an external grid or a generator in service.")
    _take_companions(draft)
    _pin_uncontrollable(draft)
    _fill_limits(draft, external)
    _fix_outputs(draft)
    _share_setpoints(draft)
    if not draft.separate_units:
        _merge(draft)
    _choose_reference(draft)
    _share_slack(draft)


def _take_external_grids(draft: Draft) -> pd.Index:
    """An external grid has no dispatch of its own. It gets the load that the others leave, within its limits."""
    source, shunt = draft.tables.pop("ext_grid"), draft["shunt"]
    demand_mw = draft["load"].p_mw.sum() + (shunt.p_mw * shunt.step).sum()
    left_mw = demand_mw - draft["sgen"].p_mw.sum() - draft["gen"].p_mw.sum()
    p_mw = pd.Series(left_mw / max(len(source), 1), source.index).clip(source.min_p_mw, source.max_p_mw)
    names = draft.bus_names(source.bus)
    draft.note(
        "An external grid became a unit, dispatched to the load that the others leave",
        (f"{mw:.4g} MW at bus {name}" for mw, name in zip(p_mw, names, strict=True)),
    )
    return draft.add("gen", **source, p_mw=p_mw, slack=True)


def _take_companions(draft: Draft) -> None:
    """pandapower's test cases keep a bus's second and later units as controllable static generators."""
    sgen, setpoint = draft["sgen"], draft["gen"].groupby("bus").vm_pu.last()
    units = sgen[sgen.controllable & sgen.bus.isin(setpoint.index) & sgen[UNIT_LIMITS].notna().all(axis=1)]
    if len(units):
        draft.add("gen", **units[["name", "bus", "p_mw", "cost_curve", *UNIT_LIMITS]], vm_pu=setpoint[units.bus])
        draft["sgen"] = sgen.drop(units.index)
        draft.note("Controllable static generators on a unit's bus count as units", labels("sgen", units))
    others = draft["sgen"][draft["sgen"].controllable]
    draft.note("Controllable static generators that hold no voltage keep their power all day", labels("sgen", others))


def _pin_uncontrollable(draft: Draft) -> None:
    """A reference follows the load whatever it is marked, as it does in pandapower."""
    gen = draft["gen"]
    gen["controllable"] |= gen.slack
    for column in ("min_p_mw", "max_p_mw"):
        gen[column] = gen[column].where(gen.controllable, gen.p_mw)
    what = "Units that are not controllable keep their power all day and take no share, at buses"
    draft.note(what, draft.bus_names(gen.bus[~gen.controllable]))


def _fill_limits(draft: Draft, external: pd.Index) -> None:
    gen = draft["gen"]
    gen[["max_p_mw"]] = gen[["max_p_mw"]].replace(np.inf, np.nan)
    supplies = gen.index.isin(external) | gen.slack
    # Maximum power also sets a unit's share, so the default keeps the proportions of the case's own dispatch.
    most_mw = _HEADROOM * gen.p_mw.abs()
    most_mw[supplies] = np.maximum(most_mw[supplies], draft["load"].p_mw.sum() + draft["sgen"].p_mw.abs().sum())
    most_mw = np.fmax(most_mw, gen.min_p_mw)
    if gen.bus[gen.controllable].nunique() == 1:
        most_mw[:] = UNLIMITED
    no_max, no_min = gen.max_p_mw.isna(), gen.min_p_mw.isna()
    no_q = gen.min_q_mvar.isna() | gen.max_q_mvar.isna()
    defaults = {
        "max_p_mw": most_mw,
        "min_p_mw": np.fmin(np.minimum(gen.p_mw, 0), gen.max_p_mw).where(~supplies, -UNLIMITED),
        "min_q_mvar": -UNLIMITED,
        "max_q_mvar": UNLIMITED,
    }
    for column, default in defaults.items():
        gen[column] = gen[column].fillna(default).clip(-UNLIMITED, UNLIMITED)
    names = np.array(draft.bus_names(gen.bus), object)
    draft.note(
        "Units with no maximum power were given one, which also sets their share of the load",
        (f"{mw:,.4g} MW at bus {name}" if mw < UNLIMITED else f"no limit at bus {name}"
         for mw, name in zip(gen.max_p_mw[no_max], names[no_max], strict=True)),
    )  # fmt: skip
    draft.note("Units with no minimum power may fall to 0, and a reference may export, at buses", names[no_min])
    draft.note("Units with no reactive limit are unlimited, at buses", names[no_q])


def _fix_outputs(draft: Draft) -> None:
    """Make a fixed injection of the power of a unit that can only consume (a pump, or MATPOWER's dispatchable load)
    and, where units are merged, of one that is not controllable. Its row stays, to hold the voltage."""
    gen = draft["gen"]
    consumes = (gen.max_p_mw <= 0) & (gen.p_mw < 0)
    fixed = consumes | ~(gen.controllable | draft.separate_units)
    if fixed.any():
        kind = np.where(consumes[fixed], "", FIXED_UNIT)
        draft.add("sgen", name=gen.name[fixed], type=kind, bus=gen.bus[fixed], p_mw=gen.p_mw[fixed], q_mvar=0.0)
        gen.loc[fixed, ["p_mw", "min_p_mw", "max_p_mw", "start_usd"]] = 0.0
        gen.loc[consumes & gen.cost_curve.notna(), "cost_curve"] = '{"polynomial": []}'
        draft.note("Units that only consume keep their power all day, at buses", draft.bus_names(gen.bus[consumes]))


def _share_setpoints(draft: Draft) -> None:
    gen = draft["gen"]
    last = gen.groupby("bus").vm_pu.transform("last")
    differ = np.unique(gen.bus[(gen.vm_pu - last).abs() > 1e-9])
    draft.note("Units on one bus had different set-points, and the last one holds, at buses", draft.bus_names(differ))
    gen["vm_pu"] = last


def _merge(draft: Draft) -> None:
    gen = draft["gen"] = draft["gen"].drop(columns=["cost_curve", "start_usd"])
    if gen.bus.is_unique:
        return
    by_bus, first = gen.groupby("bus"), gen.drop_duplicates("bus")
    merged = by_bus[["p_mw", *UNIT_LIMITS]].sum().assign(**by_bus[["slack", "controllable"]].any())
    merged["sn_mva"] = by_bus.sn_mva.sum().where(by_bus.sn_mva.count() == by_bus.size())
    draft["gen"] = first.assign(**merged.loc[first.bus].set_axis(first.index))
    draft.note("Several units were merged into one, at buses", draft.bus_names(merged.index[by_bus.size() > 1]))


def _choose_reference(draft: Draft) -> None:
    gen = draft["gen"]
    if not (gen.max_p_mw > 0).any():
        raise InputError("no unit has a maximum power above 0, so none can supply the load. Give them their maximum.")
    chosen = (gen[gen.slack] if gen.slack.any() else gen).max_p_mw.idxmax()
    if gen.bus[gen.slack].nunique() != 1:
        why = "Of several references, the others are ordinary units" if gen.slack.any() else "No unit was the reference"
        draft.notes.append(f"{why}; the angle is measured from bus {draft.bus_names([gen.bus[chosen]])[0]}.")
    gen["slack"] = gen.index == chosen


def _share_slack(draft: Draft) -> None:
    gen = draft["gen"]
    fixed = draft.separate_units & (gen.min_p_mw == gen.max_p_mw)
    gen["slack_weight"] = gen.max_p_mw.clip(lower=0).where(~fixed, 0.0)
    if not gen.slack_weight.any():
        raise InputError("every unit's output is fixed, so none can follow the load. Give one a range of output.")
