"""How kernels are compiled and cached.

All are serial and release the GIL: dask is the one parallel layer. None allocates, so Numba's
reference counting is off.
"""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.core.event

# Numba does not document these options, and has no public ones with the same effect. They turn off
# reference counting, and the wrappers through which C and Python would call a function, which take
# time to compile. tests/test_private_apis.py fails if Numba changes them.
UNDOCUMENTED_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
UNDOCUMENTED_INTERNAL_OPTIONS = {"no_cpython_wrapper": True}

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **UNDOCUMENTED_OPTIONS}
_INTERNAL: dict[str, Any] = {**_OPTIONS, **UNDOCUMENTED_INTERNAL_OPTIONS}
_log = logging.getLogger("pulsemorph")
_announced: list[bool] = []


def compiled(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is cached on disk wherever a cache can be written."""
    # Numba notices edits to the function's own file only, so the cache's name covers the rest.
    function.__qualname__ += "_" + _source_digest()
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    _announce_compilation(dispatcher)
    return dispatcher


def _source_digest() -> str:
    folder = Path(__file__).parent
    sources = [folder / "packing.py", Path(__file__), *sorted(folder.glob("kernel/*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def _announce_compilation(dispatcher: Any) -> None:
    class Listener(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is dispatcher and not _announced:
                _announced.append(True)
                _log.warning(
                    "pulsemorph is compiling its kernel, which takes some seconds. "
                    "The result is cached for later runs where a cache can be written."
                )

        def on_end(self, event: Any) -> None:
            pass

    numba.core.event.register("numba:compile", Listener())
