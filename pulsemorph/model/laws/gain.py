"""One free factor in each channel, for a pulse that scintillates."""

from dataclasses import replace
from typing import Any

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.running_power_law import RunningPowerLaw
from pulsemorph.model.laws.spectral import SPECTRAL_LAWS

_STORED = {"amplitude": "relative_log_fluence", "spectral_index": "relative_spectral_index"}


_LARGEST_RATIO = 30.0  # the natural logarithm of the factor by which a component's share may change


def _within_reason(grid: Grid, ref_freq: float) -> tuple[float, float]:
    steepest = _LARGEST_RATIO / (np.abs(np.log(grid.freq / ref_freq)).max() + 1e-6)
    return -steepest, steepest


@SPECTRAL_LAWS.register
class Gain(RunningPowerLaw):
    """The gains take up the first component's spectrum. Others are power laws relative to it."""

    name = "gain"
    parameters = (
        replace(RunningPowerLaw.parameters[0], bounds=_within_reason),
        RunningPowerLaw.parameters[1],
    )
    description = "gain (free in each channel)"
    free_amplitudes = True
    relative = True

    def amplitudes_per_channel(self, components: int) -> int:
        return 1

    def stored_name(self, parameter: str) -> str | None:
        return _STORED.get(parameter)

    def is_fitted(self, parameter: str, components: int, rigid: bool) -> Any:
        return (np.arange(components) > 0) & (parameter != "spectral_running") & (not rigid)
