"""The settings of the table readers. Each field is a study key and, for a log, a command flag."""

import codecs
import datetime
from collections.abc import Callable, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from evlab.readers.zones import find_zone

MOST_USD_PER_MWH = 1e6  # either way
SIMBENCH = "simbench:"  # and then a code names a grid

_MOST_CHOICES = 8
_BLANKS = {"timezone": "ZONE", "day": "YYYY-MM-DD", "where": "COLUMN=VALUE", "rating_mw": "NUMBER"}


def is_grid_name(case: str) -> bool:
    """Whether a study's `case` is a name from pandapower or SimBench, and not a file."""
    return case.isidentifier() or case.startswith(SIMBENCH)


class TableOptions(BaseModel):
    """What a file may leave open about its own layout."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    sheet: str | None = Field(default=None, description="the sheet of a workbook, or the key of a JSON file's rows")
    encoding: str | None = Field(default=None, description="the text encoding, such as cp1250 or cp949")
    decimal: Literal[".", ","] | None = Field(default=None, description="the decimal mark")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(name).decode(codecs.lookup(name).name)
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not a text encoding; they have names such as utf-8 and cp1252') from None
        return name

    def remedy(self, key: str, *values: str | float | bool) -> str:
        """How to give a setting, such as `set decimal = "." or "," in the study`.

        Pass every value that the file allows, or none, which leaves a blank to fill in. Users do as they are told.
        """
        return f"set {key} = {_choices(key, values, _as_toml)} in the study"


class DatedOptions(TableOptions):
    """What a file may leave open about its dates and times."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="the order of day, month and year"
    )
    timezone: str | None = Field(default=None, description="the site's time zone, such as Europe/Oslo")
    stamps_timezone: str | None = Field(
        default=None, description="the zone of times that state none, if it is not the site's; usually UTC"
    )

    @field_validator("timezone", "stamps_timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and find_zone(name) is None:
            raise ValueError(f'"{name}" is not a known time zone; write it as Area/City, UTC or UTC+HH:MM')
        return name

    @field_validator("date_order", "unit", "energy_unit", "duration_unit", mode="before", check_fields=False)
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value


class ProfileOptions(DatedOptions):
    """Which day and column of a profile to take, and what its file leaves open."""

    column: str | None = Field(default=None, description="the column of values")
    day: datetime.date | None = Field(default=None, description="the day to take from a long export, as 2020-07-15")
    where: str | None = Field(default=None, pattern=".=.", description='keep only the rows with, say, "Zone=West"')
    time: str | None = Field(default=None, description='the column of times, or several, as "Date+Hour"')
    hour_ending: bool | None = Field(default=None, description="whether a time labels the end of its interval")
    unit: Literal["share", "percent", "w", "kw", "mw", "gw", "kwh", "mwh", "gwh"] | None = Field(
        default=None, description="the unit of the values"
    )
    rating_mw: float | None = Field(default=None, gt=0, description="the power in the file that counts as a share of 1")


class LogOptions(DatedOptions):
    """Which columns of a charging log to take, and what its file leaves open."""

    arrival: str | None = Field(default=None, description='the column of plug-in times, or two, as "Date+Time"')
    departure: str | None = Field(default=None, description="the column of plug-out times, or two")
    duration: str | None = Field(default=None, description="the column of stays, in place of a departure")
    energy: str | None = Field(default=None, description='the column of energy, or two meters, as "Stop - Start"')
    power: str | None = Field(default=None, description='the column of charger power, or "none"')
    energy_unit: Literal["wh", "kwh", "mwh"] | None = Field(default=None, description="the unit of the energy")
    duration_unit: Literal["ms", "s", "min", "h", "d"] | None = Field(default=None, description="the duration's unit")
    negative_energy: Literal["skip", "flip"] | None = Field(
        default=None, description="skip rows of negative energy, or flip the sign of the whole column"
    )
    swapped_dates: bool | None = Field(
        default=None, description="whether day and month are swapped wherever the day is 12 or less"
    )
    charger_kw: float = Field(default=7.0, ge=0.1, le=5000, description="charger power where the log gives none (7)")
    sessions_per_vehicle: float = Field(
        default=1.0, gt=0, le=24, description="sessions a day for each vehicle of a stated fleet (1)"
    )
    session: str | None = Field(default=None, description='the column that joins meter rows into sessions, or "none"')

    def remedy(self, key: str, *values: str | float | bool) -> str:
        """The flag as well as the study key."""
        flag = key.replace("_", "-")
        if values and isinstance(values[0], bool):
            flags = " or ".join(f"--{'' if value else 'no-'}{flag}" for value in values)
        else:
            flags = f"--{flag} " + _choices(key, values, lambda v: str(v) if str(v).isalnum() else f'"{v}"')
        return f"pass {flags} (in a study, the key is {key})"


def _choices(key: str, values: Sequence[Any], spell: Callable[[Any], str]) -> str:
    return " or ".join(map(spell, values)) if 0 < len(values) <= _MOST_CHOICES else f"<{_BLANKS.get(key, 'NAME')}>"


def _as_toml(value: str | float | bool) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value).lower()
