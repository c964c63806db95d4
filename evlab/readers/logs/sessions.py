"""A charging log, and the average day that it describes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.fleet import Fleet, make_fleet
from evlab.quantities import DAY_H, Floats
from evlab.readers.logs.columns import LogColumns, find_columns, looks_like_log
from evlab.readers.logs.energy import logged_energy, read_energy, read_power
from evlab.readers.logs.intervals import add_up, find_sessions
from evlab.readers.logs.times import read_times
from evlab.readers.options import LogOptions
from evlab.readers.tables import Table, quote, read_quantity, read_table, spell_day
from evlab.readers.zones import DAY_S, HOUR_S
from evlab.sampling import MAX_VEHICLES

_MAX_SESSION_KWH = 2_000
_MAX_CHARGER_KW = 1_000
_LONGEST_GAP_DAYS = 28


@dataclass(frozen=True, eq=False)
class ChargingLog:
    """The sessions that were used, each array of shape (sessions,), and an account of the other rows."""

    arrival_h: Floats  # on the site's clock, 0 <= arrival < 24
    stay_h: Floats  # as logged, however long
    max_kw: Floats
    energy_kwh: Floats
    days: int  # how many days the sessions are spread over
    skipped: pd.DataFrame  # a row for each skipped row: line, reason, energy_kwh
    reading: dict[str, Any]  # the columns, unit, date order and time zone that were used
    notes: list[str]
    sessions_per_vehicle: float = 1.0
    joined_rows: int = 0  # rows that were used, beyond the first of each session

    def fleet(self, vehicles: int | None = None) -> Fleet:
        """The average day. Each session stands for 1 / days of one, or for an equal share of a stated fleet's."""
        if vehicles is not None and not 1 <= vehicles <= MAX_VEHICLES:
            raise InputError(f"a fleet of {vehicles:,} vehicles is out of range. Give 1 to {MAX_VEHICLES:,}.")
        count = 1 / self.days if vehicles is None else vehicles * self.sessions_per_vehicle / len(self.energy_kwh)
        return make_fleet(self.arrival_h, self.stay_h, self.max_kw, self.energy_kwh, count)

    def summary(self) -> dict[str, Any]:
        """Every row is either used or skipped for one reason."""
        return {
            "format": 1,
            "rows": len(self.energy_kwh) + self.joined_rows + len(self.skipped),
            "used": len(self.energy_kwh) + self.joined_rows,
            "sessions": len(self.energy_kwh),
            "energy_kwh": round(float(self.energy_kwh.sum()), 6),
            "skipped": {str(reason): int(count) for reason, count in self.skipped.reason.value_counts().items()},
            "skipped_energy_kwh": round(float(self.skipped.energy_kwh.sum()), 6),
            "days": self.days,
            "stays_over_24_h": int((self.stay_h > DAY_H).sum()),
            **self.reading,
            "notes": self.notes,
        }


def read_log(path: str | Path, options: LogOptions | None = None) -> ChargingLog:
    """Read a log in CSV, Excel or JSON. Whatever the file leaves open and `options` does not settle is an error."""
    options = options or LogOptions()
    table = read_table(path, options, lambda names: looks_like_log(names, options), one_row=True)
    if table.overfull.mean() > 0.5:
        table.refuse_overfull()
    columns = find_columns(table, options)
    times = read_times(table, columns, options)
    meters = [read_quantity(table, column, ["energy"], setting=options.energy_unit) for column in columns.energy]
    logged, notes = logged_energy(meters, options), table.notes + times.notes
    session = find_sessions(table, times, logged.values, options, notes)
    energy_kwh, unit, how = read_energy(meters, session, options)
    charged = np.bincount(session, (energy_kwh > 0) & (energy_kwh <= _MAX_SESSION_KWH))[session] > 0
    faults = {  # the first that applies is a row's reason
        "more fields than the header": table.overfull,
        "no arrival": times.no_arrival,
        "unreadable arrival": np.isnan(times.arrival_s),
        "no energy": logged.blank,
        "unreadable energy": np.isnan(energy_kwh),
        "zero energy": (energy_kwh == 0) & ~charged,  # an idle interval is part of its stay
        "negative energy": energy_kwh < 0,
        f"energy above {_MAX_SESSION_KWH} kWh": energy_kwh > _MAX_SESSION_KWH,
        "no departure": times.no_departure,
        "unreadable departure": np.isnan(times.stay_s),
        "departure before arrival": times.stay_s < 0,
        "zero duration": times.stay_s == 0,
    }
    reason = np.select(list(faults.values()), range(len(faults)), -1)
    used = reason < 0
    skipped = pd.DataFrame(
        {
            "line": table.cells.lines[table.rows[~used]],
            "reason": np.array(list(faults), dtype=object)[reason[~used]],
            "energy_kwh": energy_kwh[~used],
        }
    )
    _refuse_mostly_skipped(table, columns, skipped, np.flatnonzero(~used))

    rows = (times.arrival_s, times.stay_s, energy_kwh, read_power(table, columns.power, options, notes))
    arrival_s, stay_s, energy_kwh, power_kw = add_up(session[used], *(each[used] for each in rows))
    day, second = np.divmod(arrival_s, DAY_S)
    stay_h, joined = stay_s / HOUR_S, int(used.sum()) - len(day)
    if joined:
        notes.append(f"The rows make {len(day):,} sessions, and the counts below are of those.")
    max_kw = _charger_power(power_kw, stay_h, energy_kwh, options, notes)
    days = _count_days(day, notes)
    if repeats := pd.DataFrame({"at": arrival_s, "h": stay_h, "kwh": energy_kwh}).duplicated().sum():
        notes.append(f"Rows with the same times and energy as an earlier one, which were kept: {repeats:,}.")
    names = _names(table, columns)
    counts = ", ".join(f"{count:,} {why}" for why, count in skipped.reason.value_counts().items())
    notes = [
        f"{Path(path).name}: used {used.sum():,} of {len(table):,} rows, with {energy_kwh.sum():,.3f} kWh over "
        f"{days:,} days. Skipped: {counts or 'none'}.",
        "Columns: " + ", ".join(f"{role} {quote(name)}" for role, name in names.items() if name) + ".",
        f"Energy unit: {unit} ({how}). Date order: {times.date_order}. Time zone: {times.timezone}.",
        *notes,
        *table.unread(table.opened),
    ]
    reading = {
        "columns": names,
        "energy_unit": str(unit),
        "date_order": times.date_order,
        "timezone": times.timezone,
        "first_day": spell_day(day.min()) if times.dated else None,
        "last_day": spell_day(day.max()) if times.dated else None,
        "charger_kw": options.charger_kw,
    }
    rate = options.sessions_per_vehicle
    return ChargingLog(second / HOUR_S, stay_h, max_kw, energy_kwh, days, skipped, reading, notes, rate, joined)


