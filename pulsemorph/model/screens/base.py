"""A screen says what shape the scattering tail has."""

import numpy as np

from pulsemorph.model.registry import Registry


class Screen:
    """Its response has unit area, and falls as exp(−t / τ) at late times."""

    name: str

    def response(self, z: np.ndarray) -> np.ndarray:
        """The Laplace transform of the response. At the angular frequency ω, z is iωτ."""
        raise NotImplementedError

    def log_slope(self, z: np.ndarray) -> np.ndarray:
        """The derivative of ln(response) by z."""
        raise NotImplementedError

    @property
    def mean_delay(self) -> float:
        """In units of τ."""
        return float(-self.log_slope(np.zeros(1, complex))[0].real)

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))


SCREENS: Registry[Screen] = Registry("screen")
