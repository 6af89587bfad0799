"""The decorators of the analytic engine's kernels, whose arithmetic is done as it is written."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pulsemorph.spectra.kernels.compiling import cached, internal

_FOLDER = Path(__file__).parent


def compiled(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return internal(function)


def inlined(function: Callable[..., Any]) -> Any:
    return internal(function, forceinline=True)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls."""
    sources = _FOLDER / "packing.py", Path(__file__), *sorted(_FOLDER.glob("kernel/*.py"))
    return cached(function, sources)
