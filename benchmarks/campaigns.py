"""A pulse that is no Gaussian, as CHIME/Pulsar would record it."""

import numpy as np
import xarray as xr

from benchmarks.validation import shapes
from benchmarks.validation.generator import observe, scintles
from pulsemorph.io.folded.writing import write_archive

FREQ = 400 + (np.arange(1024) + 0.5) * 400 / 1024
PERIOD, SNR, MOST_TAU = 0.577, 100, 0.05  # τ at shapes.CENTRE


def shape(freq=FREQ, bins=256):
    """Two lopsided peaks that part and swap their heights across the band, and an interpulse."""
    values = shapes.own_shape("cone", freq / 1.5, bins).values * (freq[:, None] / 600) ** -1.5
    return shapes.label(values, freq, PERIOD)


def epoch(pulse, rng, turns, extra_dm, tau):
    """Scintillating, with a tenth of its channels missing and a few loud ones."""
    clean = shapes.propagated(pulse, turns, extra_dm, tau) * scintles(len(pulse), 8, rng)
    values = observe(clean, SNR, rng, masked=0.1)
    values[rng.integers(len(values), size=len(values) // 200)] *= 8
    return pulse.copy(data=values)


def write_campaign(folder, count):
    """Daily archives. For a third of each 100 days, DM and τ are raised."""
    rng, pulse = np.random.default_rng(0), shape()
    for day in range(count):
        wind = max(np.cos(2 * np.pi * day / 100) - 0.5, 0) * 2
        da = epoch(pulse, rng, rng.random(), 0.5 * wind + rng.normal(0, 0.02), MOST_TAU * wind)
        write_archive(_dated(da, 59000.0 + day), folder / f"{day:04d}.ar", format="timer")


def write_scans(folder, count, subints=100):
    """Archives of 10 s sub-integrations, in 64 channels and 128 bins."""
    rng, pulse = np.random.default_rng(0), shape(FREQ.reshape(64, -1).mean(axis=1), 128)
    for day in range(count):
        rows = [epoch(pulse, rng, 0.2, 0, 0) for _ in range(subints)]
        dates = xr.DataArray(59000.0 + day + np.arange(subints) * 10 / 86400, dims="subint")
        scan = xr.concat(rows, "subint", coords="minimal", compat="override")
        write_archive(_dated(scan, dates), folder / f"{day:04d}.ar", format="timer")


def _dated(da, mjd):
    da = da.assign_coords(mjd=mjd, align_freq=600.0, duration=10.0)
    return da.assign_attrs(source="J2108+4516", telescope="CHIME")
