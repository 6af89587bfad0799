"""The flux and the arrival of a placed pulse in each of a few sub-bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from pulsemorph.fitting.likelihood.placed import PlacedPulse
from pulsemorph.model.engines.propagation import levers

SUBBANDS = 8
_POINTS_PER_HARMONIC = 8


@dataclass(frozen=True, eq=False)
class SubbandValues:
    """Sub-bands divide `band` evenly. One without channels has NaN."""

    pulse: PlacedPulse
    band: tuple[float, float]

    def fluxes(self) -> dict[str, np.ndarray]:
        return self._as_fluxes(self._sum(self.pulse.sensitivity * self.pulse.separate_amplitudes))

    def faint_fluxes(self, phase_scatter: float) -> dict[str, np.ndarray]:
        """Of a pulse that was expected at this placement, give or take `phase_scatter` turns.

        Each sub-band is averaged over the phases that the expectation and the other sub-bands
        allow. Its own noise has no say in them, so noise alone gives a flux of 0 on average.
        """
        pulse, data = self.pulse, self.pulse.filter.weighted_data
        points = _POINTS_PER_HARMONIC * data.shape[1]
        cross = self._members @ (pulse.sensitivity[:, None] * pulse.unit.conj() * data)
        matched = scipy.fft.irfft(np.pad(cross, ((0, 0), (1, 0))), points) * points / 2
        precision = self._sum(pulse.sensitivity**2)
        others = matched.sum(axis=0) - matched
        others /= np.sqrt(np.maximum(precision.sum() - precision, 1e-9 * precision.sum()))[:, None]
        away = np.sin(np.pi * np.arange(points) / points) / (np.pi * max(phase_scatter, 1e-6))
        logs = (np.maximum(others, 0) ** 2 - away**2) / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        values = self._as_fluxes(np.vecdot(weights, matched) / weights.sum(axis=1))
        share = self._members.mean(axis=1)
        return values | {
            "measured_flux": np.nansum(share * values["subband_flux"]),
            "measured_flux_err": np.sqrt(np.nansum((share * values["subband_flux_err"]) ** 2)),
        }

    def delays(self, tau_error: float) -> dict[str, np.ndarray]:
        """How much later than the model says the pulse arrives in each sub-band."""
        pulse, tau = self.pulse, self.pulse.model.entries("scattering_timescale")
        by_delay, mixed = pulse.delay_sums()
        curvature = self._sum(pulse.amplitudes**2 * pulse.sharpness)
        curvature[curvature <= 0] = np.nan
        by_tail = self._sum(
            levers(pulse.model, pulse.grid, tau)[1, 0] * pulse.amplitudes**2 * mixed
        )
        return {
            "subband_delay": self._sum(pulse.amplitudes * by_delay) / curvature,
            "subband_delay_err": curvature**-0.5,
            "subband_delay_scattering_err": tau_error * by_tail / curvature,
        }

    def _as_fluxes(self, matched: np.ndarray) -> dict[str, np.ndarray]:
        """`matched` is each sub-band's sum of amplitudes, weighted by their sensitivity."""
        pulse, channels = self.pulse, self._members.sum(axis=1)
        channels[channels == 0] = np.nan
        precision = self._sum(pulse.sensitivity**2) + 1e-300
        unit = self._sum(pulse.filter.band.means * pulse.sensitivity / pulse.norm) / channels
        return {
            "subband_freq": self._sum(pulse.grid.freq) / channels,
            "subband_flux": unit * matched / precision,
            "subband_flux_err": unit / np.sqrt(precision),
        }

    @cached_property
    def _members(self) -> np.ndarray:
        """1 where a channel (column) lies in a sub-band (row)."""
        edges = np.linspace(*self.band, SUBBANDS + 1)[1:-1]
        which = np.searchsorted(edges, self.pulse.grid.freq)
        return (which == np.arange(SUBBANDS)[:, None]) * 1.0

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._members @ values)
