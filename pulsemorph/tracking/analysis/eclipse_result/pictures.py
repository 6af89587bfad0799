"""The values of each epoch that an eclipse keeps for its figure."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.shape.arrays import template_of
from pulsemorph.tracking.analysis.eclipse_result.schema import DRAWN
from pulsemorph.tracking.analysis.eclipses.levels import Levelled
from pulsemorph.tracking.analysis.light_curve import fluxes

_COPIED = (
    *("mjd", "orbital_phase", "telescope", "centre_freq", "shape_changed"),
    *("dm_excess", "dm_excess_err", "scattering_excess", "scattering_excess_err"),
    *(
        "rm_excess",
        "rm_excess_err",
        "linear_fraction",
        "linear_fraction_err",
        "linear_fraction_upper",
    ),
)


def epoch_variables(
    track: xr.Dataset, epochs: np.ndarray, data: Levelled, backends: np.ndarray
) -> dict[str, xr.Variable]:
    """`data` are of the track's `epochs`. The others have no flux scale, unless none has."""
    flux, error = fluxes(track)
    level, clear = np.full(len(flux), np.nan), np.zeros(len(flux))
    level[epochs], clear[epochs] = data.level, data.clear
    if not len(epochs) and np.any(error > 0):
        level[:] = np.nanmedian(error)
    values = {"relative_flux": flux / level, "relative_flux_err": error / level}
    if "subband_freq" in track:
        values["channel_flux"] = _flattened(track["subband_flux"].values, level, clear, backends)
        values["channel_freq"] = track["subband_freq"].values
    kept = {name: track[name].variable for name in _COPIED if name in track.variables}
    if "profile_residual" in track and "shared_shape" in track.attrs and track["dm"].count():
        values["profile"] = _profiles(track, values["relative_flux"])
        kept["pulse_phase"] = track["pulse_phase"].variable
    kept["epoch_status"] = track["status"].variable
    return kept | {name: DRAWN[name].variable(each) for name, each in values.items()}


def _flattened(
    flux: np.ndarray, level: np.ndarray, clear: np.ndarray, backends: np.ndarray
) -> np.ndarray:
    """Over (epoch, channel), with each backend's spectrum divided out."""
    flux = flux / level[:, None]
    for backend in np.unique(backends):
        here = backends == backend
        weights = clear[here, None] * np.isfinite(flux[here])
        mean = np.nansum(weights * flux[here], axis=0) / (weights.sum(axis=0) + 1e-300)
        flux[here] /= np.where(mean > 0, mean, np.nan)
    return flux


def _profiles(track: xr.Dataset, flux: np.ndarray) -> np.ndarray:
    """Each pulse as it would look at ref_freq, folded at the quiet DM; 0 where none was detected.

    A track keeps no profiles, but it keeps their shape, flux, DM, τ and residuals.
    """
    freq, phase = float(track["ref_freq"]), track["pulse_phase"].values
    template = template_of(track).sel(freq=freq, method="nearest")
    own_phase = template["phase"].values - float(template["reference_phase"])
    shape = np.interp(phase, own_phase, template.values - template.values.min(), period=1)
    dm, tau = (
        np.nan_to_num(np.broadcast_to(track.get(name, 0.0), flux.shape))[:, None]
        for name in ("dm_excess", "scattering_excess")
    )
    omega = 2 * np.pi * np.arange(len(phase) // 2 + 1) / float(track["period"].median())
    pulses = np.fft.irfft(np.fft.rfft(shape / shape.max()) / (1 + 1j * omega * np.maximum(tau, 0)))
    pulses += np.ptp(pulses, axis=1, keepdims=True) * track["profile_residual"].fillna(0).values
    delay = track.attrs.get("dispersion_constant", 0.0) * dm / freq**2
    pulses = np.fft.irfft(np.fft.rfft(pulses) * np.exp(-1j * omega * delay))
    return np.asarray(pulses * (flux * track["dm"].notnull().values)[:, None], np.float32)
