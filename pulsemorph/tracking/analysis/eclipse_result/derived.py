"""`eclipse.fitburst.derived()`: the sizes of the binary and its eclipse, and the loss of mass."""

import numbers

import numpy as np
import xarray as xr
from scipy import constants
from scipy.optimize import brentq

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.results.schema import labelled
from pulsemorph.tracking.analysis.eclipse_result.schema import DERIVED
from pulsemorph.tracking.analysis.eclipses.model import EDGES

PULSAR_MASS, INCLINATION = 1.4, 90.0
_SOLAR_GM, _SOLAR_RADIUS = 1.3271244e20, 6.957e8  # the IAU's nominal values, in SI units


def has_axis(eclipse: xr.Dataset) -> bool:
    return {"projected_axis", "orbital_period"} <= set(eclipse.attrs)


def eclipse_derived(
    eclipse: xr.Dataset, pulsar_mass: float = PULSAR_MASS, inclination: float = INCLINATION
) -> xr.Dataset:
    """See the accessor's `derived`. Lengths are in metres until the end."""
    _check(eclipse, pulsar_mass, inclination)
    motion = 2 * np.pi / (eclipse.attrs["orbital_period"] * constants.day)
    sine = np.sin(np.radians(inclination))
    function = motion**2 * (eclipse.attrs["projected_axis"] * constants.c / sine) ** 3 / _SOLAR_GM
    most = 4 * function + pulsar_mass
    companion = brentq(lambda m: m - np.cbrt(function * (m + pulsar_mass) ** 2), 0, most)
    axis = np.cbrt(_SOLAR_GM * (companion + pulsar_mass) / motion**2)
    distance = eclipse.attrs.get("conjunction_distance", 1.0)
    separation, ratio = axis * distance, np.cbrt(companion / pulsar_mass)
    lobe = separation * 0.49 * ratio**2 / (0.6 * ratio**2 + np.log1p(ratio))  # Eggleton (1983)

    # How near the line of sight passes to the companion at an edge. An eccentric orbit is taken
    # to be a circle that has the distance and the angular speed of conjunction.
    turns = float(eclipse["duration"]) + np.array([0, -1, 1]) * float(eclipse["duration_err"])
    speed = eclipse.attrs.get("conjunction_speed", 1.0)
    angles = np.minimum(np.pi * turns * speed, np.pi / 2)
    radius, least, most = separation * np.sqrt(1 - (sine * np.cos(angles)) ** 2)

    columns = np.array([float(eclipse[f"{edge}_column_density"]) for edge in EDGES]) * 1e4
    column = columns[np.isfinite(columns)].mean() if np.isfinite(columns).any() else np.nan
    density = constants.m_p * column / (2 * radius) if column > 0 else np.nan
    # The gas is carried off by the pulsar's wind, or without a spin-down at the orbital speed.
    pressure = eclipse.attrs.get("spin_down_power", 0.0) / (4 * np.pi * constants.c * separation**2)
    wind = np.sqrt(pressure / density) if pressure else motion * speed * separation
    rate = np.pi * radius**2 * density * wind
    lengths = {"separation": separation, "roche_lobe_radius": lobe, "eclipse_radius": radius}
    lengths["eclipse_radius_err"] = (most - least) / 2
    values = {name: length / _SOLAR_RADIUS for name, length in lengths.items()}
    values |= {"pulsar_mass": float(pulsar_mass), "inclination": float(inclination)}
    values |= {"companion_mass": companion, "wind_speed": wind / 1e3}
    values["mass_loss_rate"] = rate * constants.Julian_year * constants.G / _SOLAR_GM
    return xr.Dataset(labelled(DERIVED, values), attrs={"source": eclipse.attrs.get("source", "")})


def _check(eclipse: xr.Dataset, pulsar_mass: float, inclination: float) -> None:
    if not (isinstance(pulsar_mass, numbers.Real) and 0 < pulsar_mass < np.inf):
        raise ParameterError(f"pulsar_mass must be in solar masses, above 0, not {pulsar_mass!r}.")
    if not (isinstance(inclination, numbers.Real) and 0 < inclination < 180):
        raise ParameterError(
            f"inclination must be in degrees, between 0 and 180, not {inclination!r}."
        )
    if not has_axis(eclipse):
        raise ParameterError(
            "derived() needs the size of the orbit, which this eclipse lacks. Track again with a "
            "par file that has A1."
        )
