"""Scattering all along the line of sight (Williamson 1972)."""

import numpy as np

from pulsemorph.model.screens.base import SCREENS, Screen

_SMALL = 1e-2  # in u, below which a series is more accurate


@SCREENS.register
class Uniform(Screen):
    """u / sinh(u), with u = π √z"""

    name = "uniform"

    def response(self, z: np.ndarray) -> np.ndarray:
        u = np.pi * np.sqrt(z) + 1e-30
        return np.asarray(-2 * u * np.exp(-u) / np.expm1(-2 * u))

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        u = np.pi * np.sqrt(z) + 1e-30
        per_square = np.where(np.abs(u) < _SMALL, 1 / 3 - u**2 / 45, (u / np.tanh(u) - 1) / u**2)
        return np.asarray(-(np.pi**2) / 2 * per_square)
