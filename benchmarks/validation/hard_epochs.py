"""Tracks whose epochs mislead a plain fit. Nothing here comes from pulsemorph's model.

Each epoch is the mean of many moments, so what changes within it smears the pulse as it does at a
telescope.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import K, observe, scintles

PERIOD, DURATION, REF_FREQ = 2.5e-3, 360.0, 600.0
FREQ = 400 + (np.arange(32) + 0.5) * 400 / 32
SHAPES = ("gaussian", "shoulder", "cone")
_BINS, _MOMENTS, _EPOCHS = 128, 48, 30


@dataclass(frozen=True)
class Observation:
    """The truths are means over each epoch. τ is at `REF_FREQ`."""

    spectra: xr.DataArray
    dm: np.ndarray
    tau: np.ndarray
    other_mode: np.ndarray

    def track(self, **options):
        return pm.track(self.spectra, ref_freq=REF_FREQ, clean=False, **options)


def _harmonics(name):
    if name != "gaussian":
        return fft.rfft(shapes.own_shape(name, FREQ / 1.5, _BINS).values)
    return np.exp(-0.5 * (2 * np.pi * 0.02 * np.arange(_BINS // 2 + 1)) ** 2) + 0 * FREQ[:, None]


def _tail(screen, z):
    return 1 / (1 + z) if screen == "thin" else 1 / np.cosh(np.pi * np.sqrt(z) / 2)


def observation(name, seed, snr=80, dm=0.0, tau=0.0, copy=0.0, screen="thin", scintle=2.0):
    """`dm`, `tau` and `copy` are over (epoch, moment), or broadcast to it.

    `copy` is the height of a trailing copy of the pulse. `snr` is that of the undisturbed pulse.
    """
    rng, freq = np.random.default_rng(seed), FREQ[:, None]
    dm, tau, copy = (np.broadcast_to(each, (_EPOCHS, _MOMENTS)) for each in (dm, tau, copy))
    s = 2j * np.pi * np.arange(_BINS // 2 + 1) / PERIOD
    pulse = _harmonics(name) * (freq / REF_FREQ) ** -1.5 * np.exp(-s * PERIOD * rng.random())
    lag, size = PERIOD * rng.uniform(0.03, 0.06), np.linalg.norm(pulse[:, 1:])
    rows = []
    for moments in np.stack([dm, tau, copy], axis=-1):
        states, counts = np.unique(moments, axis=0, return_counts=True)
        extra, tail, height = states.T[..., None, None]
        response = np.exp(-s * K * extra / freq**2) * (1 + height * np.exp(-s * lag))
        response *= np.sinc(s.imag * K * extra * (FREQ[1] - FREQ[0]) / freq**3 / np.pi)
        response *= _tail(screen, s * tail * (freq / REF_FREQ) ** -4)
        seen = pulse * np.average(response, axis=0, weights=counts)
        seen *= scintles(len(FREQ), scintle, rng)
        level = snr * np.linalg.norm(seen[:, 1:]) / size / np.sqrt(2)
        rows.append(shapes.label(observe(fft.irfft(seen), level, rng), FREQ, PERIOD))
    mjd = 59000 + np.arange(_EPOCHS) * DURATION / 86400
    spectra = xr.concat(rows, "subint", coords="minimal", compat="override").assign_coords(
        mjd=("subint", mjd), duration=DURATION, align_freq=REF_FREQ
    )
    return Observation(spectra, shapes.DM + dm.mean(axis=1), tau.mean(axis=1), copy.any(axis=1))


def _seconds():
    """Of each moment, from the middle of the observation."""
    moments = (np.arange(_EPOCHS * _MOMENTS) + 0.5).reshape(_EPOCHS, _MOMENTS) / _MOMENTS
    return DURATION * (moments - _EPOCHS / 2)


def eclipse_edges(name, seed, tau=0.0):
    """The excess DM e-folds in four minutes, up to 0.03 at the edges of an eclipse."""
    away = np.abs(_seconds()) - 2 * DURATION
    depth = np.exp(-np.maximum(away, 0) / 240)
    seen = observation(name, seed, dm=0.03 * depth * (depth > 1e-4), tau=tau * depth.round(4))
    eclipsed = away.mean(axis=1) < 0
    seen.spectra[eclipsed] = np.random.default_rng(seed).normal(size=seen.spectra[eclipsed].shape)
    return seen


def passing_cloud(name, seed):
    """The excess DM rises to 0.03 and falls again within half an hour, and nothing is eclipsed."""
    offset = DURATION * np.random.default_rng(seed).random()
    depth = np.exp(-0.5 * ((_seconds() - offset) / 500) ** 2)
    return observation(name, seed, dm=0.03 * depth.round(4))


def second_mode(name, seed):
    """Three epochs of ten have a trailing copy of 25%."""
    chosen = np.random.default_rng(seed).permutation(_EPOCHS) < 0.3 * _EPOCHS
    return observation(name, seed, copy=0.25 * chosen[:, None])


def scattered(name, seed, screen):
    """τ is raised in a third of the epochs, to a twentieth of the period at most."""
    depth = np.maximum(1 - (np.arange(_EPOCHS)[:, None] - _EPOCHS / 2) ** 2 / 30, 0)
    return observation(name, seed, tau=0.05 * PERIOD * depth, screen=screen)


def faint(name, seed):
    """A few scintles across the band, at a S/N of about 10."""
    return observation(name, seed, snr=12, scintle=4.0)


def pulls(seen, track):
    """Of DM, up to the constant that the quiet epochs share, and of τ. NaN unless "ok"."""
    miss, weight = (track.dm - seen.dm).values, track.dm_err.values**-2.0
    quiet = (seen.dm < shapes.DM + 1e-4) & (seen.tau < 1e-7) & ~seen.other_mode & (weight > 0)
    dm = (miss - np.average(miss[quiet], weights=weight[quiet])) / track.dm_err
    tau = (track.scattering_timescale - seen.tau) / track.scattering_timescale_err
    return np.where(track.status == "ok", [dm, tau], np.nan)


CASES = {
    "edges of an eclipse": (eclipse_edges, {}),
    "edges of an eclipse, connected": (eclipse_edges, {"phase": "connected"}),
    "edges of an eclipse, with scattering": (partial(eclipse_edges, tau=1e-4), {}),
    "a passing cloud, connected": (passing_cloud, {"phase": "connected"}),
    "a second mode": (second_mode, {}),
    'a thick screen, "auto"': (partial(scattered, screen="thick"), {"screen": "auto"}),
    'a thin screen, "auto"': (partial(scattered, screen="thin"), {"screen": "auto"}),
    "faint and scintillating": (faint, {}),
}


def _trial(case, name, seed):
    """For each "ok" epoch: its pulls, whether it is unscattered, and whether it claims a τ."""
    make, options = CASES[case]
    seen = make(name, seed)
    track = seen.track(**options)
    claims = track.scattering_detected & ~track.shape_changed
    return np.vstack([pulls(seen, track), seen.tau == 0, claims])[:, track.status == "ok"]


def rows(run, scale):
    """`run` is a parallel `map`."""
    seeds, every = range(max(round(12 * scale), 1)), []
    names = [SHAPES[seed % len(SHAPES)] for seed in seeds]
    for case in CASES:
        every.append(found := np.hstack(list(run(partial(_trial, case), names, seeds))))
        dm, tau = np.sqrt(np.mean(found[:2] ** 2, axis=1))
        yield (
            f"{case}: rms pulls of DM and τ",
            f"{dm:.2f}, {tau:.2f}",
            "< 1.25",
            max(dm, tau) < 1.25,
        )
    dm, tau, unscattered, claims = np.hstack(every)
    far, false = np.maximum(np.abs(dm), np.abs(tau)) > 5, claims[unscattered > 0]
    yield "five errors off", f"{far.sum()} of {far.size}", "< 0.2%", far.mean() < 0.002
    text = f"{false.sum():.0f} of {false.size}"
    yield "unscattered epochs that detect τ with no flag", text, "≤ 2%", false.mean() <= 0.02
