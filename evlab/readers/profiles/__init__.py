"""Profiles: one day of a load or wind series."""

from evlab.readers.options import ProfileOptions
from evlab.readers.profiles.series import read_profile

__all__ = ["ProfileOptions", "read_profile"]