def _charger_power(logged_kw: Floats, stay_h: Floats, kwh: Floats, options: LogOptions, notes: list[str]) -> Floats:
    """Never less than a row's own average over at most a day, so that no row loses energy when its stay is cut."""
    stated_kw, average_kw = np.nan_to_num(logged_kw, nan=options.charger_kw), kwh / np.minimum(stay_h, DAY_H)
    for rows, what in (
        (np.isnan(logged_kw), f"Rows with no charger power, which get {options.charger_kw:g} kW"),
        (average_kw > stated_kw, "Rows whose power was raised to their own average"),
        (average_kw > _MAX_CHARGER_KW, f"Rows that average over {_MAX_CHARGER_KW:,} kW, whose times may be wrong"),
        (stay_h > DAY_H, "Stays cut to 24 h, with all their energy kept"),
    ):
        if rows.any():
            notes.append(f"{what}: {rows.sum():,}.")
    return np.maximum(stated_kw, average_kw)


def _count_days(day: Floats, notes: list[str]) -> int:
    """From the first arrival to the last, less long gaps: a closed site or one mistyped year must not thin the day."""
    gaps = np.diff(np.unique(day)) - 1
    left_out = int(gaps[gaps > _LONGEST_GAP_DAYS].sum())
    if left_out:
        notes.append(f"Days in gaps of more than {_LONGEST_GAP_DAYS} days, which were not counted: {left_out:,}.")
    return int(np.ptp(day)) + 1 - left_out


def _names(table: Table, columns: LogColumns) -> dict[str, str | None]:
    def name(*chosen: int | None, joint: str = "+") -> str | None:
        return joint.join(table.names[column] for column in chosen if column is not None) or None

    return {
        "arrival": name(*columns.arrival),
        "departure": name(*columns.departure),
        "duration": name(columns.duration),
        "energy": name(*reversed(columns.energy), joint=" - "),
        "power": name(columns.power),
    }


def _refuse_mostly_skipped(table: Table, columns: LogColumns, skipped: pd.DataFrame, rows: np.ndarray) -> None:
    """Zero energy is ordinary. If most of the other rows fail, the fault is in the reading, not in the rows."""
    faulty = skipped[~skipped.reason.isin(["zero energy", "negative energy"])]
    used = len(table) - len(skipped)
    if used and used >= len(faulty):
        return
    reason = (faulty if len(faulty) else skipped).reason.mode()[0]
    row = int(rows[(skipped.reason == reason).argmax()])
    stay = ("departure", columns.departure) if columns.departure else ("duration", (columns.duration or 0,))
    key, chosen = ("energy", columns.energy) if "energy" in reason else stay
    key, chosen = ("arrival", columns.arrival) if reason in ("no arrival", "unreadable arrival") else (key, chosen)
    cells = " and ".join(table.show(row, column) for column in chosen)
    raise table.error(
        f'only {used:,} of {len(table):,} rows can be used. The commonest fault is "{reason}", as here: {cells}. '
        f"Correct the file or, if that is the wrong column, {table.options.remedy(key)}.",
        row,
    )
