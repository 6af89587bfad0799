"""The parameters of a light curve, and their priors.

Each is a function of a coordinate that is a standard normal beforehand, so the function is the
prior. Times are in usual gaps between epochs, and phases in turns.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

_OFFSET, _LONGEST, _USUAL_DURATION = 0.03, 0.9, -1.4
_SOFTNESS, _LOPSIDEDNESS = 1.7, 0.5

Prior = Callable[[np.ndarray], np.ndarray]

HABITS: dict[str, Prior] = {
    # The rms of the gain's cube root; one scintle gives a third. Most have no slow part.
    "slow": lambda z: 0.45 * np.tanh(np.maximum(z - 0.3, 0)),
    "fast": lambda z: 0.45 * expit(1.8 * z - 1.6),
    "timescale": lambda z: 4 * np.exp(1.5 * z),
    "smoothing": lambda z: 0.01 + 0.94 * ndtr(z),  # as a share of the timescale
    # Most pulsars are hardly ever off, and one in six is for over a tenth of the time.
    "off_share": lambda z: 0.8 * expit(2.5 * z - 4.4),
    "off_time": lambda z: 3 * np.exp(1.2 * z),
    "dim_share": lambda z: expit(2.5 * z - 1.5),
}
OF_AN_ECLIPSE: dict[str, Prior] = {
    # From conjunction. The long tails allow for an orbit that is wrong.
    "middle": lambda z: _OFFSET * np.sinh(z),
    "duration": lambda z: _LONGEST * expit(z + _USUAL_DURATION),
    # See `widths_of`. The egress is seldom more than thrice as wide as the ingress, or as narrow.
    "softness": lambda z: _SOFTNESS * z - 0.7,
    "lopsidedness": lambda z: _LOPSIDEDNESS * z,
    # Half of all eclipses are total.
    "depth": lambda z: np.minimum(2 * ndtr(z), 1),
    # The rms by which the flux at an edge departs from the smooth shape.
    "roughness": lambda z: 0.5 * expit(1.3 * z - 3.5),
}
BETWEEN_RECEIVERS: dict[str, Prior] = {
    # Powers of frequency: of each edge's distance from the middle, and of the optical depth.
    "ingress_index": lambda z: 0.4 * z - 0.3,
    "egress_index": lambda z: 0.4 * z - 0.3,
    "opacity_index": lambda z: 1.5 * z - 1.5,
}
PRIORS = HABITS | OF_AN_ECLIPSE | BETWEEN_RECEIVERS
PLACES = {name: place for place, name in enumerate(PRIORS)}


def values_at(coordinates: np.ndarray) -> dict[str, np.ndarray]:
    """The last axis of `coordinates` runs over `PRIORS`."""
    return {name: prior(coordinates[..., PLACES[name]]) for name, prior in PRIORS.items()}


def widths_of(values: dict[str, np.ndarray]) -> np.ndarray:
    """Of the ingress and the egress. The softest edges make a dip as round as a Gaussian."""
    odds = values["softness"] + np.multiply.outer([-1, 1], values["lopsidedness"])
    return np.asarray(values["duration"] * (1e-3 + 0.2 * expit(odds)))


def widening(ingress: float, egress: float) -> np.ndarray:
    """The steps in softness and lopsidedness that add about these to the widths' logarithms."""
    return np.array([(egress + ingress) / _SOFTNESS, (egress - ingress) / _LOPSIDEDNESS]) / 2


def depth_coordinate(depth: float) -> float:
    """Of a guess. One near 1 is put among the total eclipses."""
    return float(ndtri(max(depth, 0.1) / 2)) if depth < 0.9 else 0.6


def placing(middle: np.ndarray | float, duration: np.ndarray | float) -> np.ndarray:
    """The coordinates of these two."""
    return np.array([np.arcsinh(middle / _OFFSET), logit(duration / _LONGEST) - _USUAL_DURATION])


def leeway(middle: float, duration: float) -> np.ndarray:
    """The steps in those coordinates that move the edges by about one duration."""
    return np.array([min(duration / np.hypot(_OFFSET, middle), 4), 2 / (1 - duration / 2)])
