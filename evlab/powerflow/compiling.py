"""How numba compiles the Newton kernel, and keeps it between runs."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numba
from numba.core.cpu import CPUTargetOptions


def options(inner: bool) -> dict[str, Any]:
    """The kernel allocates nothing, so it needs no reference counting, and its inner functions no Python wrappers.

    Leaving those out halves the time to compile and speeds the loops. The three switches are private to numba,
    so each is passed only if this numba knows it.
    """
    private = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
    known = {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}
    return {"error_model": "numpy", "fastmath": {"contract"}, **known}


def cached(function: Callable[..., None]) -> Any:
    """Compile a function once and keep it on disk. A cache that is damaged or cannot be written is done without."""
    fresh = numba.njit(nogil=True, **options(inner=False))(function)
    try:
        kept = numba.njit(cache=True, nogil=True, **options(inner=False))(function)
    except RuntimeError:  # nowhere to keep it
        kept = fresh

    def files() -> list[Path]:
        folder = kept.stats.cache_path
        return list(Path(folder).glob(f"*.{function.__name__}-*.nb[ic]")) if folder else []

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> None:
        for attempt in () if fresh.signatures else (kept, kept):
            try:
                return attempt(*args, **keywords)
            except Exception:  # unpickling damaged bytes can raise anything; a real fault recurs below
                for file in files():
                    with suppress(OSError):
                        file.unlink()
        return fresh(*args, **keywords)

    vars(call).update(compiled=kept, cache_files=files)
    return call
