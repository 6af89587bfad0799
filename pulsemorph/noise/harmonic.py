"""The noise of one folded spectrum, measured from its residuals.

In harmonic k, the covariance between channels is

    N_k = diag(variance_k) + Σ_r u_rk u_rk†

where each u is one source of undispersed interference. Harmonics are independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pulsemorph.model.engines.fourier import with_delay
from pulsemorph.noise import common_mode
from pulsemorph.noise.correlated import harmonic_variance, power_of

_MOST_MODES = 4
_CHANNELS_PER_MODE = 3
_LEAST_RED = 0.35  # a quantile over the channels
_REFINEMENTS = 5
_SETTLED = 1.5  # the fall in any harmonic's variance below which refining stops


@dataclass(frozen=True, eq=False)
class HarmonicNoise:
    white: np.ndarray  # each channel's level
    variance: np.ndarray  # (channel, harmonic)
    modes: np.ndarray  # u, over (source, channel, harmonic)

    @classmethod
    def of_levels(cls, white: np.ndarray, count: int) -> Self:
        variance = white[:, None].repeat(count, axis=1)
        return cls(white, variance, np.zeros((0, *variance.shape), complex))

    @classmethod
    def measure(
        cls, residual: np.ndarray, undispersed: np.ndarray, given: np.ndarray | None = None
    ) -> Self:
        """`undispersed` is the delay of a signal of DM 0 in turns; `given`, a known white level."""
        white, variance = harmonic_variance(power_of(residual), given)
        left = with_delay(residual, -undispersed)
        modes: list[np.ndarray] = []
        unseen: np.ndarray | float = 0.0
        while len(modes) < min(_MOST_MODES, len(left) // _CHANNELS_PER_MODE):
            unit = signal_units(white)
            if (mode := common_mode.strongest_mode(left, variance, unit)) is None:
                break
            for _ in range(_REFINEMENTS):
                mode = common_mode.refined(mode, left, variance, unit)
                rest = left - np.outer(mode.pattern, mode.series)
                # Fitting the series took some of the channels' own noise with it.
                taken = unseen + np.outer(mode.pattern**2, mode.uncertainty)
                before = variance
                white, variance = harmonic_variance(power_of(rest) + taken, given)
                if np.mean(before / variance, axis=0).max() < _SETTLED:
                    break
            left, unseen = rest, taken
            modes.append(with_delay(np.outer(mode.pattern, np.sqrt(mode.variance)), undispersed))
        return cls(white, variance, np.reshape(np.array(modes, complex), (-1, *residual.shape)))

    def as_white(self) -> Self:
        return self.of_levels(self.white, self.variance.shape[1])

    def without_lucky_channels(self) -> Self:
        """No channel counts as less red than most others are.

        The slow harmonics are few, so among many red channels some look white by chance, and would
        outweigh all the rest.
        """
        white = self.white[:, None]
        floor = np.quantile(self.variance / white, _LEAST_RED, axis=0)
        return replace(self, variance=np.maximum(self.variance, floor * white))

    def up_to(self, count: int) -> Self:
        if count == self.variance.shape[1]:
            return self
        return type(self)(self.white, self.variance[:, :count], self.modes[..., :count])

    @cached_property
    def scale(self) -> np.ndarray:
        """The factor that gives each harmonic's own noise unit variance."""
        return 1 / np.sqrt(self.variance)

    @cached_property
    def signal_units(self) -> np.ndarray:
        return signal_units(self.white)

    @cached_property
    def is_white(self) -> bool:
        return not len(self.modes) and bool((self.variance == self.white[:, None]).all())

    @cached_property
    def shared_harmonics(self) -> np.ndarray:
        """Those that hold undispersed interference."""
        return np.flatnonzero(self.modes.any(axis=(0, 1)))

    @cached_property
    def directions(self) -> np.ndarray:
        """V over (source, channel, shared harmonic), such that scaled data have N⁻¹ = 1 − V V†.

        This is the Woodbury identity.
        """
        scaled = (self.modes * self.scale)[..., self.shared_harmonics].transpose(2, 0, 1)
        gram = scaled @ scaled.conj().transpose(0, 2, 1) + np.eye(len(self.modes))
        return np.asarray(np.linalg.solve(np.linalg.cholesky(gram), scaled).transpose(1, 2, 0))

    def without_shared(self, scaled: np.ndarray) -> np.ndarray:
        """N⁻¹ times scaled data: those data less their likeliest undispersed part."""
        if not len(self.shared_harmonics):
            return scaled
        result = scaled.copy()
        amounts = np.einsum("rck,ck->rk", self.directions.conj(), scaled[:, self.shared_harmonics])
        result[:, self.shared_harmonics] -= np.einsum("rck,rk->ck", self.directions, amounts)
        return result

    def white_fit_inflation(self, signal: np.ndarray) -> float:
        """The true variance of this signal's amplitude, in a fit that took the noise for white,
        over the variance that such a fit would report.
        """
        count = signal.shape[1]
        filtered = signal / self.white[:, None]
        own = np.sum(np.abs(filtered) ** 2 * self.variance[:, :count])
        shared = np.sum(
            np.abs(np.einsum("rck,ck->rk", self.modes[..., :count], filtered.conj())) ** 2
        )
        return float((own + shared) / (np.vdot(filtered, signal).real + 1e-300))


def signal_units(white: np.ndarray) -> np.ndarray:
    """How strongly each channel should show a signal with a flat spectrum.

    A quiet channel is taken to have a low gain, and a loud one to hold interference.
    """
    middle = np.sort(white)[(len(white) - 1) // 2 : len(white) // 2 + 1]
    return np.sqrt(np.minimum(white, (middle[0] + middle[-1]) / 2))
