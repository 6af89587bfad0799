"""How a pulsar's shape may change with frequency: mildly."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.pulse import PulseModel


@dataclass(frozen=True)
class MildEvolution:
    """A `Prior` on the components' spectral indices about their mean.

    With a `scattering_index`, it also holds that index near this value, and the width index near 0.
    """

    weight: float = 1.0  # the factor on its part of χ²
    scattering_index: float | None = None

    def pulls(self, model: PulseModel) -> tuple[np.ndarray, np.ndarray]:
        levers, expected = _terms(self, tuple(model.names))
        return expected - levers @ model.theta, levers


@lru_cache(maxsize=128)
def _terms(prior: MildEvolution, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    def rows(name: str) -> np.ndarray:
        return np.eye(len(names))[[each == name for each in names]]

    spectral = rows("spectral_index")
    levers = [(spectral - spectral.sum(axis=0) / max(len(spectral), 1)) / POLICY.spectral_evolution]
    if prior.scattering_index is not None:
        levers += [rows("width_index") / POLICY.width_evolution]
        levers += [rows("scattering_index") / POLICY.scattering_evolution]
    stacked = np.sqrt(prior.weight) * np.vstack(levers)
    return stacked, stacked @ rows("scattering_index")[0] * (prior.scattering_index or 0.0)
