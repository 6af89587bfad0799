"""What every law of the spectrum has. `spectrum=` chooses one by its name."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pulsemorph.model.laws.base import Frequencies, Law, Quantity, Values
from pulsemorph.model.parameter import Parameter
from pulsemorph.model.registry import Registry

LOG_FLUENCE = Parameter("log_fluence", "", "natural logarithm of the fluence at ref_freq", 0.0)
"""Every spectrum's first parameter. Users see it as `amplitude`."""

_STEP = 1e-4


class SpectralLaw(Law):
    """A new smooth spectrum needs `name`, `description`, `parameters`, `log_shape` and `starts`."""

    quantity = Quantity.LOG_FLUENCE
    description: str
    free_amplitudes: ClassVar[bool] = False
    """Whether each channel has amplitudes of its own, which are solved linearly."""
    relative: ClassVar[bool] = False
    """Whether the parameters describe each component's spectrum relative to the first one's."""

    def log_shape(self, values: Values, where: Frequencies) -> Any:
        """The natural logarithm of the spectrum, up to any constant."""
        raise NotImplementedError

    def starts(
        self, where: Frequencies, held: list[str]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Trial values for this band, and the χ² by which each trial must beat the plainest.

        Each parameter has a column with a row for each trial. Those in `held` cannot be fitted.
        """
        raise NotImplementedError

    def evaluate(self, values: Values, where: Frequencies) -> Any:
        reference = replace(where, freq=np.array([where.ref_freq]))
        shape = self.log_shape(values, where) - self.log_shape(values, reference)
        return values["log_fluence"] + shape

    def slopes(self, values: Values, where: Frequencies) -> dict[str, Any]:
        return {"log_fluence": 1.0} | super().slopes(values, where)

    def rereferenced(self, values: Values, new: Frequencies) -> dict[str, Any]:
        """Right for parameters that do not depend on the reference frequency."""
        return {"log_fluence": self.evaluate(values, new)}

    def steepness(self, values: Values, where: Frequencies) -> Any:
        """How fast the spectrum changes with ln ν, which sets how finely a channel is sampled."""
        below, middle, above = (
            self.evaluate(values, replace(where, freq=where.freq * np.exp(step)))
            for step in (-_STEP, 0, _STEP)
        )
        bend = np.sqrt(np.abs(above - 2 * middle + below))
        return (np.abs(above - below) / 2 + bend) / _STEP

    def amplitudes_per_channel(self, components: int) -> int:
        return 0

    def stored_name(self, parameter: str) -> str | None:
        """The variable of a fit that holds this parameter, or None if it means nothing here."""
        return parameter

    def is_fitted(self, parameter: str, components: int, rigid: bool) -> Any:
        """For which components one of this law's parameters is fitted."""
        return True


SPECTRAL_LAWS: Registry[SpectralLaw] = Registry("spectrum")
