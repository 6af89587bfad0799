"""How the scattering time depends on frequency."""

from typing import Any

import numpy as np

from pulsemorph.model.grid import Grid
from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.parameter import Parameter

_LARGEST_EXPONENT = 50


def _up_to_ten_windows(grid: Grid, ref_freq: float) -> tuple[float, float]:
    return 0.0, 10 * grid.span * max((grid.freq.max() / ref_freq) ** 4, 1)


class Scattering(Law):
    """τ(ν) = τ_r (ν / ν_r)^δ"""

    name = "scattering"
    quantity = Quantity.TAIL
    parameters = (
        Parameter(
            "scattering_timescale",
            "s",
            "scattering time at ref_freq",
            0.0,
            shared=True,
            bounds=_up_to_ten_windows,
        ),
        Parameter(
            "scattering_index",
            "",
            "exponent of the scattering law",
            -4.0,
            shared=True,
            on_request=True,
            least_channels=2,
            bounds=lambda grid, ref_freq: (-12.0, 4.0),
            stiffness=0.1,
        ),
    )

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        return values["scattering_timescale"] * self._factor(values, where)

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        factor = self._factor(values, where)
        return {
            "scattering_timescale": factor,
            "scattering_index": values["scattering_timescale"] * factor * where.log_ratio,
        }

    def rereferenced(self, values: Values, new: Frequencies) -> dict[str, Any]:
        return {"scattering_timescale": self.evaluate(values, new)}

    def _factor(self, values: Values, where: Frequencies) -> Any:
        exponent = values["scattering_index"] * where.log_ratio
        return np.exp(np.minimum(np.maximum(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
