"""A thick screen (Williamson 1972), whose tail rises slowly before it falls."""

import numpy as np

from pulsemorph.model.screens.base import SCREENS, Screen


@SCREENS.register
class Thick(Screen):
    """1 / cosh(u), with u = π √z / 2"""

    name = "thick"

    def response(self, z: np.ndarray) -> np.ndarray:
        falling = np.exp(-np.pi * np.sqrt(z) / 2)
        return np.asarray(2 * falling / (1 + falling**2))

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        u = np.pi * np.sqrt(z) / 2 + 1e-30
        return np.asarray(-(np.pi**2) / 8 * np.tanh(u) / u)
