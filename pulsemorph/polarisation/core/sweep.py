"""How far a campaign's polarised profile is swept against its shape in total intensity.

A shape's DM has an uncertain zero. If the angle swings, a wrong zero shifts every RM. The angle is
the same at all frequencies, so its jumps and bends show where the zero is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsemorph.polarisation.core.profile import Knots
from pulsemorph.polarisation.core.projection import Projection

# The powers of λ² in the changes of an epoch's size, angle, spectrum and RM, and of the sweep.
_POWERS = (0, 0, 1, 1, 1)


@dataclass(frozen=True, eq=False)
class Moments:
    """An epoch's inner products at its RM, with each channel weighted by powers of its λ²."""

    grams: list[np.ndarray]
    sums: list[np.ndarray]

    @classmethod
    def of(cls, data: Projection, linear: np.ndarray, rm: float, misfit: float) -> Self:
        response, lambda2 = data.response(rm), data.observation.channels.lambda2
        weights = [data.weights[1] / misfit * lambda2**power for power in range(3)]
        grams = [data.gram(np.abs(response) ** 2 * each) for each in weights]
        return cls(grams, [(response.conj() * each) @ linear for each in weights[:2]])

    def about(self, centre: float) -> "Moments":
        (g0, g1, g2), (z0, z1) = self.grams, self.sums
        grams = [g0, g1 - centre * g0, g2 - 2 * centre * g1 + centre**2 * g0]
        return Moments(grams, [z0, z1 - centre * z0])


def fitted_sweep(
    epochs: Sequence[Moments], knots: Knots, profile: np.ndarray, prior: float
) -> tuple[float, float]:
    """The sweep in turns per m², and the λ² that it leaves in place. `prior` is its spread."""
    centre = sum(x.grams[1].sum() for x in epochs) / sum(x.grams[0].sum() for x in epochs)
    if not prior > 0 or len(profile) < 2:
        return 0.0, float(centre)
    changes = [profile, 1j * profile, profile, 1j * profile, -np.gradient(profile, knots.phase)]
    terms = list(zip(changes, _POWERS, strict=True))
    information, score = prior**-2, 0.0
    for each in (epoch.about(centre) for epoch in epochs):
        factor = profile.conj() @ each.sums[0] / (profile.conj() @ each.grams[0] @ profile)
        residuals = [z / factor - g @ profile for z, g in zip(each.sums, each.grams, strict=False)]
        matrix = np.real([[a.conj() @ each.grams[m + n] @ b for b, n in terms] for a, m in terms])
        slopes = np.real([a.conj() @ residuals[m] for a, m in terms])
        # The epoch's own four parameters are free to follow the sweep.
        follow = np.linalg.lstsq(matrix[:-1, :-1], matrix[:-1, -1], rcond=None)[0]
        information += abs(factor) ** 2 * (matrix[-1, -1] - follow @ matrix[:-1, -1])
        score += abs(factor) ** 2 * (slopes[-1] - follow @ slopes[:-1])
    return float(score / information), float(centre)
