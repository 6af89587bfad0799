"""The polarisation of one spectrum, of whose polarised profile nothing is known."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr

from pulsemorph.polarisation.core.profile import Knots, Posterior, linear_sums
from pulsemorph.polarisation.core.projection import Observation, Projection
from pulsemorph.polarisation.core.rotation import (
    Rotation,
    Search,
    measure_rotation,
    significant_misfit,
)
from pulsemorph.polarisation.thresholds import THRESHOLDS

_PARTS = 4
_OFF_PULSE = 0.15  # of the turn, as in PSRCHIVE


class Measured(NamedTuple):
    """With no detection, the RM and L/I are NaN; with one, the upper limit is."""

    rm: float
    rm_err: float
    linear_fraction: float
    linear_fraction_err: float
    linear_fraction_upper: float
    circular_fraction: float
    circular_fraction_err: float

    @classmethod
    def of(
        cls,
        rotation: Rotation,
        linear: tuple[float, float],
        circular: tuple[float, float],
        usual_rm: float,
    ) -> "Measured":
        """`linear` and `circular` are the fractions at the highest peak, with their errors.

        A limit allows for the rotation inside channels at `usual_rm`.
        """
        if rotation.detected:
            luck = _luck(rotation)
            linear = linear[0] - luck * linear[1], linear[1] * math.hypot(1, luck)
            return cls(rotation.peak.rm, rotation.error, *linear, np.nan, *circular)
        peak = rotation.peak
        kept = peak.window.retained_power(np.array([peak.rm, usual_rm]))
        limit = (linear[0] + THRESHOLDS.limit_sigmas * linear[1]) * math.sqrt(kept[0] / kept[1])
        return cls(np.nan, np.nan, np.nan, np.nan, min(limit, 1.0), *circular)


def _luck(rotation: Rotation) -> float:
    """How many errors too high L is on average, given that it passed the threshold so narrowly."""
    snr2 = rotation.peak.signal.sum()
    if not rotation.false_alarm > 1e-30:
        return 0.0
    spare = 2 * math.log(THRESHOLDS.false_alarm / rotation.false_alarm)
    margin = math.sqrt(snr2) - math.sqrt(max(snr2 - spare, 0))
    return math.exp(-(margin**2) / 2) / math.sqrt(2 * math.pi) / float(ndtr(margin))


class Evidence(NamedTuple):
    """All that the data say of a profile's values at the knots: χ² = pᴴ gram p − 2 Re pᴴ sums."""

    gram: np.ndarray
    sums: np.ndarray


