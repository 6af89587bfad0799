"""Shifting rows of samples in time."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike


def rotate(values: np.ndarray, samples: ArrayLike) -> np.ndarray:
    """Shift each periodic row earlier by `samples`, which need not be whole.

    `samples` broadcasts against the leading axes. A NaN spreads over its row. A fractional
    shift weakens the Nyquist harmonic, whose phase real samples cannot hold.
    """
    nsample = values.shape[-1]
    harmonics = scipy.fft.rfft(values, axis=-1)
    harmonics = harmonics * phase_ramp(samples, nsample, harmonics.dtype)
    return np.asarray(scipy.fft.irfft(harmonics, nsample, axis=-1, overwrite_x=True))


def phase_ramp(samples: ArrayLike, nsample: int, dtype: DTypeLike = np.complex64) -> np.ndarray:
    """exp(2πi k samples / nsample): times a row's `rfft`, it shifts the row earlier."""
    nharmonic = nsample // 2 + 1
    turns = np.asarray(samples, dtype=float)[..., None] / nsample
    # With k = stride * a + b, about 2√k sines and one outer product give every harmonic.
    stride = math.isqrt(nharmonic) + 1
    coarse = _phasors(turns * np.arange(0, nharmonic, stride), dtype)
    fine = _phasors(turns * np.arange(stride), dtype)
    ramp = coarse[..., :, None] * fine[..., None, :]
    return ramp.reshape(*turns.shape[:-1], coarse.shape[-1] * stride)[..., :nharmonic]


def _phasors(turns: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    phasors = np.empty(turns.shape, dtype)
    # Whole turns go first, in double precision, so that single precision is enough for the rest.
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(phasors.real.dtype)
    phasors.real, phasors.imag = np.cos(angle), np.sin(angle)
    return phasors
