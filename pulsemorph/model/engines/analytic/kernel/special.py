"""exp and the Mills ratio on lanes, as polynomials with no branch and no table."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pulsemorph.model.engines.analytic.compiling import inlined
from pulsemorph.model.engines.analytic.kernel.lanes import (
    Lanes,
    maximum,
    minimum,
    nearest,
    polynomial,
    two_to_the,
)

# Far from both ends of the float range, so that products neither overflow nor become denormal.
_EXP_LIMIT = 150.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12))
_LN2 = math.log(2)
_MILLS_SCALE = 4.0


def _mills_series(degree: int = 22) -> tuple[float, ...]:
    """(u + c) M(u) as a polynomial in t = (u − c) / (u + c), which maps u ≥ 0 to [−1, 1)."""

    def scaled(t: np.ndarray) -> np.ndarray:
        u = _MILLS_SCALE * (1 + t) / (1 - t)
        return (u + _MILLS_SCALE) * math.sqrt(math.pi / 2) * erfcx(u / math.sqrt(2))

    return tuple(map(float, Chebyshev.interpolate(scaled, degree).convert(kind=Polynomial).coef))


_MILLS_SERIES = _mills_series()


@inlined
def exp(x: Lanes) -> Lanes:
    x = minimum(maximum(x, -_EXP_LIMIT), _EXP_LIMIT)
    whole = nearest(x * (1 / _LN2))
    return polynomial(x - whole * _LN2, _EXP_SERIES) * two_to_the(whole)


@inlined
def mills(u: Lanes) -> Lanes:
    """M(u) = √(π/2) erfcx(u / √2) for u ≥ 0: a Gaussian's upper tail over its density."""
    inverse = 1.0 / (u + _MILLS_SCALE)
    return polynomial((u - _MILLS_SCALE) * inverse, _MILLS_SERIES) * inverse
