"""Real pulse shapes behind tails that are as untidy as real ones."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import xarray as xr
from scipy import fft

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import REF_FREQ, Instrument, observe, pulse, scintles

WIDEBAND = shapes.REAL.parent / "wideband"
_TAU = "scattering_timescale"
SNRS = (50, 200, 500, 3000)
# Each has unit area, and is a function of z = iωτ. The two exponentials have a mean delay of τ.
RESPONSES = {
    "exact": lambda z: 1 / (1 + z),
    "thick": lambda z: 1 / np.cosh(np.pi / 2 * np.sqrt(z)),
    "uniform": lambda z: np.pi * np.sqrt(z + 1e-12) / np.sinh(np.pi * np.sqrt(z + 1e-12)),
    "anisotropic": lambda z: (1 + z) ** -0.5,
    "two exponentials": lambda z: 0.7 / (1 + 0.6 * z) + 0.3 / (1 + 1.93 * z),
}
KINDS = ("exact", "exact", "other index", "two exponentials", "other screen")


def names():
    return [*shapes.names(), *sorted(path.stem for path in WIDEBAND.glob("*_portrait.nc"))]


@cache
def shape(name):
    """In about 32 channels. Of a portrait, the lowest octave and a half."""
    if not name.endswith("_portrait"):
        whole = shapes.shape(name)
        return shapes.label(whole.values[2::4], whole.freq.values[2::4], float(whole.period))
    stored = xr.load_dataarray(WIDEBAND / f"{name}.nc").isel(freq=slice(32))
    values = stored.values.astype(float)
    return shapes.label(
        values / values.std(axis=1, keepdims=True), stored.freq.values, float(stored.period)
    )


def peak_width(da):
    """The main peak's full width at half maximum in the middle of the band, in seconds."""
    profile = da.values[len(da) // 2]
    profile = np.roll(profile - profile.min(), -np.argmax(profile))
    below = np.flatnonzero(profile < profile[0] / 2)
    return (len(profile) - below[-1] + below[0] - 1) * float(da.period) / len(profile)


@dataclass(frozen=True)
class Case:
    da: xr.DataArray
    name: str
    kind: str
    snr: float
    tau: float  # at `centre`
    width: float
    centre: float


def case(seed, scattered=True):
    """The tail is from a tenth of the main peak's width to four times it, and under 0.15 turns."""
    rng, every = np.random.default_rng([seed, 19]), names()
    name, kind, snr = every[seed % len(every)], KINDS[seed % len(KINDS)], SNRS[seed % len(SNRS)]
    own = shape(name)
    freq, period, width = own.freq.values[:, None], float(own.period), peak_width(own)
    centre = float(np.sqrt(freq.min() * freq.max()))
    tau = scattered * min(width * 10 ** rng.uniform(-1, 0.6), 0.15 * period)
    index = rng.uniform(-4.4, -2) if kind in ("other index", "two exponentials") else -4
    screen = rng.choice(["thick", "uniform", "anisotropic"]) if kind == "other screen" else kind
    omega = 2 * np.pi * np.arange(own.sizes["phase"] // 2 + 1) / period
    response = RESPONSES.get(screen, RESPONSES["exact"])(
        1j * omega * tau * (freq / centre) ** index
    )
    clean = fft.irfft(fft.rfft(own.values) * response * np.exp(-1j * omega * rng.random() * period))
    gains = (freq / centre) ** -1.5 * (scintles(len(freq), 1.0, rng) if seed % 3 == 0 else 1)
    da = own.copy(data=observe(clean * gains, snr, rng))
    return Case(da, name, kind if scattered else "none", snr, tau, width, centre)


def outcome(scattered, seed):
    """The truth and the default fit. All is NaN if that finds no pulse."""
    truth = case(seed, scattered)
    fit = truth.da.fitburst.fit(ref_freq=truth.centre)
    tau, error, limit = (float(fit[_TAU + end]) for end in ("", "_total_err", "_upper"))
    is_typical = truth.kind == "exact" and truth.snr == 500
    is_long = truth.tau > truth.width and truth.snr >= 200
    return truth.tau, tau, error, limit, float(fit.scattering_detected), is_typical, is_long


def false_tails(path):
    """Whether each narrow band gets over 50 µs at 1 GHz, which none of these pulsars has."""
    whole = pm.open_spectrum(path)
    bands = (whole.isel(freq=slice(first, first + 8)) for first in range(0, 64, 8))
    fits = (band.fitburst.fit(ref_freq=1000) for band in bands)
    return [bool(fit.scattering_detected and fit[_TAU] > 50e-6) for fit in fits]


def gaussian_pulls(seed):
    """Of DM and τ, and the total error of τ over the formal one."""
    rng = np.random.default_rng([seed, 20])
    instrument = Instrument(channels=32, samples=128, step=0.5e-3, dm=50.0, slices=1, folded=True)
    tau, arrival = rng.uniform(1e-3, 3e-3), [0.01, 0.04][: 1 + seed % 2]
    clean = pulse(instrument, 50.0, tau, arrival, 1e-3)
    fit = instrument.label(observe(clean, 10 ** rng.uniform(1.6, 3), rng)).fitburst.fit(
        ref_freq=REF_FREQ
    )
    error = fit[f"{_TAU}_err"]
    return (fit.dm - 50) / fit.dm_err, (fit[_TAU] - tau) / error, fit[f"{_TAU}_total_err"] / error


def evolution(name):
    """The scatter of a shape's components in spectral index, and its width index."""
    da = shape(name).copy(data=observe(shape(name).values, 200, np.random.default_rng(0)))
    fit = da.fitburst.fit(components=3, scattering=False, spectrum="gain", free=["width_index"])
    return float(fit.relative_spectral_index.fillna(0).std(ddof=1)), float(fit.width_index)


def rows(mapper, scale):
    def repeat(trial, count):
        return np.array(list(mapper(trial, range(max(round(scale * count), 20)))), float).T

    def share(name, flags, least=0.0, most=1.0):
        target = f"≥ {least:.0%}" if least else f"≤ {most:.0%}" if most < 1 else ""
        met = bool(least <= np.mean(flags) <= most) if target else None
        return name, f"{np.mean(flags):.1%} ({np.sum(flags):.0f} of {len(flags)})", target, met

    results = repeat(partial(outcome, True), 460)
    true, tau, error, limit, detected, typical, long = results[:, np.isfinite(results[1])]
    yield share("real shapes: τ within two total errors", np.abs(tau - true) < 2 * error, 0.9)
    median = np.median((error / true)[typical > 0])
    yield "median total error of exact tails at S/N 500", f"{median:.0%}", "< 20%", median < 0.2
    median = np.median((error / true)[typical * detected > 0])
    yield "the same, of those that are detected", f"{median:.0%}", "", None
    yield share("upper limits that hold", (limit > true)[detected == 0], 0.95)
    yield share("tails longer than the peak, from S/N 200: detected", detected[long > 0], 0.9)
    yield share("real shapes with no tail added: detected", repeat(partial(outcome, False), 92)[4])
    bands = np.ravel(list(mapper(false_tails, sorted(WIDEBAND.glob("*[0-9].nc")))))
    yield share("real narrow bands with a false τ", bands, most=0.03)
    *pulls, ratio = repeat(gaussian_pulls, 300)
    for name, spread in zip(("DM", "τ"), np.std(pulls, axis=1), strict=True):
        yield f"Gaussians: pull of {name}", f"{spread:.2f}", "1 ± 0.12", abs(spread - 1) < 0.12
    yield share("Gaussians: total error of τ equal to the formal one", ratio < 1.01, 0.9)
    spectral, width = np.transpose(list(mapper(evolution, names())))
    yield "real shapes: median scatter in spectral index", f"{np.median(spectral):.2f}", "", None
    yield "real shapes: rms width index", f"{np.sqrt(np.mean(width**2)):.2f}", "", None
