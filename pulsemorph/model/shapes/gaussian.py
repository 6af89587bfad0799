"""The paper's shape."""

import numpy as np

from pulsemorph.model.shapes.base import SHAPES, Shape


@SHAPES.register
class Gaussian(Shape):
    name = "gaussian"
    reach = 7.0

    def __init__(self, anchor: int = 0) -> None:
        self.anchor = anchor

    def transform(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(z * z / 2))

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        return z
