"""The light curve of one band, in the order and the units that its likelihood needs."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from pulsemorph.tracking.analysis.eclipses.thresholds import THRESHOLDS
from pulsemorph.tracking.analysis.light_curve import fluxes

_ONE_RECEIVER = 0.05  # a range of ln(frequency) over which an eclipse hardly changes


@dataclass(frozen=True, eq=False)
class LightCurve:
    """The epochs that have a flux, by scale and then by time. Each array ends in their axis."""

    epoch: np.ndarray  # positions in the track
    phase: np.ndarray
    time: np.ndarray  # in usual gaps between epochs
    scale: np.ndarray  # which epochs share a flux scale
    unit: np.ndarray  # a first guess of that scale, by which flux, error and missed are divided
    flux: np.ndarray
    error: np.ndarray
    missed: np.ndarray  # what an undetected pulse can have lost by not being where it was expected
    freq: np.ndarray
    shifts: np.ndarray  # how late the ingress and the egress of the epoch's orbit are

    @classmethod
    def of(
        cls,
        track: xr.Dataset,
        scales: tuple[np.ndarray, np.ndarray],
        members: np.ndarray | None = None,
    ) -> Self:
        """Of the whole band, or of the track's (epoch, subband) that are `members`."""
        flux, error = fluxes(track) if members is None else _band_fluxes(track, members)
        known = np.isfinite(flux) & np.isfinite(error) & (error > 0)
        backends, files = scales
        scale, unit = backends.copy(), np.full(len(flux), np.nan)
        for division, first in (backends, 0), (files, backends.max() + 1):
            for number in np.unique(division[known & (division >= 0)]):
                here = known & (division == number)
                if (level := _rough_level(flux[here], error[here])) > 0:
                    scale[here], unit[here] = first + number, level
        order = np.argsort(scale, kind="stable")
        order = order[np.isfinite(unit[order])]
        missed = np.nan_to_num(track["flux_upper"].values / np.sqrt(3) / unit)
        columns = (
            *(track["orbital_phase"].values, _times(track["mjd"].values, scale), scale, unit),
            *(flux / unit, error / unit, np.clip(missed, 0, THRESHOLDS.most_missed)),
            *(_frequencies(track, backends, members), np.zeros((2, len(flux)))),
        )
        return cls(order, *(column[..., order] for column in columns))

    def __len__(self) -> int:
        return len(self.epoch)

    def only(self, which: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[..., which] for f in fields(self)})

    @cached_property
    def lag(self) -> np.ndarray:
        """The time since the epoch before, or −1 for the first of a scale."""
        lag = np.diff(self.time, prepend=0).round(2)
        return np.where(np.diff(self.scale, prepend=-1) == 0, np.maximum(lag, 0.01), -1.0)

    @cached_property
    def mean_freq(self) -> float:
        return float(np.exp(np.log(self.freq).mean())) if len(self) else np.nan

    @cached_property
    def log_freq(self) -> np.ndarray | None:
        """Each epoch's, from the mean; None unless they are of several receivers."""
        logs = np.log(self.freq / self.mean_freq)
        return logs if np.ptp(logs) > _ONE_RECEIVER else None


def spectrum_weights(track: xr.Dataset, backends: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The share of each epoch's flux in the band that each sub-band has on average."""
    flux, weights = np.where(members, track["subband_flux"].values, np.nan), members * 1.0
    for backend in np.unique(backends):
        here = backends == backend
        mean = np.nansum(flux[here], axis=0) / np.maximum(members[here].sum(axis=0), 1)
        if np.all(mean >= 0) and mean.any():
            weights[here] *= mean / mean.max()
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))


def _frequencies(track: xr.Dataset, backends: np.ndarray, members: np.ndarray | None) -> np.ndarray:
    """The mean frequency of each epoch's backend, weighted by flux."""
    freq = track["centre_freq"].values.astype(float)
    if "subband_freq" not in track:
        return freq
    centres = track["subband_freq"].values
    weights = spectrum_weights(
        track, backends, np.isfinite(centres) if members is None else members
    )
    totals = np.bincount(backends, weights.sum(axis=1))[backends]
    sums = np.bincount(backends, np.nansum(weights * centres, axis=1))[backends]
    return np.divide(sums, totals, out=freq, where=totals > 0)


def _band_fluxes(track: xr.Dataset, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flux, error = (np.where(members, track[f"subband_flux{end}"], 0) for end in ("", "_err"))
    count = np.where(members.any(axis=1), members.sum(axis=1), np.nan)
    return flux.sum(axis=1) / count, np.linalg.norm(error, axis=1) / count


def _rough_level(flux: np.ndarray, error: np.ndarray) -> float:
    """The flux while the pulsar is seen, or 0 if it never is. Dark epochs have no weight in it."""
    noise = np.median(error)
    usual = error < 10 * noise
    flux, error = flux[usual], error[usual]
    if not flux.sum() > THRESHOLDS.errors * np.linalg.norm(error):
        return 0.0
    flux = np.minimum(flux, max(np.quantile(flux, 0.9, method="higher"), 5 * noise))
    return float(max(np.sum(flux**2 - noise**2) / flux.sum(), flux.mean()))


def _times(mjd: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Epochs without dates are taken to be evenly spaced."""
    order = np.argsort(scale, kind="stable")
    gaps = np.diff(mjd[order])[np.diff(scale[order]) == 0]
    if not (np.isfinite(mjd).all() and np.any(gaps > 0)):
        return np.arange(len(mjd), dtype=float)
    return np.asarray((mjd - mjd.min()) / np.median(gaps[gaps > 0]))
