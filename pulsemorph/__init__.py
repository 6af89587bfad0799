"""Measure the shapes of radio pulses with the method of Fonseca et al. (2024).

What `__all__` lists, and the `fitburst` accessors, are public. The subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pulsemorph import accessor as _accessor  # noqa: F401
from pulsemorph._version import __version__
from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.spectra.contract import from_array

if TYPE_CHECKING:
    from pulsemorph.fitting.analysis.comparison import compare
    from pulsemorph.io.opening import open_spectrum
    from pulsemorph.io.stacking import open_spectra
    from pulsemorph.model.simulation import simulate
    from pulsemorph.tracking.track import track

__all__ = [
    "PulsemorphError",
    "PulsemorphWarning",
    "__version__",
    "compare",
    "from_array",
    "open_spectra",
    "open_spectrum",
    "simulate",
    "track",
]

# Imported on first use, so that importing pulsemorph costs little more than importing xarray.
_LAZY = {
    "compare": "fitting.analysis.comparison",
    "open_spectra": "io.stacking",
    "open_spectrum": "io.opening",
    "simulate": "model.simulation",
    "track": "tracking.track",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
