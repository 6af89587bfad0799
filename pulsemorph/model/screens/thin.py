"""The paper's screen, whose tail is a one-sided exponential."""

import numpy as np

from pulsemorph.model.screens.base import SCREENS, Screen


@SCREENS.register
class Thin(Screen):
    """1 / (1 + z)"""

    name = "thin"

    def response(self, z: np.ndarray) -> np.ndarray:
        return 1 / (1 + z)

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        return -1 / (1 + z)
