"""A charging log: a row per session."""

from typing import Literal

from pydantic import Field

from evlab.readers.options import DateOrder, TableOptions


class LogOptions(TableOptions):
    """Which columns to take, and what the file leaves open."""

    arrival: str | None = Field(None, description="the column of plug-in times")
    departure: str | None = Field(None, description="the column of plug-out times")
    energy: str | None = Field(None, description="the column of energy delivered")
    energy_unit: Literal["wh", "kwh", "mwh"] | None = Field(None, description="the unit of the energy column")
    date_order: DateOrder | None = Field(None, description="the order of day, month and year")
    timezone: str | None = Field(None, description="the site's time zone, such as Europe/Oslo")
    charger_kw: float = Field(7.0, gt=0, description="charger power where the log gives none")
