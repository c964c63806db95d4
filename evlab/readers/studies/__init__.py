"""Study files."""

from evlab.readers.studies.building import build_study, load_study

__all__ = ["build_study", "load_study"]
