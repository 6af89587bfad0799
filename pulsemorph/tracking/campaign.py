"""A simulated campaign on a binary pulsar like PSR J2108+4516, as CHIME/Pulsar archives.

The spin and the orbit are near that pulsar's. The changes in DM and scattering, and the eclipse,
are illustrative. `simulate_campaign` makes Gaussians in white noise. `simulate_demo` makes what a
telescope would record: a lopsided pulse, interference, an eclipse with edges, a mode change,
and an angle that swings. The companion's wind rotates and depolarises it.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.text.par import parse_par
from pulsemorph.model.simulation import faraday_rotation, simulate
from pulsemorph.spectra.contract import from_array
from pulsemorph.spectra.dispersion import dispersion_delay
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

PERIOD, DM, ORBIT, FIRST_MJD = 0.5772, 83.5, 269.4, 59000.3
PAR = f"""\
PSRJ J2108+4516
RAJ 21:08:23.3
DECJ +45:16:25
F0 {1 / PERIOD:.9f}
PEPOCH 59000
DM {DM}
BINARY DD
PB {ORBIT}
T0 58692.8
A1 856.3
OM 27.0
ECC 0.087
"""
# In the demo. The eclipse's times are in turns of the orbit, at 600 MHz.
_HALF_ECLIPSE, _ECLIPSE_EDGE, _ECLIPSE_INDEX = 0.1, 0.01, -0.4
_SECOND_MODE = 59395.0, 59425.0
_DEMO_CHANNELS = 256
# The quiet RM in rad m⁻², and the field along the line of sight in the companion's wind, in µG.
_RM, _FIELD = 25.0, 12.0
_POLARISATION = ("rm", "linear_fraction", "circular_fraction")


def simulate_campaign(
    folder: str | os.PathLike[str],
    epochs: int,
    seed: int = 0,
    nchan: int = 1024,
    stokes: bool = False,
) -> tuple[list[Path], Path]:
    """Write the archives, pulsar.par and truth.csv. Return the archives' paths and the par's."""
    rng = np.random.default_rng(seed)
    truth = _truth(epochs, rng)
    truth = _with_polarisation(truth) if stokes else truth
    return _written(Path(folder), truth, _gaussian_epochs(truth, nchan, rng))


def simulate_demo(folder: str | os.PathLike[str], epochs: int) -> tuple[list[Path], Path]:
    """As `simulate_campaign`. truth.csv also says which epochs are in the second mode."""
    rng = np.random.default_rng(0)
    truth = _truth(epochs, rng)
    truth["snr"] = 150 * rng.lognormal(0, 0.1, epochs)
    truth["scattering_timescale"] = 0.002 * (truth["scattering_timescale"] / 0.002) ** 0.45
    truth["second_mode"] = truth["mjd"].between(*_SECOND_MODE)
    truth = _with_polarisation(truth)
    spectra = (_observed(row, rng) for row in truth.itertuples())
    return _written(Path(folder), truth, spectra)


def _gaussian_epochs(
    truth: pd.DataFrame, nchan: int, rng: np.random.Generator
) -> Iterator[xr.DataArray]:
    for row in truth.itertuples():
        polarisation: dict[str, Any] = {}
        if "rm" in truth:
            polarisation = {name: getattr(row, name) for name in _POLARISATION}
            polarisation["position_angle"] = 20.0
        da = simulate(
            nchan=nchan,
            period=PERIOD,
            dm_incoherent=DM,
            dm=row.dm,
            scattering_timescale=row.scattering_timescale,
            arrival_time=rng.uniform(0, PERIOD) + np.array([0, 0.022]),
            burst_width=[0.005, 0.008],
            amplitude=[0, -0.3],
            spectral_index=[-1.5, -2.0],
            snr=row.snr or 1e-3,
            scintillation_bandwidth=3.0,
            seed=rng,
            **polarisation,
        )
        da /= da.std()
        da[..., rng.random(nchan) < 0.1, :] = np.nan
        da[..., rng.integers(nchan, size=5), :] *= 8
        yield da


def _observed(row: Any, rng: np.random.Generator) -> xr.DataArray:
    """`row.snr` is what the pulse would have without scattering or eclipse."""
    freq, bins = 400 + (np.arange(_DEMO_CHANNELS)[:, None] + 0.5) * 400 / _DEMO_CHANNELS, 256
    x, phase, omega = (
        freq / 600,
        np.arange(bins) / bins - 0.5,
        2 * np.pi * np.arange(bins // 2 + 1) / PERIOD,
    )

    def peak(centre: Any, width: Any, lean: float) -> np.ndarray:
        z = (phase - centre) / width
        return np.asarray((1 + (z / (1 + lean * np.tanh(z))) ** 2 / 3) ** -3)

    pulse = peak(0, 0.011 * x**-0.2, -0.3) + 0.7 * x**-0.4 * peak(0.04 * x**-0.2, 0.017, 0.2)
    pulse = (pulse + 0.35 * row.second_mode * peak(-0.045, 0.012, 0)) * x**-1.5
    pulse *= row.snr / np.linalg.norm(pulse - pulse.mean(axis=1, keepdims=True))
    beyond = abs(_from_conjunction(np.array([row.mjd]))) - _HALF_ECLIPSE * x**_ECLIPSE_INDEX
    pulse *= expit(beyond / _ECLIPSE_EDGE) * rng.gamma(4, 1 / 4, freq.shape)
    delay = dispersion_delay(row.dm - DM, freq, 600.0) + rng.uniform(0, PERIOD)
    angle = rng.uniform(0, np.pi) + 0.7 * np.arctan((phase - 0.02) / 0.025)
    linear = row.linear_fraction * np.exp(2j * angle) * faraday_rotation(row.rm, freq, 400 / len(x))
    fractions = np.broadcast_arrays(1, linear.real, linear.imag, row.circular_fraction)
    harmonics = np.fft.rfft(pulse * fractions) * np.exp(-1j * omega * delay)
    harmonics /= 1 + 1j * omega * row.scattering_timescale * x**-4
    # An undispersed burst in one epoch of five, and mains hum in one part of the band in all.
    burst = np.fft.rfft(1.5 * (rng.random() < 0.2) * peak(rng.uniform(-0.4, 0.4), 0.01, 0))
    harmonics[0] += burst * np.exp(1j * omega * dispersion_delay(DM, freq, 600.0))
    values = np.fft.irfft(harmonics) + rng.normal(size=(4, *pulse.shape))
    values[0] += (abs(freq - 740) < 8) * np.sin(2 * np.pi * (9 * phase + rng.random(freq.shape)))
    values[:, rng.random(len(freq)) < 0.1] = np.nan
    values[:, rng.integers(len(freq), size=3)] += rng.normal(0, 8, (4, 3, bins))
    return from_array(
        values, stokes=True, freq=freq[:, 0], period=PERIOD, dm_incoherent=DM, dm_coherent=DM
    )


def _written(
    folder: Path, truth: pd.DataFrame, spectra: Iterable[xr.DataArray]
) -> tuple[list[Path], Path]:
    paths = []
    for number, (mjd, da) in enumerate(zip(truth["mjd"], spectra, strict=True)):
        da = da.assign_coords(mjd=mjd, align_freq=600.0, duration=900.0)
        da.attrs |= {"source": "J2108+4516", "telescope": "CHIME"}
        if "stokes" in da.dims:
            da.attrs |= {"polarisation_calibrated": 1, "parallactic_corrected": 1}
        paths.append(folder / f"epoch_{number:04d}.ar")
        write_archive(da, paths[-1], format="timer")
    with replacing(folder / "pulsar.par") as temporary:
        temporary.write_text(PAR)
    with replacing(folder / "truth.csv") as temporary:
        truth.assign(file=[path.name for path in paths], format_version=1).to_csv(
            temporary, index=False
        )
    return paths, folder / "pulsar.par"


def _from_conjunction(mjd: np.ndarray) -> np.ndarray:
    orbit = orbit_columns(Ephemeris.from_par(parse_par(PAR)), mjd)
    return (orbit["orbital_phase"] - orbit["conjunction_phase"] + 0.5) % 1 - 0.5


def _truth(epochs: int, rng: np.random.Generator) -> pd.DataFrame:
    """Around conjunction, the companion's wind adds DM and scattering, and hides the pulsar."""
    mjd = FIRST_MJD + np.linspace(0, 2 * ORBIT, epochs, endpoint=False) + rng.uniform(0, 1, epochs)
    away = _from_conjunction(mjd)
    wind = np.exp(-0.5 * (away / 0.13) ** 2) * rng.lognormal(0, 0.15, epochs)
    tau = 0.002 * 60**wind
    snr = 110 * rng.lognormal(0, 0.2, epochs) / np.sqrt(1 + tau / 0.008)
    return pd.DataFrame(
        {
            "mjd": mjd,
            "dm": DM + 3 * wind + rng.normal(0, 0.05, epochs),
            "scattering_timescale": tau,
            "snr": np.where(np.abs(away) < 0.05, 0, snr),
        }
    )


def _with_polarisation(truth: pd.DataFrame) -> pd.DataFrame:
    """The wind's field adds RM. Where the wind is densest, it also depolarises the pulse."""
    excess = truth["dm"] - DM
    return truth.assign(
        rm=_RM + _FIELD * excess / 1.232,
        linear_fraction=0.55 * np.exp(-((excess / 1.9) ** 4)),
        circular_fraction=0.1,
    )
