"""A free amplitude for each channel and component, as in fitburst's scintillation mode."""

from typing import Any

from pulsemorph.model.laws.running_power_law import RunningPowerLaw
from pulsemorph.model.laws.spectral import SPECTRAL_LAWS


@SPECTRAL_LAWS.register
class PerChannel(RunningPowerLaw):
    """The power law's parameters keep their places, at 0, so that the kernel sees one layout."""

    name = "per-channel"
    description = "per-channel"
    free_amplitudes = True

    def amplitudes_per_channel(self, components: int) -> int:
        return components

    def stored_name(self, parameter: str) -> str | None:
        return None

    def is_fitted(self, parameter: str, components: int, rigid: bool) -> Any:
        return False
