"""Simulated spectra, for trying things out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import ParameterError
from pulsemorph.model.labelled import evaluate_model
from pulsemorph.spectra.contract import from_array

_BURST_TIMES = (np.arange(162) + 0.5) * 0.98304e-3


def simulate(
    parameters: Mapping[str, Any] | None = None,
    *,
    freq: ArrayLike | None = None,
    time: ArrayLike | None = None,
    phase: ArrayLike | None = None,
    period: float | None = None,
    nchan: int = 1024,
    nbin: int = 256,
    dm_incoherent: float | None = None,
    dm_coherent: float | None = None,
    snr: float | None = 100.0,
    scintillation_bandwidth: float | None = None,
    upsample: Any = "auto",
    wrap: str = "exact",
    seed: int | np.random.Generator | None = None,
    **more_parameters: Any,
) -> xr.DataArray:
    """A dynamic spectrum of the model plus Gaussian noise.

    The model's parameters come as a dict or as keywords, with lists for several components.
    The band defaults to CHIME's, in `nchan` channels. With `period`, the pulse is folded into
    `nbin` bins; without, it is a burst at CHIME/FRB's sampling unless `time` is given.
    `dm_incoherent` defaults to the pulse's `dm`, and `dm_coherent` to that if folded, else to 0.
    The noise is scaled so that the whole pulse has the S/N `snr`; None adds no noise.
    `scintillation_bandwidth` (MHz) multiplies the channels by exponentially distributed gains.
    """
    values = {**(parameters or {}), **more_parameters}
    folded = period is not None or phase is not None
    if snr is not None and not snr > 0:
        raise ParameterError(f"snr must be positive, or None for no noise, not {snr!r}.")
    if freq is None:
        freq = 400 + (np.arange(nchan) + 0.5) * 400 / nchan
    if time is None and not folded:
        time = _BURST_TIMES
    if dm_incoherent is None:
        dm_incoherent = float(np.ravel(values.get("dm", 0.0))[0])
    axis = phase if time is None else time
    blank = from_array(
        np.zeros((np.size(freq), nbin if axis is None else np.size(axis))),
        freq=freq,
        time=time,
        phase=phase,
        period=period,
        dm_incoherent=dm_incoherent,
        dm_coherent=dm_incoherent * folded if dm_coherent is None else dm_coherent,
    )
    times = blank["phase"].values * float(blank["period"]) if time is None else blank["time"].values
    span = times[-1] - times[0]
    defaults = {"arrival_time": times[0] + 0.3 * span, "burst_width": span / 80}
    pulse = evaluate_model(blank, {**defaults, **values}, upsample, wrap)
    rng = np.random.default_rng(seed)
    if scintillation_bandwidth is not None:
        pulse.values *= _scintles(blank["freq"].values, scintillation_bandwidth, rng)[:, None]
    if snr is not None:
        varying = pulse.values - pulse.values.mean(axis=1, keepdims=True)
        pulse.values += rng.normal(0, np.sqrt(np.sum(varying**2)) / snr, pulse.shape)
    return pulse


def _scintles(freq: np.ndarray, bandwidth: float, rng: np.random.Generator) -> np.ndarray:
    """The intensity of many paths with exponentially distributed delays: a Lorentzian ACF."""
    if not bandwidth > 0:
        raise ParameterError(f"scintillation_bandwidth must be positive, not {bandwidth!r}.")
    step = max(bandwidth / 8, np.ptp(freq) / 2**19)
    count = 2 ** int(np.ceil(np.log2(np.ptp(freq) / step + 256)))
    delays = 2 * np.pi * np.arange(count) / (count * step)
    paths = (rng.normal(size=count) + 1j * rng.normal(size=count)) * np.exp(-delays * bandwidth / 2)
    intensity = np.abs(np.fft.fft(paths)) ** 2
    return np.interp(freq - freq.min(), step * np.arange(count), intensity / intensity.mean())
