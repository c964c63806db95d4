"""SimBench's grids, through its own package, which is an optional extra."""

import difflib
from functools import lru_cache

from pandapower import pandapowerNet

from evlab.errors import InputError
from evlab.readers.grids.draft import MAX_BUSES

_ALL_LEVELS = ("1-complete_data-", "1-EHVHVMVLV-")  # about 35,000 buses


@lru_cache(maxsize=1)
def simbench_net(code: str) -> pandapowerNet:
    """The net with a year of profiles. It takes seconds, so the last is kept: do not change it."""
    try:
        import simbench
    except ImportError:
        raise InputError(
            'a SimBench grid needs the optional extra "simbench" (380 MB on disk). Run "pip install simbench" or, if '
            'you installed evlab with "uv tool install", repeat that command with "--with simbench".'
        ) from None
    if code not in (codes := simbench.collect_all_simbench_codes()):
        nearest = '", "'.join(difflib.get_close_matches(code, codes, cutoff=0))
        raise InputError(f'SimBench has no grid of that code. The nearest are "{nearest}".')
    if code.startswith(_ALL_LEVELS):
        raise InputError(f"it has more than the limit of {MAX_BUSES:,} buses. Choose a grid of one or two levels.")
    return simbench.get_simbench_net(code)
