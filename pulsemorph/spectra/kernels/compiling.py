"""How the kernels of reading and cleaning are compiled and cached.

Like the model's, which lie in a higher layer, they are serial, release the GIL and allocate
nothing.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# The undocumented options are those of model/engines/analytic/compiling.py.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
# A sum is vectorised only if its terms may be reordered. NaN and infinity keep their meaning.
_ANY_ORDER = {"reassoc", "contract", "nsz"}


def compiled(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It may add in any order."""
    return numba.njit(fastmath=_ANY_ORDER, **_INTERNAL)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It may add in any order."""
    return _cached(function, fastmath=_ANY_ORDER)


def exact_entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls, whose arithmetic is done just as it is written."""
    return _cached(function)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    # Numba notices edits to the function's own file only, so the cache's name covers the rest.
    shared = Path(__file__).read_bytes() + Path(__file__).with_name("vectors.py").read_bytes()
    function.__qualname__ += "_" + hashlib.sha256(shared).hexdigest()[:12]
    try:
        return numba.njit(cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:  # There is nowhere to write a cache.
        return numba.njit(**options, **_OPTIONS)(function)
