"""A campaign's polarised profile: how it is learned, and how an epoch is measured with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pulsemorph.polarisation.core.faraday import FaradayWindow
from pulsemorph.polarisation.core.profile import Knots, Posterior, linear_sums
from pulsemorph.polarisation.core.projection import Observation, Projection
from pulsemorph.polarisation.core.rotation import Rotation, Search, measure_rotation
from pulsemorph.polarisation.core.single import Evidence, Measured, SingleSpectrum, wings_errors
from pulsemorph.polarisation.core.sweep import Moments, fitted_sweep
from pulsemorph.polarisation.thresholds import THRESHOLDS

_ROUNDS = 3
# An epoch's terms are 1, the real and imaginary parts of the template's L, and its V.
_FLAT, _LINEAR, _CIRCULAR = np.array([1.0, 0, 0, 0]), np.array([0, 1, 1j, 0]), [0, 3]


@dataclass(frozen=True, eq=False)
class Lesson:
    """What one epoch says of the profile. `rm` is NaN if L was not detected."""

    rm: float
    linear: Moments
    circular: Evidence
    unmodelled: Evidence
    snr: float  # of total intensity
    window: FaradayWindow
    trials: np.ndarray
    power: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, observation: Observation, knots: Knots, common_rm: float = np.nan) -> Self:
        """An epoch that is too faint to show its own RM is taken at `common_rm`, if it is given."""
        found = SingleSpectrum.of(observation, knots, Search())
        rotation, peak = found.rotation, found.rotation.peak
        rm = peak.rm if rotation.detected else common_rm
        linear = Moments.of(peak.projection, peak.linear, np.nan_to_num(rm), peak.misfits[0])
        spectrum = rotation.trials, rotation.power / peak.misfits[0], rotation.variances
        snr = 1 / found.data.gains.relative_error
        return cls(rm, linear, found.circular, found.unmodelled, snr, peak.window, *spectrum)


def common_rm(lessons: Sequence[Lesson]) -> float:
    """Where the sum of the epochs' Faraday spectra peaks, or NaN if noise could do as much."""
    trials = lessons[0].trials
    power = np.sum([np.interp(trials, x.trials, x.power, 0, 0) for x in lessons], axis=0)
    variances = np.concatenate([each.variances for each in lessons])
    chance = lessons[0].window.false_alarm(power.max(), variances, 1 / np.ptp(trials))
    return float(trials[power.argmax()]) if chance < THRESHOLDS.false_alarm else np.nan


