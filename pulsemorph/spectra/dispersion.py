"""The cold-plasma delay."""

from typing import Any

import dask.config

_SETTING = "pulsemorph.dispersion_constant"
_CONVENTIONAL = 1 / 2.41e-4


def dispersion_constant() -> float:
    """K in s MHz² cm³ pc⁻¹. The dask setting `pulsemorph.dispersion_constant` overrides it."""
    return float(dask.config.get(_SETTING, _CONVENTIONAL))


def adopt_dispersion_constant(constant: float) -> None:
    """For a task to call with its sender's K, since a worker process has settings of its own."""
    if dispersion_constant() != constant:
        dask.config.set({_SETTING: constant})


def dispersion_delay(dm: Any, freq: Any, ref_freq: Any) -> Any:
    """How much later, in seconds, a pulse reaches `freq` than `ref_freq` (both in MHz)."""
    return dispersion_constant() * dm * (freq**-2.0 - ref_freq**-2.0)
