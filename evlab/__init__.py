"""N-1 secure charging of electric vehicles, after Tian et al. (2018)."""

from typing import TYPE_CHECKING

from evlab.released import on_first_use

if TYPE_CHECKING:
    from evlab.api import check, solve
    from evlab.comparing import compare
    from evlab.errors import InputError
    from evlab.readers.studies import load_study
    from evlab.result import Result
    from evlab.study import Study

__all__ = ["InputError", "Result", "Study", "check", "compare", "load_study", "solve"]
__dir__ = __all__.copy

# So that `evlab --help` does not wait for pandapower.
_HOMES = {"InputError": "errors", "Result": "result", "Study": "study", "load_study": "readers.studies"}
__getattr__ = on_first_use(__name__, check="api", solve="api", compare="comparing", **_HOMES)
