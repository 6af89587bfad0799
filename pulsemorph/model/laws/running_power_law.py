"""The paper's spectrum."""

from typing import Any

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.base import Frequencies, Values
from pulsemorph.model.laws.spectral import SPECTRAL_LAWS, SpectralLaw
from pulsemorph.model.parameter import Parameter

_BUMP_PRICE = 4.0  # noise offers many bumps, so one must do this much better than a power law
_TRIAL_SLOPES = np.array([-6, -4, -2, -1, 1, 2, 4, 6])  # in e-folds across the band
# For each trial bump, how many of its widths span the band, and how far along the band it peaks.
_BUMPS_IN_BAND, _BUMP_PLACES = np.transpose(
    [(parts, place / parts) for parts in (3, 6, 12, 24, 48) for place in range(parts + 1)]
)


def _half_a_channel_wide(grid: Grid, ref_freq: float) -> tuple[float, float]:
    return -0.5 / max(np.min(grid.width / grid.freq) / 2, 1e-6) ** 2, np.inf


@SPECTRAL_LAWS.register
class RunningPowerLaw(SpectralLaw):
    """F(ν) = F_r (ν / ν_r)^(γ + β ln(ν / ν_r))"""

    name = "rpl"
    description = "rpl (running power law)"
    parameters = (
        Parameter(
            "spectral_index",
            "",
            "spectral index at ref_freq",
            0.0,
            least_channels=2,
            stiffness=1e-9,
        ),
        Parameter(
            "spectral_running",
            "",
            "running of the spectral index",
            0.0,
            least_channels=3,
            bounds=_half_a_channel_wide,
            stiffness=1e-12,
        ),
    )

    def log_shape(self, values: Values, where: Frequencies) -> Any:
        x = where.log_ratio
        return x * (values["spectral_index"] + x * values["spectral_running"])

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        return values["log_fluence"] + self.log_shape(values, where)

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        x = where.log_ratio
        return {"log_fluence": 1.0, "spectral_index": x, "spectral_running": x * x}

    def rereferenced(self, values: Values, new: Frequencies) -> dict[str, Any]:
        index = values["spectral_index"] + 2 * new.log_ratio * values["spectral_running"]
        return super().rereferenced(values, new) | {"spectral_index": index}

    def steepness(self, values: Values, where: Frequencies) -> Any:
        running = values["spectral_running"]
        slope = np.abs(values["spectral_index"] + 2 * running * where.log_ratio)
        bend = np.sqrt(2 * np.abs(running))
        # Where a band-limited spectrum is steepest, it is also negligible.
        return np.where(running < 0, np.minimum(slope, 3 * bend + 10), slope) + bend

    def starts(
        self, where: Frequencies, held: list[str]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Power laws, and bumps of every place and width."""
        low, span = where.log_ratio.min(), np.ptp(where.log_ratio)
        indices, runnings = [np.zeros(1)], [np.zeros(1)]
        if "spectral_index" not in held:
            indices.append(_TRIAL_SLOPES / span)
            runnings.append(np.zeros(len(_TRIAL_SLOPES)))
        if "spectral_running" not in held:
            bends = -0.5 * (_BUMPS_IN_BAND / span) ** 2
            indices.append(-2 * bends * (low + span * _BUMP_PLACES))
            runnings.append(bends)
        index, running = np.concatenate(indices), np.concatenate(runnings)
        trials = {"spectral_index": index[:, None], "spectral_running": running[:, None]}
        return trials, _BUMP_PRICE * (running < 0)
