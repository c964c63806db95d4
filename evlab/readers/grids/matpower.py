"""Turn a MATPOWER case into a draft. Messages point at the line of the file."""

from collections.abc import Collection, Iterator

import networkx as nx
import numpy as np
import pandas as pd

from evlab.errors import WARNING, InputError
from evlab.readers.grids.branches import add_branches
from evlab.readers.grids.casefile import Case, read_case
from evlab.readers.grids.columns import LEAST_RATING
from evlab.readers.grids.costs import take_gencost
from evlab.readers.grids.draft import TINY, UNLIMITED, UNRATED, Draft, listing

_PQ, _REFERENCE, _ISOLATED = 1, 3, 4
_ASSUMED_KV = 100.0


def read_matpower(text: str, separate_units: bool, wind_buses: Collection[str]) -> Draft:
    case = read_case(text)
    draft = Draft(case.base_mva, 50.0, separate_units, wind_buses)  # the frequency cancels out
    draft.note("The arithmetic on the tables was applied", (f"line {line}" for line in case.applied))
    idle_links = (f"line {line}" for line in case.idle_dc_lines)
    draft.note("DC lines that carry no power are left out", idle_links, warn=separate_units)
    bus, gen, branch = (case.tables[name] for name in ("bus", "gen", "branch"))
    _check(bus, gen, branch)
    isolated = bus.BUS_I[bus.BUS_TYPE == _ISOLATED]
    off_gen = (gen.GEN_STATUS <= 0) | gen.GEN_BUS.isin(isolated)
    off_branch = (branch.BR_STATUS == 0) | branch.F_BUS.isin(isolated) | branch.T_BUS.isin(isolated)
    draft.note("Buses marked as isolated are left out, with all that is on them", _names(isolated))
    draft.note("Units out of service are left out, at buses", _names(gen.GEN_BUS[off_gen]))
    draft.note("Branches out of service are left out", _branch_names(branch[off_branch]))
    angled = _branch_names(branch[case.stated["angle"] & ~off_branch])
    draft.note("Limits on the angle of a branch are not checked", angled, warn=True)
    idle, gen = gen.GEN_BUS[off_gen & ~gen.GEN_BUS.isin(isolated)], gen[~off_gen]
    bus, branch = bus[bus.BUS_TYPE != _ISOLATED], branch[~off_branch]
    _check_values(bus, gen, branch)
    position = pd.Series(np.arange(len(bus)), bus.BUS_I)
    _add_buses(draft, bus, branch)
    _add_units(draft, gen, position[gen.GEN_BUS].to_numpy(), bus.BUS_TYPE.to_numpy())
    draft["idle_unit"] = pd.DataFrame({"bus": position[idle].to_numpy()})
    _describe_units(draft, case, ~off_gen.to_numpy())
    if separate_units:
        take_gencost(draft, case.gencost, ~off_gen.to_numpy())
    _add_branches(draft, branch, position)
    return draft


def _refuse(table: pd.DataFrame, wrong: pd.Series, why: str) -> None:
    """Raise an error for the first wrong row. `why` may quote its columns in braces."""
    if wrong.any():
        row, more = table[wrong].iloc[0], wrong.sum() - 1
        also = f" (and {more:,} more)" if more else ""
        raise InputError(f"line {row.name}{also}: " + why.format(**{k: f"{v:.15g}" for k, v in row.items()}))


