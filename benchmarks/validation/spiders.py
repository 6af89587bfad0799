"""A black widow as it is observed, as a track's table or as spectra. None of it is our model.

The scintles are the squares of a complex Gaussian field, the nulls come in runs that ignore the
epochs' boundaries, and each channel has its own edges.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import expit

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import K
from pulsemorph.io.text.par import parse_par
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

ORBIT, PERIOD, CONJUNCTION, INDEX = 0.2, 0.002, 0.25, -0.25
PAR = (
    f"PSRJ J1810+1744\nRAJ 18:10:37\nDECJ +17:44:37\nF0 {1 / PERIOD}\nF1 -1.7e-15\nPEPOCH 59000\n"
    f"DM {shapes.DM}\nBINARY ELL1\nPB {ORBIT}\nA1 0.095\nTASC 59000.1\nEPS1 0\nEPS2 0\n"
)
_FREQ = 400 + (np.arange(16) + 0.5) * 25
_PER_ORBIT, _BINS, _DETECTED = 90, 64, 6.5
_DM_ERROR = 4e-3  # at S/N 1


@dataclass(frozen=True)
class Spider:
    orbits: int = 1
    campaign: bool = False  # one file an epoch, on separate days, at any orbital phase
    snr: float = 30.0
    scatter: float = 0.1  # of each epoch's flux
    scintle_width: float = 0.0  # in MHz; 0 for no scintillation
    scintle_time: float = 25.0  # in minutes
    smooth: bool = True  # whether the scintles' correlation in time is Gaussian, or exponential
    nulls: float = 0.0  # the share of the time
    null_length: float = 4.0  # in epochs
    long_null: int = 0  # the epochs of one more null, at any phase
    depth: float = 1.0
    cutoff: float = 0.0  # in MHz; it takes the place of depth
    plasma: float = 0.004  # the excess DM at the edges
    edge: float = 0.006  # the Fermi-Dirac scale, in turns
    wander: float = 0.0  # the rms of the egress between orbits, in turns
    dips: int = 0
    later_units: float = 1.0  # of the second half of the epochs
    second_band: float = 0.0  # the units of every other epoch, which is at 2.5 times the frequency


CASES = {
    "steady": Spider(),
    "scintillating campaign": Spider(campaign=True, scintle_width=200),
    "slow scintillation, one orbit": Spider(scintle_width=200),
    "nulls a fifth of the time": Spider(nulls=0.2),
    "new backend": Spider(campaign=True, later_units=0.2),
    "second band": Spider(orbits=2, second_band=37.0),
    "falls to 40%": Spider(depth=0.6),
    "falls to 60%": Spider(depth=0.4),
    "moving egress": Spider(orbits=4, wander=0.03),
    "three mini-eclipses": Spider(dips=3),
    "cut-off in the band": Spider(cutoff=620.0),
}


def uneclipsed(spider, plasma=0.0):
    return replace(spider, depth=0.0, cutoff=0.0, plasma=plasma)


UNECLIPSED = {
    name: uneclipsed(CASES[name])
    for name in CASES
    if not name.startswith(("falls", "moving", "cut-off"))
} | {"one long null": uneclipsed(Spider(long_null=12))}


class Sky:
    """The truth of one observation. Arrays are over (epoch, channel)."""

    def __init__(self, spider, seed):
        self.spider, self.rng = spider, np.random.default_rng(seed)
        rng, count = self.rng, _PER_ORBIT * spider.orbits
        steps = np.arange(count)
        turns = (steps % _PER_ORBIT + rng.random()) / _PER_ORBIT - 0.22 + steps // _PER_ORBIT * 5
        if spider.campaign:
            turns = 5 * steps + rng.random(count)
        self.mjd = 59000.1 + ORBIT * turns
        self.phase = orbit_columns(Ephemeris.from_par(parse_par(PAR)), self.mjd)["orbital_phase"]
        self.high = (steps % 2 == 1) & (spider.second_band > 0)
        self.freq = _FREQ * np.where(self.high, 2.5, 1)[:, None]
        self.units = np.where(self.high, spider.second_band, 1.0)
        self.units[count // 2 :] *= spider.later_units
        self.reach = rng.uniform(0.05, 0.07), rng.uniform(0.07, 0.1)  # of the edges at 600 MHz
        self.late = np.clip(rng.normal(0, spider.wander, spider.orbits), -0.06, 0.06)
        away = (self.phase - CONJUNCTION + 0.5) % 1 - 0.5
        late = self.late[steps // _PER_ORBIT]
        self.spectrum = (_FREQ / 600) ** -1.5 / np.mean((_FREQ / 600) ** -1.5)
        self.gains = self._passed(away[:, None], self.freq, late[:, None]) * self._varying(count)
        beyond = np.maximum(-away - self.reach[0], away - self.reach[1] - late)
        self.excess = spider.plasma * np.minimum(np.exp(-beyond / 0.02), 2)
        self.dip_phases = (0.52 + 0.17 * np.arange(spider.dips) + rng.uniform(0, 0.08)) % 1
        for phase in self.dip_phases:
            dip = np.exp(-((((self.phase - phase + 0.5) % 1 - 0.5) / 0.016) ** 4))
            self.gains *= 1 - rng.uniform(0.7, 1) * dip[:, None]
            self.excess += spider.plasma * dip / 2

    def _passed(self, away, freq, late=0.0):
        spider, scale = self.spider, (freq / 600) ** INDEX
        cover = expit((away + self.reach[0] * scale) / spider.edge)
        cover = cover * expit((self.reach[1] * scale + late - away) / (1.5 * spider.edge))
        depth = -np.expm1(-((freq / spider.cutoff) ** -3)) if spider.cutoff else spider.depth
        return 1 - depth * cover

    def _varying(self, count):
        spider, rng = self.spider, self.rng
        gains = rng.gamma(spider.scatter**-2, spider.scatter**2, (count, 1))
        if spider.scintle_width:
            lags = np.abs(self.mjd - self.mjd[:, None]) * 1440 / spider.scintle_time
            in_time = np.exp(-(lags ** (1 + spider.smooth)) / 2)
            in_freq = np.exp(
                -np.log(2) / 2 * ((_FREQ - _FREQ[:, None]) / spider.scintle_width * 2) ** 2
            )
            first, second = (
                np.linalg.cholesky(c + 1e-8 * np.eye(len(c))) for c in (in_time, in_freq)
            )
            field = first @ rng.standard_normal((2, count, len(_FREQ))) @ second.T
            gains = gains * np.mean(field**2, axis=0)
        if spider.nulls:
            means = spider.null_length * np.array([1 / spider.nulls - 1, 1])
            switches = np.cumsum(rng.exponential(means, (4 * count, 2))) - count
            on = np.searchsorted(switches, np.arange(10 * count) / 10) % 2 == 0
            gains = gains * on.reshape(count, 10).mean(axis=1, keepdims=True)
        if spider.long_null:
            gains[(np.arange(count) - rng.integers(count)) % count < spider.long_null] = 0
        return gains

    def truth(self, freq):
        """Of the whole band. With two receivers, it is of one like them whose mean is `freq`."""
        channels = _FREQ * (
            freq / np.average(_FREQ, weights=self.spectrum) if self.high.any() else 1
        )
        away = np.linspace(-0.3, 0.3, 1201)
        lost = 1 - self._passed(away[:, None], channels) @ self.spectrum / len(_FREQ)
        deepest, depth = lost.argmax(), lost.max()
        ingress = CONJUNCTION + np.interp(depth / 2, lost[:deepest], away[:deepest])
        egress = CONJUNCTION + np.interp(depth / 2, lost[:deepest:-1], away[:deepest:-1])
        return {
            **{"ingress": ingress, "egress": egress, "duration": egress - ingress, "depth": depth},
            **{"duration_index": INDEX, "cutoff_freq": self.spider.cutoff or np.nan},
        }

    def table(self):
        """The columns of a track that an eclipse needs."""
        rng, count, units = self.rng, len(self.mjd), self.units
        error = rng.lognormal(0, 0.1, count) / self.spider.snr
        bands = (self.gains * self.spectrum).reshape(count, 8, -1).mean(axis=2)
        band_error = np.sqrt(8) * error[:, None] + 0 * bands
        bands += rng.normal(0, band_error)
        flux = bands.mean(axis=1)
        snr = flux / error
        seen = np.where(snr > _DETECTED, 1.0, np.nan)
        dm_error = seen * _DM_ERROR / snr
        excess = self.excess + dm_error * rng.standard_normal(count)
        columns = {
            "status": np.where(snr > _DETECTED, "ok", "no pulse"),
            "file": np.arange(count).astype(str) if self.spider.campaign else np.full(count, ""),
            "subint": np.full(count, -1) if self.spider.campaign else np.arange(count),
            "source_index": np.arange(count),
            "telescope": np.full(count, "GBT"),
            "centre_freq": self.freq.mean(axis=1),
            "orbital_phase": self.phase,
            "conjunction_phase": np.full(count, CONJUNCTION),
            **{"mjd": self.mjd, "snr": snr, "dm": shapes.DM + excess, "dm_err": dm_error},
            **{"dm_excess": excess, "dm_excess_err": dm_error},
            **{"flux": seen * flux * units, "flux_err": seen * error * units},
            **{"measured_flux": flux * units, "measured_flux_err": error * units},
            "flux_upper": np.where(snr > _DETECTED, np.nan, 8 * error * units),
            "subband_flux": bands * units[:, None],
            "subband_flux_err": band_error * units[:, None],
            "subband_freq": self.freq.reshape(count, 8, -1).mean(axis=2),
        }
        variables = {n: (("epoch", "subband")[: v.ndim], v) for n, v in columns.items()}
        attrs = {"orbital_period": ORBIT, "orbital_phase_origin": "the ascending node"}
        return xr.Dataset(variables | {"ref_freq": 600.0}, attrs=attrs).set_coords("mjd")

    def track(self, **options):
        """From spectra, each at any pulse phase if they are of a campaign."""
        spectra, start = [], self.rng.random()
        for i, freq in enumerate(self.freq):
            shape = shapes.own_shape("shoulder", _FREQ * 2 / 3, _BINS, PERIOD).values
            shape = shape / shape.mean(axis=1, keepdims=True) * self.spectrum[:, None]
            shape *= self.spider.snr / np.linalg.norm(shape - shape.mean(axis=1, keepdims=True))
            shape = shapes.label(shape, freq, PERIOD)
            turns = self.rng.random() if self.spider.campaign else start
            turns += K * self.excess[i] / 600**2 / PERIOD
            pulse = shapes.propagated(shape, turns, self.excess[i], centre=600.0)
            values = self.gains[i, :, None] * pulse + self.rng.standard_normal(pulse.shape)
            da = shape.copy(data=self.units[i] * values).assign_coords(mjd=self.mjd[i])
            spectra.append(da.assign_attrs(source="J1810+1744", telescope="GBT"))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pulsar.par").write_text(PAR)
            options = {"clean": False, "scattering": False} | options
            return pm.track(spectra, Path(folder, "pulsar.par"), **options)
