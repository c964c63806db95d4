"""Hosting capacity: the largest fleet that stays secure, with uncontrolled and with scheduled charging."""

from evlab.hosting.findings import Hosting
from evlab.hosting.run import host
from evlab.hosting.search import scaled

__all__ = ["Hosting", "host", "scaled"]