@dataclass(frozen=True, eq=False)
class PolarisedTemplate:
    """Fractions of the shared shape at the knots. Times that shape, `linear` is L_k."""

    knots: Knots
    linear: np.ndarray
    circular: np.ndarray  # less its mean over the pulse
    linear_fraction: float  # of an epoch that is as polarised as the template
    linear_relative_err: float
    circular_err: float
    total: float  # the pulse's area over that of the shape
    rm: float
    rm_scatter: float
    sweep: float  # of the fractions behind the shape, in turns per m²
    unswept: float  # the λ² at which they are given

    @classmethod
    def learn(
        cls, lessons: Sequence[Lesson], knots: Knots, shape: np.ndarray, sweep_err: float
    ) -> Self | None:
        """`shape` is the band's mean, of unit sum. With no RM in any lesson, there is none.

        `sweep_err` is how uncertain the shape's own DM is, in turns per m².
        """
        if not (polarised := [each for each in lessons if np.isfinite(each.rm)]):
            return None
        profiles = knots.terms(len(shape)) * shape
        shares = profiles.sum(axis=1)
        moments = [each.linear for each in polarised]
        linear = _aligned_sum([Evidence(x.grams[0], x.sums[0]) for x in moments], knots)
        circular = _sum([each.circular for each in lessons])
        unmodelled = Posterior.of(knots, *_sum([each.unmodelled for each in lessons]))
        of_linear, of_circular = Posterior.of(knots, *linear), Posterior.of(knots, *circular)
        # Each draw may be the truth. Its fractions are set against what an epoch would measure.
        total, draws = 1 + unmodelled.draws() @ shares, of_linear.draws()
        matched = linear.gram @ of_linear.mean.conj()
        sizes = np.abs(draws @ matched) / (of_linear.mean @ matched).real
        fractions = linear_sums(draws, profiles) / sizes / total
        centred = of_circular.mean - of_circular.mean @ shares
        terms, draws = np.array([np.ones(len(shares)), centred]), of_circular.draws()
        gram = terms @ circular.gram
        misses = _net_circular(gram @ terms.T, gram @ draws.T)[0] - draws @ shares
        wings = wings_errors(shape, math.hypot(*(each.snr for each in lessons)))
        rms = np.array([each.rm for each in polarised])
        sweep, unswept = fitted_sweep(moments, knots, of_linear.mean, sweep_err)
        return cls(
            knots,
            of_linear.mean,
            centred,
            linear_fraction=float(fractions.mean()),
            linear_relative_err=math.hypot(fractions.std(), wings[0]) / fractions.mean(),
            circular_err=math.hypot(misses.std(), wings[1]),
            total=float(total.mean()),
            rm=float(np.median(rms)),
            rm_scatter=float(1.48 * np.median(np.abs(rms - np.median(rms)))),
            sweep=sweep,
            unswept=unswept,
        )

    def measure(self, observation: Observation) -> tuple[Measured, Rotation]:
        """The fractions are of the pulse before scattering, which so does not depolarise it."""
        data = Projection.of(observation, self._terms(observation), _FLAT)
        rotation = measure_rotation(data, self, Search(None, self.rm, self.rm_scatter))
        peak, gains = rotation.peak, data.gains
        variance = peak.misfits[0] / (_LINEAR.conj() @ peak.gram @ _LINEAR).real
        power = abs(peak.coefficients[1]) ** 2
        # The angle and the RM were free to follow the noise, and each has added to the power.
        least = max(power, THRESHOLDS.least_limit**2 * variance)
        size = math.sqrt(power - 2 * variance if rotation.detected else least)
        scale = math.hypot(gains.relative_error, self.linear_relative_err)
        error = math.hypot(math.sqrt(variance), size * scale)
        weights = data.weights[2] / peak.misfits[0]
        gram = data.gram(gains.best**2 * weights)[np.ix_(_CIRCULAR, _CIRCULAR)]
        net, noise = _net_circular(gram, (gains.best * weights) @ data.products[3][:, _CIRCULAR])
        net_error = math.hypot(noise, net * gains.relative_error, self.circular_err)
        fractions = (
            (size * self.linear_fraction, error * self.linear_fraction),
            (float(net) / self.total, net_error),
        )
        return Measured.of(rotation, *fractions, usual_rm=self.rm), rotation

    def _terms(self, observation: Observation) -> np.ndarray:
        """Over (sub-band, term, sample)."""
        path, samples = observation.propagation, observation.shapes.shape[1]
        lambda2 = path.subband_sums(observation.channels.lambda2) / np.diff(path.edges)
        phase = np.arange(samples) / samples - self.sweep * (lambda2[:, None] - self.unswept)
        values = 1 + 0 * self.circular, self.linear.real, self.linear.imag, self.circular
        return np.stack([self.knots.curve(each, phase) for each in values], axis=1)

    def search_modes(self, gram: np.ndarray) -> np.ndarray:
        return np.asarray(_LINEAR[:, None] / np.sqrt((_LINEAR.conj() @ gram @ _LINEAR).real))

    def best_modes(self, gram: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return self.search_modes(gram)

    def to_dict(self) -> dict[str, Any]:
        arrays = {
            "phase": self.knots.phase,
            "share": self.knots.share,
            "q": self.linear.real,
            "u": self.linear.imag,
            "v": self.circular,
        }
        numbers = {name: float(x) for name, x in vars(self).items() if isinstance(x, float)}
        return {name: values.tolist() for name, values in arrays.items()} | numbers

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        phase, share, q, u, v = (np.array(stored[n]) for n in ("phase", "share", "q", "u", "v"))
        numbers = {name: x for name, x in stored.items() if not isinstance(x, list)}
        return cls(Knots(phase, share), q + 1j * u, v, **numbers)


def _sum(parts: Sequence[Evidence]) -> Evidence:
    return Evidence(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _aligned_sum(parts: Sequence[Evidence], knots: Knots) -> Evidence:
    """Each epoch has its own angle and size of L. They and the profile are fitted in turns."""
    total = max(parts, key=lambda x: np.sum(np.abs(x.sums) ** 2 / (x.gram.diagonal() + 1e-300)))
    for _ in range(_ROUNDS):
        profile = Posterior.of(knots, *total).mean
        signal = np.array([(profile.conj() @ each.gram @ profile).real for each in parts])
        factors = np.array([profile.conj() @ each.sums for each in parts]) / signal
        factors /= np.sqrt(np.average(np.abs(factors) ** 2, weights=signal))
        pairs = zip(factors, parts, strict=True)
        total = _sum([Evidence(abs(f) ** 2 * x.gram, f.conjugate() * x.sums) for f, x in pairs])
    return total


def _net_circular(gram: np.ndarray, sums: np.ndarray) -> tuple[Any, float]:
    """V/I and its error, from the terms 1 and the template's V, whose size is 1 ± 1."""
    covariance = np.linalg.inv(gram + np.diag([0, 1]))
    return covariance[0] @ sums + covariance[0, 1], math.sqrt(covariance[0, 0])
