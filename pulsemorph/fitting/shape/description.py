"""Gaussians fitted to the aligned sum of the epochs that taught a shape."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pulsemorph.fitting.gaussians import Attempt
from pulsemorph.fitting.guess import Guess
from pulsemorph.fitting.learn.teachers import LearnedShape
from pulsemorph.fitting.likelihood.subbands import BANDS
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.policy import POLICY
from pulsemorph.fitting.prepare.preparation import prepare
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.engines import fourier
from pulsemorph.model.grid import Grid
from pulsemorph.model.laws import GAIN
from pulsemorph.model.parameters import GLOBAL
from pulsemorph.spectra.contract import from_array

_MOST_MISALIGNED = 10.0  # widths of the pulse, across the band


@dataclass(frozen=True, eq=False)
class Description:
    """Gaussians fitted to the teachers' sum. In it, DM 0 is the alignment of the learned shape."""

    spectrum: xr.DataArray
    fit: xr.Dataset

    @classmethod
    def of(cls, learned: LearnedShape, options: Options, aligned: bool = False) -> "Description":
        """With `aligned`, the shape is taken to be dedispersed and unscattered as it is."""
        spectrum = aligned_sum(learned)
        ref_freq = float(np.clip(learned.shape.ref_freq, learned.shape.low, learned.shape.high))
        fix = {
            name: value for name, value in options.fix.items() if name in GLOBAL and name != "dm"
        }
        if "dm" in options.fix or aligned:
            fix["dm"] = np.zeros(1)
        if "scattering_timescale" in fix:
            factor = (ref_freq / learned.shape.ref_freq) ** learned.shape.tau_index
            fix["scattering_timescale"] = fix["scattering_timescale"] * factor
        indices = {n: v for n, v in options.guess.values.items() if n.endswith("_index")}
        scattering = options.scattering if "scattering_timescale" in fix else None
        own = Options(
            options.components, False if aligned else scattering, GAIN, guess=Guess(indices),
            noise_model="white", screen=learned.shape.screen, fix=fix, ref_freq=ref_freq,
            bounds={} if "dm" in fix else _near_alignment(learned),
        )  # fmt: skip
        attempt = Attempt.of(
            prepare(Spectrum.of(spectrum), own, True), True, POLICY.most_shared_gaussians
        )
        return cls(spectrum, attempt.outcome().dataset())

    def value(self, name: str) -> float:
        return float(np.nan_to_num(self.fit[name].item(), posinf=np.inf))

    @property
    def leaves_noise(self) -> bool:
        return bool(self.fit["residuals_are_noise"])

    @property
    def is_complete(self) -> bool:
        """Whether a few Gaussians leave only noise. Enough of them would describe anything."""
        return self.leaves_noise and self.fit.sizes["component"] <= POLICY.few_components


def _near_alignment(learned: LearnedShape) -> dict[str, np.ndarray]:
    """Bounds on DM. Further off, Gaussians could only be fitting interference left in the sum."""
    pulse = max((teacher.pulse for teacher in learned.teachers), key=lambda each: each.explained)
    grid = pulse.grid
    if not grid.sweep_per_dm:
        return {}
    reach = _MOST_MISALIGNED * pulse.width / grid.sweep_per_dm
    return {"dm": np.array([[-reach, reach]])}


def aligned_sum(learned: LearnedShape) -> xr.DataArray:
    """The quiet teachers' mean at unit gain, with its noise made white.

    It is the learned shape plus the mean residual. Where interference took the weight from a
    harmonic, the residual is scaled down to the noise of the others.
    """
    shape, quiet = learned.shape, [teacher.pulse for teacher in learned.teachers if teacher.quiet]
    grids = [pulse.grid for pulse in quiet]
    count, bins = max(p.data.spectrum.count for p in quiet), max(g.samples for g in grids)
    edges = np.geomspace(shape.low, shape.high, min(BANDS, max(len(g.freq) for g in grids)) + 1)
    total, weight = np.zeros((len(edges) - 1, count), complex), np.zeros((len(edges) - 1, count))
    freq, share = np.zeros((2, len(edges) - 1))
    for pulse, grid in zip(quiet, grids, strict=True):
        noise, used = pulse.data.noise_model, pulse.data.spectrum.count
        transfer = (
            pulse.gains[:, None] * noise.scale * pulse.data.spectrum.smearing(pulse.model.dm, used)
        )
        residual = noise.solve(pulse.residual * noise.scale) * fourier.delayed(
            -pulse.path.turns, used
        )
        band = np.searchsorted(edges[1:-1], grid.freq)
        np.add.at(total[:, :used], band, transfer * residual)
        np.add.at(weight[:, :used], band, transfer**2)
        np.add.at(freq, band, pulse.amplitudes**2 * grid.freq)
        np.add.at(share, band, pulse.amplitudes**2)
    live = (share > 0) & weight.all(axis=1) if weight.all(axis=1).any() else share > 0
    freq, total, weight = freq[live] / share[live], total[live], weight[live] + 1e-300
    harmonic = np.arange(1, count + 1)
    binned = np.sinc(harmonic / bins)
    learned = shape.resized(count, shape.terms).observed(freq) * binned
    importance = np.abs(learned * harmonic) ** 2 + 1e-300
    level = np.sum(importance * weight / binned**2, axis=1) / importance.sum(axis=1)
    period = float(np.median([grid.span for grid in grids]))
    step, zeros = period / bins, np.zeros(len(freq))
    grid = Grid(freq, zeros, zeros + step / 2, zeros, step, bins, True, 0.0, 0.0, grids[0].constant)
    profiles = fourier.profiles_of(grid, learned + total / np.sqrt(weight * level[:, None]))
    noise = np.sqrt(2 * bins / level)
    return from_array(profiles, freq=freq, period=period, noise=noise, channel_width=zeros)
