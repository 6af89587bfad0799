"""The cold-plasma delay."""

from typing import Any

import dask.config

_CONVENTIONAL = 1 / 2.41e-4


def dispersion_constant() -> float:
    """K in s MHz² cm³ pc⁻¹. The dask setting `pulsemorph.dispersion_constant` overrides it."""
    return float(dask.config.get("pulsemorph.dispersion_constant", _CONVENTIONAL))


def dispersion_delay(dm: Any, freq: Any, ref_freq: Any) -> Any:
    """How much later, in seconds, a pulse reaches `freq` than `ref_freq` (both in MHz)."""
    return dispersion_constant() * dm * (freq**-2.0 - ref_freq**-2.0)
