"""Shifting rows of samples in time."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

_NEGLIGIBLE = 1e-6


def rotate(values: np.ndarray, samples: ArrayLike) -> np.ndarray:
    """Shift each periodic row earlier by `samples`, which need not be whole.

    `samples` broadcasts against the leading axes. A NaN spreads over its row. A fractional
    shift weakens the Nyquist harmonic, whose phase real samples cannot hold.
    """
    harmonics = rotated_harmonics(values, samples)
    return np.asarray(scipy.fft.irfft(harmonics, values.shape[-1], overwrite_x=True))


def rotated_harmonics(values: np.ndarray, samples: ArrayLike) -> np.ndarray:
    """The `rfft` of what `rotate` gives."""
    nsample = values.shape[-1]
    harmonics = scipy.fft.rfft(values)
    ramp = phase_ramp(samples, nsample, harmonics.dtype)
    harmonics = np.multiply(
        harmonics, ramp, out=harmonics if ramp.shape == harmonics.shape else None
    )
    if nsample % 2 == 0:
        harmonics[..., -1].imag = 0
    return np.asarray(harmonics)


def rotate_in_place(values: np.ndarray, samples: np.ndarray, harmonics: np.ndarray) -> None:
    """`rotate` each row by its own `samples`, and put its new `rfft` in `harmonics`.

    Both arrays are C-ordered, in single precision. This is the quickest way, but loads Numba.
    """
    from pulsemorph.spectra.kernels.rotation import apply_ramp

    nsample = values.shape[1]
    turns = samples / nsample
    steps = np.exp(2j * np.pi * (turns - np.rint(turns)))
    apply_ramp(scipy.fft.rfft(values), steps, np.empty_like(harmonics[0]), harmonics)
    if nsample % 2 == 0:
        harmonics[:, -1].imag = 0
    values[:] = scipy.fft.irfft(harmonics, nsample)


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


def slide(values: np.ndarray, samples: ArrayLike, periodic: bool) -> np.ndarray:
    """Shift each row earlier by whole `samples`. Unless `periodic`, NaN fills the empty end."""
    nsample = values.shape[-1]
    steps = np.asarray(samples)
    steps = steps % nsample if periodic else np.clip(steps, -nsample, nsample)
    source = np.arange(nsample) + steps.astype(np.intp)[..., None]
    values, source = np.broadcast_arrays(values, source)
    moved = np.take_along_axis(values, source % nsample, axis=-1)
    if not periodic:
        moved[(source < 0) | (source >= nsample)] = np.nan
    return moved


def resample(values: np.ndarray, samples: np.ndarray, periodic: bool) -> np.ndarray:
    """Shift each row earlier by `samples`, which need not be whole, keeping its masked samples.

    The interpolation is band-limited, because a linear one would broaden a pulse.
    """
    whole = np.rint(samples)
    moved = slide(values, whole, periodic)
    fraction = np.broadcast_to(samples - whole, moved.shape[:-1])
    todo = (abs(fraction) > _NEGLIGIBLE) & np.isfinite(moved).any(axis=-1)
    rows = moved[todo]
    masked = ~np.isfinite(rows)
    for index in np.flatnonzero(masked.any(axis=-1)):
        known, unknown = np.flatnonzero(~masked[index]), np.flatnonzero(masked[index])
        rows[index, unknown] = np.interp(unknown, known, rows[index, known])
    # Followed by its mirror image, a row has no jump between its ends that would ring.
    extended = rows if periodic else np.concatenate([rows, rows[:, ::-1]], axis=-1)
    rows = rotate(extended, fraction[todo])[:, : values.shape[-1]]
    moved[todo] = np.where(masked, np.nan, rows)
    return moved
