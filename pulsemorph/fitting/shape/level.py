"""The DM and τ that the quiet epochs have in common, which a template alone cannot tell."""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.shape.description import Description


@dataclass(frozen=True)
class Level:
    """A DM beyond the shape's alignment, and a τ. An error is NaN if its value was held."""

    dm: float
    dm_err: float
    tau: float
    tau_err: float
    believed: bool  # whether that τ is scattering, rather than the pulse's own asymmetry


def level_of(description: Description) -> Level:
    """Their sum is judged as any folded spectrum is, so the errors are total ones."""
    dm, tau = (description.value(name) for name in ("dm", "scattering_timescale"))
    dm_err, tau_err = (
        description.value(f"{name}_total_err") or np.nan for name in ("dm", "scattering_timescale")
    )
    believed = tau > 0 and not description.value("scattering_timescale_upper")
    return Level(dm, dm_err, tau, tau_err, believed)
