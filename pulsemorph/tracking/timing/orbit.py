"""Where a pulsar is in its orbit at each epoch, and the Doppler factor of the telescope."""

import math

import erfa
import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.tracking.timing.barycentre import barycentre, tdb_to_tcb
from pulsemorph.tracking.timing.ephemeris import Ephemeris, Orbit
from pulsemorph.tracking.timing.sites import find_site

__all__ = ["Ephemeris", "orbit_columns"]

_TURN = 2 * np.pi
_LAST_MJD = 200_000
_NEWTON_STEPS = 60


def orbit_columns(
    ephemeris: Ephemeris, mjd_utc: np.ndarray, telescope: str | None = None
) -> dict[str, np.ndarray]:
    """Arrays like `mjd_utc`, with NaN where it is NaN. An unknown telescope is the geocentre.

    With a position there is `doppler`, ν_source / ν_observed. A binary also has, in turns from
    0 to 1, `orbital_phase` (the mean anomaly), `true_anomaly` and `conjunction_phase` (the
    orbital phase at which the pulsar is behind its companion). All three count from periastron
    if the ephemeris gives T0, and from the ascending node if it gives TASC.
    """
    if ephemeris.direction is None:
        return {}
    mjd = np.asarray(mjd_utc, dtype=float)
    known = np.isfinite(mjd)
    if (wild := mjd[known & ((mjd < 0) | (mjd > _LAST_MJD))]).size:
        raise ParameterError(f"{wild[0]} is not an MJD. From a Julian date, subtract 2400000.5.")
    tdb, doppler = barycentre(mjd[known], np.array(ephemeris.direction), find_site(telescope))
    found = {"doppler": doppler}
    if ephemeris.orbit is not None:
        found |= _phases(ephemeris.orbit, tdb)
    columns = {name: np.full(mjd.shape, np.nan) for name in found}
    for name, values in found.items():
        columns[name][known] = values
    return columns


def _phases(orbit: Orbit, tdb: np.ndarray) -> dict[str, np.ndarray]:
    seconds = ((tdb_to_tcb(tdb) if orbit.tcb else tdb) - orbit.epoch) * erfa.DAYSEC
    series = [f / math.factorial(power) for power, f in enumerate(orbit.frequencies, start=1)]
    turns = np.polynomial.polynomial.polyval(seconds, [0, *series])
    since = seconds + (orbit.epoch - orbit.wave_epoch) * erfa.DAYSEC
    for rate, cosine, sine in orbit.waves:
        turns += cosine * np.cos(rate * since) + sine * np.sin(rate * since)
    phase = _TURN * (turns % 1)
    periastron = orbit.periastron + orbit.periastron_rate * seconds
    origin = periastron if orbit.from_node else 0
    angles = {
        "orbital_phase": phase,
        "true_anomaly": origin + _true_anomaly(phase - origin, orbit.eccentricity),
        "conjunction_phase": origin + _mean_anomaly(np.pi / 2 - periastron, orbit.eccentricity),
    }
    # The first % turns a tiny negative number into exactly 1.
    return {name: angle / _TURN % 1 % 1 for name, angle in angles.items()}


def _true_anomaly(mean: np.ndarray, e: float) -> np.ndarray:
    """Solve Kepler's equation M = E − e sin E. From E = π, Newton's method always converges."""
    mean = mean % _TURN
    eccentric = np.full_like(mean, np.pi)
    for _ in range(_NEWTON_STEPS):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    return np.asarray(np.arctan2(math.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e))


def _mean_anomaly(true: np.ndarray, e: float) -> np.ndarray:
    eccentric = np.arctan2(math.sqrt(1 - e**2) * np.sin(true), np.cos(true) + e)
    return np.asarray(eccentric - e * np.sin(eccentric))
