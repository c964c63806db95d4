"""Study files."""

from typing import TYPE_CHECKING

from evlab.released import on_first_use

if TYPE_CHECKING:
    from evlab.readers.studies.building import build_study, load_study
    from evlab.readers.studies.parsing import read_keys

__all__ = ["build_study", "load_study", "read_keys"]

# So that `read_keys` does not wait for pandapower.
__getattr__ = on_first_use(__name__, build_study="building", load_study="building", read_keys="parsing")
