"""A spectrum and its model, levelled, aligned and framed, ready to be drawn."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from pulsemorph.errors import ParameterError, SpectrumError
from pulsemorph.fitting.spectrum import one_spectrum
from pulsemorph.model import parameters as par
from pulsemorph.model.labelled import evaluate_model, per_channel, single
from pulsemorph.noise.white import estimate_noise
from pulsemorph.plot.layout import framing
from pulsemorph.plot.layout.description import (
    Axis,
)
from pulsemorph.plot.layout.frequency_axis import FrequencyAxis
from pulsemorph.spectra.batches import is_periodic
from pulsemorph.spectra.contract import sample_axis
from pulsemorph.spectra.resampling.dedisperse import dedisperse

Parameters = xr.Dataset | Mapping[str, Any]
Window = str | tuple[float, float]

_NOISE_FREE = 1e-4
_LONGEST_IN_MS = 10.0
_FAR_FROM_ZERO = 20


@dataclass(frozen=True, eq=False)
class DisplayedSpectrum:
    """The arrays are (channel, sample shown), less their baselines, and 0 where not `valid`."""

    freq_axis: FrequencyAxis
    data: np.ndarray
    model: np.ndarray | None
    components: list[np.ndarray]  # profiles, at the pixels' resolution
    valid: np.ndarray
    in_sigmas: bool
    on_pulse: np.ndarray  # of each pixel along `axis`; all of them if there is no pulse
    snr: float
    axis: Axis
    edges: np.ndarray  # of the pixels, along `axis`
    channels_per_pixel: int
    dm: float

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def pixels(self, intensity: np.ndarray, rows: csr_array) -> np.ndarray:
        return _combined(intensity, self.valid, rows, len(self.edges) - 1, self.in_sigmas)

    def profile(self, intensity: np.ndarray) -> np.ndarray:
        return self.pixels(intensity, self.freq_axis.rows(self.freq_axis.even_channel_count))[0]


def prepare_display(
    da: xr.DataArray,
    fit: Parameters | None = None,
    *,
    window: Window = "auto",
    rebin: tuple[int, int] | None = None,
    dedispersed: bool = True,
    normalise: bool = True,
) -> DisplayedSpectrum:
    """See the accessor's `plot` for the options."""
    da = one_spectrum(da).compute()
    da = da if da.indexes["freq"].is_monotonic_increasing else da.sortby("freq")
    count = _component_count(fit)
    model = evaluate_model(da, fit) if fit is not None and count else None
    noise, noisy = _noise(da, fit)
    live, in_sigmas = np.isfinite(noise), normalise and noisy
    if not live.any():
        raise SpectrumError("Every channel is masked or constant, so there is nothing to draw.")
    scale = (noise if in_sigmas else np.where(live, 1.0, np.nan))[:, None]
    dm = float(da["dm_incoherent"])
    if fit is not None and count and dedispersed:
        dm = float(np.ravel(fit.get("dm", dm))[0])
    level = _baseline(da, fit, model, noise)[:, None]

    def levelled(array: xr.DataArray, baseline: np.ndarray | float) -> np.ndarray:
        values = np.where(np.isfinite(da.values), (array.values - baseline) / scale, np.nan)
        return _aligned(da.copy(deep=False, data=values.astype(np.float32)), dm, fit)

    freq_axis, periodic = FrequencyAxis(da, live), is_periodic(da)
    data, expected = levelled(da, level), None if model is None else levelled(model, level)
    valid, everything = np.isfinite(data), freq_axis.rows(freq_axis.even_channel_count)
    in_noise = np.nan_to_num(scale / noise[:, None]).astype(np.float32)
    strongest = np.nan_to_num(data if expected is None else expected) * in_noise
    whole = np.nan_to_num(_combined(strongest, valid, everything, da.shape[1], True)[0])
    find = framing.measured_pulse if expected is None else framing.modelled_pulse
    pulse = find(whole, periodic)
    shown, channels, samples = _frame(da, pulse, freq_axis, window, rebin)
    columns = len(shown) // samples
    valid = np.take(valid, shown, axis=1, mode="wrap")

    def framed(values: np.ndarray) -> np.ndarray:
        return np.where(valid, np.take(values, shown, axis=1, mode="wrap"), 0)

    components = []
    if fit is not None and count > 1:
        for i in range(count):
            alone = framed(levelled(evaluate_model(da, fit, component=i), 0.0))
            components.append(_combined(alone, valid, everything, columns, in_sigmas)[0])
    axis, edges = _axis(da, shown[0] + samples * np.arange(columns + 1))
    data_and_model = framed(data), None if expected is None else framed(expected)
    on_pulse = framing.covers(pulse, shown[samples // 2 :: samples], da.shape[1])
    snr = pulse.snr if pulse else 0.0
    return DisplayedSpectrum(
        freq_axis,
        *data_and_model,
        components,
        valid,
        in_sigmas,
        on_pulse,
        snr,
        axis,
        edges,
        channels,
        dm,
    )


def _combined(
    intensity: np.ndarray, valid: np.ndarray, rows: csr_array, columns: int, in_sigmas: bool
) -> np.ndarray:
    """The S/N of each pixel, which keeps the noise even where some are masked; else its mean."""
    total, count = (
        (rows @ values).reshape(rows.shape[0], columns, -1).sum(axis=2)
        for values in (intensity, valid)
    )
    count = np.where(count > 0, count, np.nan)
    return np.asarray(total / (np.sqrt(count) if in_sigmas else count))


def _component_count(fit: Parameters | None) -> int:
    if fit is None:
        return 0
    if isinstance(fit, xr.Dataset):
        if not {"status", "n_components", "baseline"} <= set(fit.variables):
            raise ParameterError(
                "Expected a result of da.fitburst.fit(). A track keeps no channels' amplitudes; "
                "see its epochs with track.fitburst.explore()."
            )
        empty = not fit["n_components"].ndim and not fit["n_components"]
        return 0 if empty else single(fit).sizes["component"]
    if not isinstance(fit, Mapping):
        raise ParameterError(f"Give a fit or a dict of parameters, not {type(fit).__name__}.")
    return max((np.size(fit[name]) for name in par.PER_COMPONENT if name in fit), default=1)


def _of_channels(da: xr.DataArray, fit: Parameters | None, name: str) -> np.ndarray | None:
    """A fit's variable for each channel of `da`, if the fit was made on those channels."""
    if isinstance(fit, xr.Dataset) and name in fit and np.isin(da["freq"], fit["freq"]).all():
        values = fit[name].sel(freq=da["freq"].values).values
        return values if np.isfinite(values).any() else None
    return None


def _noise(da: xr.DataArray, fit: Parameters | None) -> tuple[np.ndarray, bool]:
    """Each channel's noise, NaN where it is masked, and whether the data have any to speak of."""
    values = np.where(np.isfinite(da.values), da.values, np.nan)
    ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    noise = _of_channels(da, fit, "channel_noise")
    if noise is None:
        noise = per_channel(da, "noise", np.nan) if "noise" in da.coords else estimate_noise(values)
    live = (noise > 0) & np.isfinite(noise + ranges)
    noisy = live.any() and np.median(noise[live]) > _NOISE_FREE * np.median(ranges[live])
    return np.where(live, noise, np.nan), bool(noisy)


def _baseline(
    da: xr.DataArray, fit: Parameters | None, model: xr.DataArray | None, noise: np.ndarray
) -> np.ndarray:
    """The fit's, or else the mean of the half of the samples where the profile is lowest.

    A dict of parameters has no baseline, so its model is raised to the data's level.
    """
    fitted = None if model is None else _of_channels(da, fit, "baseline")
    if fitted is not None:
        return fitted
    values = np.where(np.isfinite(da.values), da.values, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the mean of a masked channel
        if model is not None:
            level = np.nanmean(values - model.values, axis=1)
            model.values += level[:, None]
            return level
        mean = np.nanmean(values, axis=1)
        profile = np.nansum((values - mean[:, None]) / noise[:, None], axis=0)
        if framing.measured_pulse(profile / np.sqrt(np.isfinite(noise).sum()), False) is None:
            return mean
        smooth = uniform_filter1d(profile, max(1, len(profile) // 16))
        quiet: np.ndarray = np.nanmean(values[:, smooth <= np.median(smooth)], axis=1)
    return np.where(np.isnan(quiet), mean, quiet)


def _aligned(da: xr.DataArray, dm: float, fit: Parameters | None) -> np.ndarray:
    """Dedispersed about the reference frequency, so that arrival times can be read off."""
    if dm == float(da["dm_incoherent"]):
        return da.values
    reference = (fit or {}).get("ref_freq", (da["freq"].min() + da["freq"].max()) / 2)
    return dedisperse(da.assign_coords(align_freq=float(reference)), dm).values


def _frame(
    da: xr.DataArray,
    pulse: framing.PulseExtent | None,
    freq_axis: FrequencyAxis,
    window: Window,
    rebin: tuple[int, int] | None,
) -> tuple[np.ndarray, int, int]:
    """The samples to show, and how many channels and samples make one pixel."""
    if isinstance(window, str) and window in ("auto", "all"):
        shown = framing.around(pulse, da.shape[1], is_periodic(da), zoom=window == "auto")
    else:
        shown = _between(da, window)
    if rebin is None:
        samples = framing.samples_per_pixel(pulse, len(shown))
        channels = framing.channels_per_pixel(pulse, freq_axis.even_channel_count, samples)
    else:
        factors = np.asarray(rebin)
        if factors.shape != (2,) or factors.dtype.kind not in "iu" or factors.min() < 1:
            raise ParameterError(
                f"rebin must be (channels, samples) in a pixel, such as (16, 2), not {rebin!r}."
            )
        channels, samples = int(factors[0]), min(int(factors[1]), len(shown) // 2)
    return shown[: len(shown) // samples * samples], channels, samples


def _between(da: xr.DataArray, window: Any) -> np.ndarray:
    name = sample_axis(da)
    centres, size = da[name].values, da.shape[1]
    problem = ParameterError(
        f'window must be "auto", "all", or (start, end) around at least two samples of {name}, '
        f"which runs from {centres[0]:.6g} to {centres[-1]:.6g} {da[name].units}; not {window!r}."
    )
    try:
        low, high = (np.array(window, float) - centres[0]) * (size - 1) / np.ptp(centres)
        first, last = int(np.ceil(low)), int(np.floor(high))
    except (TypeError, ValueError, OverflowError):
        raise problem from None
    if is_periodic(da):
        last = min(last, first + 2 * size - 1)
    else:
        first, last = max(first, 0), min(last, size - 1)
    if last <= first:
        raise problem
    return np.arange(first, last + 1)


def _axis(da: xr.DataArray, boundaries: np.ndarray) -> tuple[Axis, np.ndarray]:
    """The axis, and the places on it where the samples numbered `boundaries` begin."""
    name = sample_axis(da)
    centres = da[name].values
    edges = centres[0] + (boundaries - 0.5) * np.ptp(centres) / (len(centres) - 1)
    if name == "phase":
        return Axis("phase", "Phase", unit="turns"), edges
    length, label = edges[-1] - edges[0], "Time"
    if abs(edges[0]) > _FAR_FROM_ZERO * length:
        places = -int(np.floor(np.log10(length)))
        origin = np.round(edges[0], places)
        edges = edges - origin
        label = f"Time {'−' if origin > 0 else '+'} {abs(origin):.{max(places, 0)}f} s"
    factor, unit = (1e3, "ms") if length < _LONGEST_IN_MS else (1.0, "s")
    return Axis("time", label, unit=unit), factor * edges
