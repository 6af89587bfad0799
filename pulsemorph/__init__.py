"""Measure the shapes of radio pulses with the method of Fonseca et al. (2024)."""

from pulsemorph._version import __version__
from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.spectra.contract import from_array

__all__ = ["PulsemorphError", "PulsemorphWarning", "__version__", "from_array"]
