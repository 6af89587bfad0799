"""Pulses for these tests, made without the package's model."""

import numpy as np

from pulsemorph.spectra.contract import bin_centres, from_array

K = 1 / 2.41e-4


def band(nchan):
    return 400 + 400 * bin_centres(nchan)


def profiles(freq, nbin=256, width=0.01, dm=0.0, tau=0.0, centre=0.4):
    """Rows of peak 1 before scattering, for a period of 1 s. Arrival and tau are at 600 MHz."""
    k = np.arange(nbin // 2 + 1)
    arrival = centre + K * dm * (freq[:, None] ** -2.0 - 600.0**-2) - 0.5 / nbin
    harmonics = np.exp(-2 * (np.pi * k * width) ** 2 - 2j * np.pi * k * arrival)
    harmonics /= 1 + 2j * np.pi * k * tau * (freq[:, None] / 600) ** -4
    rows = np.fft.irfft(harmonics, nbin)
    return rows * nbin * np.sqrt(2 * np.pi) * width


def folded(nchan=16, dm=0.0, **coordinates):
    return from_array(profiles(band(nchan), dm=dm), freq=band(nchan), period=1.0, **coordinates)


def burst(nchan=16, dm=0.0, width=0.01, **coordinates):
    values = profiles(band(nchan), dm=dm, width=width)
    return from_array(values, freq=band(nchan), time=bin_centres(256), **coordinates)


def moments(da):
    """Each channel's mean time and standard deviation in seconds, for a period of 1 s."""
    time = da[da.dims[-1]] + da.coords.get("time_offset", 0)
    mean = (da * time).sum(da.dims[-1]) / da.sum(da.dims[-1])
    variance = (da * (time - mean) ** 2).sum(da.dims[-1]) / da.sum(da.dims[-1])
    return mean.values, np.sqrt(variance.values)
