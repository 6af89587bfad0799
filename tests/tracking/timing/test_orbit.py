import csv
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from pulsemorph.errors import PulsemorphError
from pulsemorph.io.text.par import parse_par, read_par
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

pytestmark = pytest.mark.filterwarnings("error")

BINARY = {
    "PSRJ": "J0512-0030",
    "RAJ": "05:12:10.5",
    "DECJ": "-00:30:20",
    "BINARY": "DD",
    "PB": "0.125",
    "T0": "57000.25",
    "ECC": "0.3",
    "OM": "40",
}
MJD = np.linspace(57100, 60000, 41)
SKY = SkyCoord(BINARY["RAJ"], BINARY["DECJ"], unit=(u.hourangle, u.deg))


def ephemeris(**changes):
    par = BINARY | changes
    return Ephemeris.from_par({key: str(value) for key, value in par.items() if value is not None})


def phase(name="orbital_phase", **changes):
    return orbit_columns(ephemeris(**changes), MJD)[name]


def assert_same_turn(a, b, tolerance=1e-6):
    assert np.abs((a - b + 0.5) % 1 - 0.5).max() < tolerance


def test_matches_pint(shared):
    with (shared / "reference/orbital_phase.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert rows
    for row in rows:
        found = Ephemeris.from_par(read_par(shared / "data/par" / row["par"]))
        columns = orbit_columns(found, np.array([float(row["mjd_utc"])]))
        assert_same_turn(columns["orbital_phase"], float(row["orbital_phase"]), 1e-5)


def test_matches_astropy_at_a_telescope():
    mjd = np.linspace(57100, 58500, 9) + 0.3
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        place = EarthLocation.from_geodetic(148.26, -33.0)
        time = Time(mjd, format="mjd", location=place)
        arrival = (time.tdb + time.light_travel_time(SKY, ephemeris="builtin")).mjd
        approach = SKY.radial_velocity_correction(obstime=time).to_value("m/s")
    columns = orbit_columns(ephemeris(), mjd, "Parkes")
    assert_same_turn(columns["orbital_phase"], (arrival - 57000.25) / 0.125)
    np.testing.assert_allclose(columns["doppler"], 1 / (1 + approach / 299792458), 0, 3e-8)
    assert (
        abs(orbit_columns(ephemeris(), mjd, "elsewhere")["doppler"] - columns["doppler"]).max()
        > 5e-7
    )


def test_spellings_of_one_orbit_agree():
    frequency = 1 / (0.125 * 86400)
    expected = phase(PBDOT=-40e-12)
    assert abs(expected - phase()).max() > 1e-3
    assert_same_turn(phase(PBDOT=-40), expected)
    assert_same_turn(phase(PBDOT="-3D1", XPBDOT=-10), expected)
    assert_same_turn(phase(PB=None, FB0=frequency, FB1=40e-12 * frequency**2), expected)


def test_a_higher_derivative_counts_without_the_lower_ones():
    seconds = (MJD - 57000.25) * 86400
    assert_same_turn(phase(FB3=1e-33) - phase(), 1e-33 * seconds**4 / 24, 1e-5)


@pytest.mark.parametrize("keys", [("ELONG", "ELAT"), ("LAMBDA", "BETA")])
def test_ecliptic_position(keys):
    ecliptic = SKY.transform_to(BarycentricMeanEcliptic())
    position = dict(zip(keys, (ecliptic.lon.deg, ecliptic.lat.deg), strict=True))
    assert_same_turn(phase(RAJ=None, DECJ=None, **position), phase())


@pytest.mark.parametrize("marker", [{"UNITS": "TCB"}, {"EPHVER": 5}])
def test_tcb(marker):
    t0 = Time(57000.25, format="mjd", scale="tdb").tcb.mjd
    assert_same_turn(phase(T0=t0, PB=0.125 / (1 - 1.550519768e-8), **marker), phase())


@pytest.mark.parametrize("e", [0, 0.3, 0.98])
def test_true_anomaly_solves_keplers_equation(e):
    true = 2 * np.pi * phase("true_anomaly", ECC=e)
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(true / 2))
    assert_same_turn((eccentric - e * np.sin(eccentric)) / (2 * np.pi), phase(ECC=e))


def test_at_conjunction_the_pulsar_is_a_quarter_turn_past_the_node():
    mjd = 58000 + np.linspace(0, 0.125, 4001)
    columns = orbit_columns(ephemeris(OMDOT=17), mjd)
    at = np.argmin(abs(columns["orbital_phase"] - columns["conjunction_phase"]))
    omega = 40 + 17 * (58000 - 57000.25) / 365.25
    assert_same_turn(columns["true_anomaly"][at] + omega / 360, 0.25, 1e-3)


def test_tasc_counts_from_the_node():
    ell1 = {"BINARY": "ELL1", "TASC": 57000.3, "EPS1": 1e-6, "EPS2": -2e-6}
    assert_same_turn(phase(**ell1), phase(T0=57000.3))
    assert_same_turn(phase("true_anomaly", **ell1), phase(**ell1), 1e-5)
    assert_same_turn(phase("conjunction_phase", **ell1), 0.25, 1e-5)


def test_ddgr_masses_give_the_rates_of_the_hulse_taylor_pulsar():
    orbit = ephemeris(BINARY="DDGR", PB=0.322997, ECC=0.617134, MTOT=2.8284, M2=1.389).orbit
    assert np.degrees(orbit.periastron_rate) * 365.25 * 86400 == pytest.approx(4.2266, rel=1e-3)
    assert orbit.frequencies[1] / orbit.frequencies[0] ** 2 * 1e12 == pytest.approx(2.402, rel=1e-3)


def test_nan_and_far_dates():
    for values in orbit_columns(ephemeris(), np.array([np.nan, 95000.0, 30000.0]), "gbt").values():
        assert np.isfinite(values).tolist() == [False, True, True]
    assert orbit_columns(ephemeris(), np.array([]))["doppler"].size == 0
    with pytest.raises(PulsemorphError, match="Julian"):
        orbit_columns(ephemeris(), np.array([2459000.5]))


def test_isolated_pulsars():
    alone = Ephemeris.from_par(parse_par("psr B1\nraj 05:12:10.5\ndecj -00:30:20\n"))
    assert (alone.name, alone.is_binary) == ("B1", False)
    assert list(orbit_columns(alone, MJD)) == ["doppler"]
    assert Ephemeris.at_position("05:12:10.5", "-00:30:20").direction == alone.direction
    assert orbit_columns(Ephemeris.from_par({"F0": "3"}), MJD) == {}


def test_pickles():
    assert pickle.loads(pickle.dumps(ephemeris())) == ephemeris()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"PB": None}, "PB or FB0"),
        ({"PB": -1}, "PB or FB0"),
        ({"T0": None}, "T0 or TASC"),
        ({"OM": None}, "OM"),
        ({"RAJ": None}, "position"),
        ({"DECJ": "95:00:00"}, "not a position"),
        ({"RAJ": "*"}, "not a position"),
        ({"ECC": 1.2}, "eccentricity"),
        ({"PB": "soon"}, "PB"),
        ({"UNITS": "GPS"}, "UNITS"),
        ({"BINARY": "DDGR"}, "MTOT"),
    ],
)
def test_a_broken_ephemeris_is_refused(changes, cause):
    with pytest.raises(PulsemorphError, match=cause):
        ephemeris(**changes)
