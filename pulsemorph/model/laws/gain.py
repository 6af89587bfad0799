"""One free factor in each channel, for a pulse that scintillates."""

from typing import Any

import numpy as np

from pulsemorph.model.laws.running_power_law import RunningPowerLaw
from pulsemorph.model.laws.spectral import SPECTRAL_LAWS

_STORED = {"amplitude": "relative_log_fluence", "spectral_index": "relative_spectral_index"}


@SPECTRAL_LAWS.register
class Gain(RunningPowerLaw):
    """The gains take up the first component's spectrum. Others are power laws relative to it."""

    name = "gain"
    description = "gain (free in each channel)"
    free_amplitudes = True
    relative = True

    def amplitudes_per_channel(self, components: int) -> int:
        return 1

    def stored_name(self, parameter: str) -> str | None:
        return _STORED.get(parameter)

    def is_fitted(self, parameter: str, components: int, rigid: bool) -> Any:
        return (np.arange(components) > 0) & (parameter != "spectral_running") & (not rigid)
