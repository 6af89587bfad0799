"""Pulse jitter: how a bright pulsar's profile varies between sub-integrations.

It is the same across the band, so it is measured on the band's sum. Three kinds of change are
kept, which are those that a fit can mistake for something else: a shift, a broadening and a skew.
They are the profile's first three derivatives.
"""

import numpy as np

from pulsemorph.noise.correlated import clipped_mean, excess_by_octave

LEAST_SUBINTS = 8
_ORDERS = np.arange(1, 4)
_LEAST_SNR = 10.0
_OFF_PULSE = np.arange(2, 15) / 16
_SIGMAS = 3.0


def measure_jitter(profiles: np.ndarray) -> np.ndarray:
    """The significant modes of jitter in one of the `profiles` (sub-integration, harmonic from 1).

    A mode is a row of three coefficients. At 1σ it multiplies harmonic k by
    1 + Σ_n coefficient_n (2πik)ⁿ. Only neighbours are compared, so a slow change is no jitter.
    """
    none = np.zeros((0, len(_ORDERS)))
    count, harmonic = len(profiles), np.arange(1, profiles.shape[1] + 1)
    if count < LEAST_SUBINTS:
        return none
    steps = np.abs(np.diff(profiles, axis=0)) ** 2 / 4
    white = clipped_mean(steps[:, len(harmonic) // 2 :].ravel()) + 1e-300
    mean = profiles.mean(axis=0)
    mean = mean * (1 - 1 / excess_by_octave(np.abs(mean[None]) ** 2 * count / (2 * white))[0])
    if np.vdot(mean, mean).real < _LEAST_SNR**2 * white:
        return none
    family = mean * (2j * np.pi * harmonic) ** np.arange(len(_ORDERS) + 1)[:, None]
    basis, triangle = np.linalg.qr(family.view(float).T)
    if not np.abs(triangle.diagonal()).min() > 1e-9 * np.abs(triangle[0, 0]):
        return none
    flux = profiles.view(float) @ basis[:, 0] / triangle[0, 0]
    bright = flux > 0.2
    if bright.sum() < LEAST_SUBINTS:
        return none
    changes = np.diff(profiles[bright] / flux[bright, None], axis=0) / np.sqrt(2)

    def variance(turns: float) -> np.ndarray:
        moved = changes * np.exp(2j * np.pi * harmonic * turns)
        return clipped_mean((moved.view(float) @ basis[:, 1:]).T ** 2)

    # The same measurement away from the pulse gives what the noise, red or not, contributes.
    on, off = variance(0.0), np.median([variance(turns) for turns in _OFF_PULSE], axis=0)
    significant = np.cbrt(on) > np.cbrt(off) * (1 + _SIGMAS * np.sqrt(3 / len(changes)) / 3)
    coefficients = np.linalg.inv(triangle)[1:, 1:].T
    return np.asarray((coefficients * np.sqrt(np.abs(on - off))[:, None])[significant])


def jitter_factors(modes: np.ndarray, count: int) -> np.ndarray:
    """The fractional change that each mode makes in `count` harmonics."""
    return np.asarray(modes @ (2j * np.pi * np.arange(1, count + 1)) ** _ORDERS[:, None])
