"""A thin screen that scatters along one axis only."""

import numpy as np

from pulsemorph.model.screens.base import SCREENS, Screen


@SCREENS.register
class Anisotropic(Screen):
    """1 / √(1 + z)"""

    name = "anisotropic"

    def response(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(1 / np.sqrt(1 + z))

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        return -0.5 / (1 + z)
