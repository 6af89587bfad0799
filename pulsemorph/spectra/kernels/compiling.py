"""How all of pulsemorph's kernels are compiled and cached.

They are serial and release the GIL: dask is the one parallel layer. None allocates, so Numba's
reference counting is off.
"""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
import numba.core.event

# Numba does not document these options, and has no public ones with the same effect. They turn off
# reference counting, and the wrappers through which C and Python would call a function, which take
# time to compile. tests/test_private_apis.py fails if Numba changes them.
UNDOCUMENTED_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
UNDOCUMENTED_INTERNAL_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True}

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **UNDOCUMENTED_OPTIONS}
# A sum is vectorised only if its terms may be reordered. NaN and infinity keep their meaning.
_ANY_ORDER = {"reassoc", "contract", "nsz"}
_log = logging.getLogger("pulsemorph")
_announced: list[bool] = []


def compiled(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It may add in any order."""
    return internal(function, fastmath=_ANY_ORDER)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It may add in any order."""
    return cached(function, (), fastmath=_ANY_ORDER)


def exact_entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls, whose arithmetic is done just as it is written."""
    return cached(function, ())


def internal(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**_OPTIONS | UNDOCUMENTED_INTERNAL_OPTIONS | options)(function)


def cached(function: Callable[..., Any], sources: Iterable[Path], **options: Any) -> Any:
    """Kept on disk wherever a cache can be written. `sources` are the other files that it uses."""
    # Numba notices edits to the function's own file only, so the cache's name covers the rest.
    text = b"".join(path.read_bytes() for path in (Path(__file__), *sources))
    function.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:12]
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    _announce_compilation(dispatcher)
    return dispatcher


def _announce_compilation(dispatcher: Any) -> None:
    class Listener(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is dispatcher and not _announced:
                _announced.append(True)
                _log.warning(
                    "pulsemorph is compiling its kernels, which takes some seconds. "
                    "The result is cached for later runs where a cache can be written."
                )

        def on_end(self, event: Any) -> None:
            pass

    numba.core.event.register("numba:compile", Listener())
