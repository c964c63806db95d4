"""Profiles: a study's days of load, wind, sun or prices, or a history of many, and the time axis that tables share."""

from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.axis import Axis, read_axis
from evlab.readers.profiles.days import table_rows
from evlab.readers.profiles.history import History, read_history
from evlab.readers.profiles.prices import read_prices
from evlab.readers.profiles.series import read_profile

__all__ = [
    "Axis",
    "History",
    "ProfileOptions",
    "read_axis",
    "read_history",
    "read_prices",
    "read_profile",
    "table_rows",
]