@dataclass(frozen=True, eq=False)
class SingleSpectrum:
    knots: Knots
    data: Projection
    rotation: Rotation

    @classmethod
    def of(cls, observation: Observation, knots: Knots, search: Search) -> Self:
        terms = knots.terms(observation.shapes.shape[1])
        data = Projection.of(observation, terms, np.ones(len(terms)))
        found = cls(knots, data, measure_rotation(data, knots, search))
        return replace(found, rotation=found._with_pulse_misfit())

    @cached_property
    def linear(self) -> Evidence:
        peak = self.rotation.peak
        return Evidence(peak.gram / peak.misfits[0], peak.sums / peak.misfits[0])

    @cached_property
    def circular(self) -> Evidence:
        gains, weights = self.data.gains.best, self.data.weights[2] / self.rotation.peak.misfits[0]
        gram = self.data.gram(gains**2 * weights)
        return Evidence(gram, (gains * weights) @ self.data.products[3])

    @cached_property
    def unmodelled(self) -> Evidence:
        """Of the total intensity that its model misses, as a fraction of that model."""
        data, gains = self.data, self.data.gains
        weights = data.weights[0] / self.rotation.peak.misfits[0]
        residual = data.products[0] - data.measured_gains[:, None] * data.overlaps(data.flat)
        return Evidence(data.gram(gains.best**2 * weights), (gains.best * weights) @ residual)

    @cached_property
    def profiles(self) -> np.ndarray:
        """Each term's share of the band's mean profile, as it is observed, over (term, sample)."""
        observation, gains = self.data.observation, self.data.gains.best
        path, samples = observation.propagation, observation.shapes.shape[1]
        response = path.subband_sums(gains[:, None] * np.insert(path.broadening, 0, 1, axis=1))
        parts = fft.rfft(observation.shapes[:, None] * self.knots.terms(samples))
        total = np.einsum("bk,bjk->jk", response, parts[..., : response.shape[1]])
        return np.asarray(fft.irfft(total / total[:, 0].real.sum(), samples))

    def measured(self, usual_rm: float) -> Measured:
        """The fractions are of the pulse as it is observed, summed over its whole length."""
        fractions = fractions_of(
            self.knots, self.profiles, self.linear, self.circular, self.unmodelled
        )
        scale = self.data.gains.relative_error
        wings = wings_errors(self.data.observation.shapes.mean(axis=0), 1 / scale)
        # V/I hardly minds wings that are missed, since V and I both lose them.
        wings[0] = math.hypot(wings[0], THRESHOLDS.wings_fractions[0] * self._missed_flux())
        linear, circular = (
            (x, math.hypot(err, x * scale, own))
            for (x, err), own in zip(fractions, wings, strict=True)
        )
        return Measured.of(self.rotation, linear, circular, usual_rm)

    def _missed_flux(self) -> float:
        """How far the data's baseline may lie below the model's, as a share of the mean flux.

        Gaussians that are right to a few percent can leave out faint wings, which hold much flux.
        """
        observation, gains = self.data.observation, self.data.measured_gains
        path, weights = observation.propagation, self.data.gains.best * self.data.weights[0]
        kept, samples = slice(1, len(path.omega) + 1), observation.shapes.shape[1]
        shapes = np.repeat(fft.rfft(observation.shapes)[:, kept], np.diff(path.edges), axis=0)
        aligned = fft.rfft(observation.values[0])[:, kept] * path.shift.conj()
        residual = weights @ (aligned - gains[:, None] * shapes * path.broadening)
        window = np.sinc(_OFF_PULSE * np.arange(1, kept.stop))
        depth = fft.irfft(np.append(0, residual * window), samples, norm="forward").min()
        noise = 2 * samples * np.sum(weights**2 / self.data.weights[0]) * np.sum(window**2)
        excess = depth**2 - THRESHOLDS.missed_sigmas**2 * noise
        return math.sqrt(max(excess, 0)) / abs(float(weights @ gains))

    def _with_pulse_misfit(self) -> Rotation:
        """With the misfit raised if the parts of the pulse disagree on the RM."""
        peak = self.rotation.peak
        data, lambda2 = peak.projection, peak.window.channels.lambda2
        power = np.abs(peak.coefficients) ** 2 * peak.gram.sum(axis=1).clip(0) + 1e-300
        part = ((np.cumsum(power) - power / 2) / power.sum() * _PARTS).astype(int)
        scores, curvatures = [], []
        for each in np.unique(part):
            own = peak.coefficients * (part == each)
            signal = np.abs(peak.response) ** 2 * data.weights[1] * data.inner(own, own).real
            lever = lambda2 - np.average(lambda2, weights=signal + 1e-300)
            residual = peak.linear @ own.conj() - peak.response * data.inner(own, peak.coefficients)
            scores.append((residual * peak.response.conj()).imag * data.weights[1] @ lever)
            curvatures.append(signal @ lever**2 + 1e-300)
        chi2 = np.sum(np.square(scores) / curvatures)
        return replace(self.rotation, other_misfit=significant_misfit(chi2, len(scores) - 1))


def fractions_of(
    knots: Knots, profiles: np.ndarray, linear: Evidence, circular: Evidence, unmodelled: Evidence
) -> list[tuple[float, float]]:
    """L/I and V/I with their errors, over the posterior. That takes out the noise's bias of L."""
    shares = profiles.sum(axis=1)
    total = 1 + np.random.default_rng(0).permutation(
        Posterior.of(knots, *unmodelled).draws() @ shares
    )
    draws = (
        linear_sums(Posterior.of(knots, *linear).draws(), profiles) / total,
        Posterior.of(knots, *circular).draws() @ shares / total,
    )
    return [(float(each.mean()), float(each.std())) for each in draws]


def wings_errors(shape: np.ndarray, snr: float) -> np.ndarray:
    """What flux that no model can tell from the baseline may do to L/I and V/I.

    `shape` has unit sum. The root of `widths` over the S/N is then the noise in its wings' flux.
    """
    widths = min(len(shape) * shape @ shape, THRESHOLDS.wings_reach)
    share = math.hypot(math.sqrt(widths) / snr, _baseline_error(shape))
    return share * np.array(THRESHOLDS.wings_fractions)


def _baseline_error(shape: np.ndarray) -> float:
    """The share of the flux that is in doubt because the quietest part of the turn is not flat."""
    smooth = uniform_filter1d(shape, max(len(shape) // 16, 1), mode="wrap")
    length = max(int(_OFF_PULSE * len(shape)), 2)
    middle = int(uniform_filter1d(shape, length, mode="wrap").argmin())
    return float(len(shape) * np.roll(smooth, length // 2 - middle)[:length].std())
