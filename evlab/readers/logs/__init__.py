"""Charging logs: a row per session, or per interval of one."""

from evlab.readers.logs.sessions import ChargingLog, read_log
from evlab.readers.options import LogOptions

__all__ = ["ChargingLog", "LogOptions", "read_log"]
