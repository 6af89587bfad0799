import csv
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.io.text.par import parse_par, read_par
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns
from pulsemorph.tracking.timing.sites import find_site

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


def test_orbital_waves_are_added_to_the_phase():
    waves = {"ORBWAVE_OM": 3e-8, "ORBWAVE_EPOCH": 58000, "ORBWAVEC0": 0.02, "ORBWAVES1": -0.1}
    angle = 3e-8 * (MJD - 58000) * 86400
    assert_same_turn(phase(**waves) - phase(), 0.02 * np.cos(angle) - 0.1 * np.sin(2 * angle), 1e-5)


@pytest.mark.parametrize("key", ["EDOT", "EPS1DOT", "PB_2", "T0X_0001", "ORBIFUNC1", "PB2DOT"])
def test_an_orbital_term_that_is_ignored_is_named(key):
    assert ephemeris(**{key: "0.0D0"}) == ephemeris()
    with pytest.warns(PulsemorphWarning, match=f"ignores the ephemeris's {key}"):
        ephemeris(**{key: 1e-3})


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("+66 33 38.55", "+66:33:38.55"),
        ("+66 33 38.55 1 0.02", "+66:33:38.55"),
        ("-00 01 00.5 0", "-00:01:00.5"),
        ("- 5 1 38.55", "-5:1:38.55"),
        ("66:33 38.55", "66:33:38.55"),
        ("66 33", "66:33"),
        ("66:33 1 0.5", "66:33"),
        ("66 1", "66"),
        ("66.5 1 2", "66.5"),
        ("66:33:38 1 12", "66:33:38"),
    ],
)
def test_an_angle_may_be_written_with_spaces(written, meant):
    assert parse_par(f"RAJ 05 12 10.5\nDECJ {written}") == {"RAJ": "05:12:10.5", "DECJ": meant}


def test_a_repeated_key_is_named_and_its_last_value_taken():
    parse_par("PB 1.5\nPB 15D-1\nJUMP -fe L 0.1\nJUMP MJD 1 2 0\nEFAC -f a 1\nEFAC -be b 2")
    with pytest.warns(PulsemorphWarning, match="PB as 1.5 and again as 2.5"):
        assert parse_par("PB 1.5\npb 2.5 1") == {"PB": "2.5"}


def test_the_lofar_stations_are_known():
    for name in "DE601", "DE602", "DE603", "DE604", "DE605", "FR606", "SE607", "UK608", "DE609":
        assert find_site(name).code == name.lower() and 47 < find_site(name).latitude < 58
        assert find_site(f"{name}-HBA").code == f"{name.lower()}hba"
    assert find_site("EFlfr") == find_site("DE601")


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
        ({"ORBWAVEC0": 0.01}, "ORBWAVE_OM"),
        ({"UNITS": "GPS"}, "UNITS"),
        ({"BINARY": "DDGR"}, "MTOT"),
    ],
)
def test_a_broken_ephemeris_is_refused(changes, cause):
    with pytest.raises(PulsemorphError, match=cause):
        ephemeris(**changes)
