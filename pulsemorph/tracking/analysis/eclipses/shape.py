"""The shape of an eclipse: two Fermi–Dirac edges."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

_STEPS = 4


def cover(
    phase: np.ndarray,
    edges: ArrayLike,
    widths: ArrayLike,
    shifts: ArrayLike = (0.0, 0.0),
) -> np.ndarray:
    """0 outside the eclipse, a half at `edges`, and 1 at its deepest.

    The first axis of `edges`, `widths` and `shifts` is ingress, then egress. `shifts` delay the
    edges that each phase meets. Everything else broadcasts.
    """
    (ingress, egress), (falling, rising) = np.asarray(edges), np.asarray(widths)
    first, last = ingress, egress

    def covered(x: np.ndarray) -> np.ndarray:
        return np.asarray(expit((x - first) / falling) - expit((x - last) / rising))

    def deepest() -> np.ndarray:
        lean = falling * rising * np.log(rising / falling)
        return np.asarray((first * rising + last * falling + lean) / (falling + rising))

    # Soft edges overlap, which moves the half-way points. This moves them back.
    for _ in range(_STEPS):
        half = covered(deepest()) / 2
        first = ingress - falling * logit(half + expit((ingress - last) / rising))
        last = egress + rising * logit(half + expit((first - egress) / falling))
    (before, after), middle = np.asarray(shifts), deepest()
    unshifted = np.minimum(phase - before, middle) + np.maximum(phase - after - middle, 0)
    return np.asarray(np.clip(covered(unshifted) / covered(middle), 0, 1))