def _check(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    whole = np.isfinite(bus.BUS_I) & (bus.BUS_I.round() == bus.BUS_I) & (bus.BUS_I >= 0)
    _refuse(bus, ~whole, "the bus number {BUS_I} is not a whole number of 0 or more. Correct it.")
    _refuse(bus, bus.BUS_I.duplicated(), "bus {BUS_I} is listed twice. Give each bus its own number.")
    _refuse(bus, ~bus.BUS_TYPE.isin([1, 2, 3, 4]), "bus {BUS_I} has type {BUS_TYPE}. Use 1, 2, 3 or 4.")
    _refuse(gen, ~gen.GEN_BUS.isin(bus.BUS_I), "a unit is at bus {GEN_BUS}, which is not in mpc.bus. Correct it.")
    _refuse(gen, gen.GEN_STATUS.isna(), "the unit at bus {GEN_BUS} has status NaN. Use 1 or 0.")
    _refuse(branch, ~branch.BR_STATUS.isin([0, 1]), "branch {F_BUS}-{T_BUS} has status {BR_STATUS}. Use 1 or 0.")
    for end in ("F_BUS", "T_BUS"):
        why = "branch {F_BUS}-{T_BUS} ends at bus {" + end + "}, which is not in mpc.bus. Correct it."
        _refuse(branch, ~branch[end].isin(bus.BUS_I), why)


def _check_values(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    for table, what, finite, limits in (
        (bus, "bus {BUS_I}", "PD QD GS BS BASE_KV", "VMAX VMIN"),
        (gen, "the unit at bus {GEN_BUS}", "PG QG VG", "QMAX QMIN PMAX PMIN"),
        (branch, "branch {F_BUS}-{T_BUS}", "BR_R BR_X BR_B TAP SHIFT", "RATE_A RATE_B RATE_C"),
    ):
        for column in (*finite.split(), *limits.split()):
            values, why = table[column], f"{column} of {what} is {{{column}}}."
            _refuse(table, values.isna() if column in limits.split() else ~(values.abs() <= 1e7), f"{why} Correct it.")
            _refuse(table, values.abs().between(0, 1e-40, inclusive="neither"), f"{why} That is too small; use 0.")
            if column in ("BASE_KV", "TAP", "RATE_A", "RATE_B", "RATE_C"):
                _refuse(
                    table,
                    (values < LEAST_RATING) & (values != 0),
                    f"{why} It cannot be negative or tiny; use 0 for none.",
                )
    _refuse(gen, ~gen.VG.between(0.1, 2), "the unit at bus {GEN_BUS} holds a voltage of {VG} pu. Use a value near 1.")
    _refuse(gen, (gen.PMIN > gen.PMAX) | (gen.QMIN > gen.QMAX), "a minimum is above its maximum. Swap or correct them.")
    _refuse(bus, bus.VMIN > bus.VMAX, "bus {BUS_I} has VMIN {VMIN} above VMAX {VMAX}. Swap or correct them.")
    _refuse(branch, branch.F_BUS == branch.T_BUS, "branch {F_BUS}-{T_BUS} joins a bus to itself. Correct or remove it.")
    _refuse(
        branch,
        np.hypot(branch.BR_R, branch.BR_X) < TINY,
        "branch {F_BUS}-{T_BUS} has no impedance. Give it a small reactance, or merge its two buses.",
    )


def _base_voltages(draft: Draft, bus: pd.DataFrame, branch: pd.DataFrame) -> pd.Series:
    """MATPOWER works in per unit and never uses a base voltage, so one can be changed without changing a result."""
    kv = pd.Series(bus.BASE_KV.to_numpy(), bus.BUS_I)
    untapped = branch[branch.TAP.isin([0, 1]) & (branch.SHIFT == 0)]

    def joined(by: pd.DataFrame) -> Iterator[set[float]]:
        return nx.connected_components(nx.Graph(zip(by.F_BUS, by.T_BUS, strict=True)))

    unknown = kv.index[kv == 0]
    for group in joined(untapped[untapped.F_BUS.isin(unknown) | untapped.T_BUS.isin(unknown)]):
        kv.loc[[number for number in group if kv[number] == 0]] = kv.loc[list(group)].max()
    kv = kv.where(kv > 0, _ASSUMED_KV)
    draft.note(f"A base voltage of 0 is read as the neighbours', or {_ASSUMED_KV:g} kV, at buses", _names(unknown))
    # Only a line can carry capacitive charging, and its one current rating needs one voltage at both ends.
    given, charged = kv.copy(), untapped[untapped.BR_B > 0]
    mixed = charged[kv[charged.F_BUS].to_numpy() != kv[charged.T_BUS].to_numpy()]
    for group in joined(charged):
        if not group.isdisjoint(mixed.F_BUS):
            kv.loc[list(group)] = kv.loc[list(group)].mode().max()
    draft.note(
        f"Lines with charging join buses of different base voltage ({listing(_branch_names(mixed), 3)}). These buses "
        "take the commonest one around them, which changes kV and kA but no result in per unit, MW or percent",
        _names(kv.index[kv != given]),
    )
    return kv


def _add_buses(draft: Draft, bus: pd.DataFrame, branch: pd.DataFrame) -> None:
    index = draft.add(
        "bus",
        name=_names(bus.BUS_I),
        vn_kv=_base_voltages(draft, bus, branch),
        case_vn_kv=bus.BASE_KV,
        type="b",
        zone=bus.ZONE,
        area=_names(bus.BUS_AREA),
        min_vm_pu=bus.VMIN,
        max_vm_pu=bus.VMAX,
    )
    loaded, shunted = ((bus.PD != 0) | (bus.QD != 0)).to_numpy(), ((bus.GS != 0) | (bus.BS != 0)).to_numpy()
    draft.add("load", bus=index[loaded], p_mw=bus.PD[loaded], q_mvar=bus.QD[loaded])
    draft.add("shunt", bus=index[shunted], p_mw=bus.GS[shunted], q_mvar=-bus.BS[shunted])


def _add_units(draft: Draft, gen: pd.DataFrame, at: np.ndarray, bus_type: np.ndarray) -> None:
    on_pq, load = bus_type[at] == _PQ, ((gen.PMAX <= 0) & (gen.PMIN < 0)).to_numpy()
    # A dispatchable load's one reactive limit sets its power factor. On a PQ bus, one with two keeps the saved factor.
    as_saved = on_pq & load & (gen.QMIN < 0) & (gen.QMAX > 0)
    full_mvar = (gen.PMIN * gen.QG / gen.PG.where(gen.PG < 0)).fillna(0)
    draft.add(
        "gen",
        bus=at,
        p_mw=gen.PG,
        vm_pu=gen.VG,
        min_p_mw=gen.PMIN,
        max_p_mw=gen.PMAX,
        min_q_mvar=np.where(as_saved, full_mvar.clip(upper=0), gen.QMIN),
        max_q_mvar=np.where(as_saved, full_mvar.clip(lower=0), gen.QMAX),
        slack=bus_type[at] == _REFERENCE,
    )
    what = "Units on PQ buses hold their voltage like any other, which in MATPOWER they would not"
    draft.note_units(what, draft["gen"][on_pq & ~load & (gen.QMIN < gen.QMAX).to_numpy()], warn=True)


def _describe_units(draft: Draft, case: Case, in_service: np.ndarray) -> None:
    """Give the units their types, and name what else the case says of them."""
    gen, rows = draft["gen"], np.flatnonzero(in_service)
    gen["case_row"] = np.array([f"row {row + 1} of mpc.gen" for row in rows], object)
    fitting = {
        name: words for name, words in case.unit_words.items() if len(rows) and len(words) % len(in_service) == 0
    }
    if fitting:
        words = np.hstack([np.array(each, object).reshape(len(in_service), -1) for each in fitting.values()])
        gen["type"] = [" ".join(each)[:200] or None for each in words[rows]]
    curved, ramped, sharing = (gen[case.stated[group][rows]] for group in ("capability", "ramp", "apf"))
    draft.note_units("Capability curves are not checked", curved, warn=True)
    draft.note_units(
        "The case's ramp rates are not read, since cases give them in different units of measure. "
        "Only a units table's ramp_mw_per_h limits a ramp",
        ramped,
        warn=draft.separate_units,
    )
    what = "Participation factors (APF) are not used, since units share the load by their maximum power"
    draft.note_units(what, sharing, warn=True)
    if "reserves" in case.unused:
        draft.notes.append(f"{WARNING}mpc.reserves is not used. Only a study's [generation] reserve keeps a reserve.")
    unused = dict.fromkeys([*case.unused, *(name for name in case.unit_words if name not in fitting)])
    draft.note("These parts of the case are not used", (f"mpc.{name}" for name in unused if name != "reserves"))


def _add_branches(draft: Draft, branch: pd.DataFrame, position: pd.Series) -> None:
    rates = branch[["RATE_A", "RATE_B", "RATE_C"]].to_numpy()
    rate_a, rate_b, rate_c = np.where((rates > 0) & (rates <= UNLIMITED), rates, np.nan).T
    normal = np.where(np.isnan(rate_a), np.fmin(rate_b, rate_c), rate_a)
    emergency = np.fmax(normal, np.where(np.isnan(rate_c), rate_b, rate_c))
    names = np.array(_branch_names(branch), object)
    draft.notes.append(
        "The normal rating is rateA. After an outage it is rateC (rateB where rateC is 0) if that is higher, "
        f"as it is on {(emergency > normal).sum():,} of {len(branch):,} branches."
    )
    draft.note("Where rateA is 0, the lower of rateB and rateC stands in", names[np.isnan(rate_a) & (normal > 0)])
    draft.note(UNRATED, names[np.isnan(normal)], warn=True)
    columns = {
        "name": names,
        "from_bus": position[branch.F_BUS].to_numpy(),
        "to_bus": position[branch.T_BUS].to_numpy(),
        "z": branch.BR_R + 1j * branch.BR_X,
        "y": 1j * branch.BR_B,
        "ratio": branch.TAP,
        "shift_degree": branch.SHIFT,
        "rating_mva": np.nan_to_num(normal, nan=UNLIMITED),
        "emergency_percent": np.nan_to_num(100 * emergency / normal, nan=100.0),
    }
    add_branches(draft, pd.DataFrame({key: np.asarray(values) for key, values in columns.items()}))


def _names(numbers: pd.Series | pd.Index) -> list[str]:
    return [f"{number:.0f}" for number in numbers]


def _branch_names(branch: pd.DataFrame) -> list[str]:
    return [f"{a}-{b}" for a, b in zip(_names(branch.F_BUS), _names(branch.T_BUS), strict=True)]
