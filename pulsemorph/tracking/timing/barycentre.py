"""From the telescope to the solar system's barycentre, without tables or a network.

This calls ERFA, which is astropy's built-in ephemeris, directly: astropy's own classes look for
newer leap seconds and Earth rotation online, and turning that off would affect every thread.
ERFA's ufuncs return a status in place of a warning, so dates past its leap seconds just work.
"""

import erfa
import numpy as np

from pulsemorph.tracking.timing.sites import Site


def barycentre(
    mjd_utc: np.ndarray, direction: np.ndarray, site: Site | None
) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric MJD (TDB), and ν_source / ν_observed, of signals from the ICRS `direction`.

    Good to a few milliseconds, and to 2e-8: relativistic terms are left out.
    """
    year, month, day, fraction, _ = erfa.ufunc.jd2cal(erfa.DJM0, mjd_utc)
    leap_seconds, _ = erfa.ufunc.dat(year, month, day, fraction)
    # TDB stays within 2 ms of TT.
    tdb = mjd_utc + (leap_seconds + erfa.TTMTAI) / erfa.DAYSEC
    _, earth, _ = erfa.ufunc.epv00(erfa.DJM0, tdb)
    light_days, speed = earth["p"] @ direction / erfa.DC, earth["v"] @ direction / erfa.DC
    if site is not None:
        # UT1 stays within a second of UTC.
        angle = erfa.era00(erfa.DJM0, mjd_utc)
        place = erfa.pvtob(*np.radians([site.longitude, site.latitude]), 0, 0, 0, 0, angle)
        of_date = erfa.c2i00b(erfa.DJM0, tdb) @ direction / erfa.CMPS
        light_days = light_days + np.vecdot(place["p"], of_date) / erfa.DAYSEC
        speed = speed + np.vecdot(place["v"], of_date)
    return tdb + light_days, 1 / (1 + speed)


def solar_wind_dm(mjd: np.ndarray, direction: np.ndarray, density: float) -> np.ndarray:
    """In pc cm⁻³, of a wind that thins as 1/r² from `density` electrons a cm³ at 1 au."""
    earth = erfa.ufunc.epv00(erfa.DJM0, mjd)[0]["p"]
    distance = np.linalg.norm(earth, axis=-1)
    from_antisun = np.arccos(np.clip(earth @ direction / distance, -1, 1))
    return np.asarray(density * erfa.DAS2R / (distance * np.sinc(from_antisun / np.pi)))


def tdb_to_tcb(mjd: np.ndarray) -> np.ndarray:
    return np.asarray(erfa.tdbtcb(erfa.DJM0, mjd)[1])
