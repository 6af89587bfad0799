"""The short table, the DMX lines and the TOAs of sub-bands."""

import csv
import json
import os
import subprocess

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

from benchmarks.validation.generator import K
from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.text.par import parse_par
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

PINT_READER = """
import json, sys
import pint.models, pint.toa
model = pint.models.get_model(sys.argv[1])
toas = pint.toa.TOAs(sys.argv[2])
dm = model.components["DispersionDMX"].dmx_dm(toas) + model.DM.quantity
print(json.dumps([list(map(float, toas.table["freq"])), list(map(float, dm.value))]))
"""
PINT_MODEL = """
import json, sys
import astropy.units as u, numpy as np
import pint.models
from astropy.coordinates import get_body_barycentric
from astropy.time import Time
model, mjd = pint.models.get_model(sys.argv[1]), np.array(json.loads(sys.argv[2]))
time = Time(mjd, format="mjd").tdb
earth, sun = (get_body_barycentric(body, time).xyz.T for body in ("earth", "sun"))
class Toas:
    table = {"obs_sun_pos": sun - earth, "tdbld": u.Quantity(time.mjd), "mjd_float": mjd}
towards = model.ssb_to_psb_xyz_ICRS(epoch=time.mjd)
binary = model.components["BinaryELL1"]
binary.update_binary_object(None)
arrival = time.mjd * u.d + (earth * towards).sum(axis=1) / (299792458 * u.m / u.s)
binary.binary_instance.update_input(barycentric_toa=arrival)
distance = np.linalg.norm(sun - earth, axis=1)
angle = np.arccos(((sun - earth) * towards).sum(axis=1) / distance)
model.components["AstrometryEquatorial"].sun_angle = lambda *a, **k: (angle, distance)
wind = model.NE_SW.quantity * model.solar_wind_geometry(Toas)
phase = binary.binary_instance.orbits_cls.orbits()
print(json.dumps([list(map(float, phase % 1)), list(wind.to_value("pc cm-3"))]))
"""


def with_par(track, text):
    return track.assign_attrs(Ephemeris.from_par(parse_par(text)).attrs(given=True))


def dmx_of(track, path):
    track.fitburst.save(path)
    lines = path.read_text().splitlines()
    return np.array([float(line.split()[1]) for line in lines if line.startswith("DMX_")])


def test_no_name_splits_a_row_of_the_csv(eclipsed, tmp_path):
    names = ["a\rb.ar", "c\nd.ar", "e\r\nf.ar", 'g",h.ar', "i\r"]
    eclipsed[1].assign(file=("epoch", np.resize(names, 40))).fitburst.save(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert [row["file"] for row in csv.DictReader(file)] == names * 8


@pytest.mark.parametrize("key", ["NE_SW", "SOLARN0"])
def test_dmx_leaves_out_the_solar_wind_of_the_par_file(eclipsed, tmp_path, key):
    track, path = eclipsed[1], tmp_path / "a.dmx"
    # Towards the ecliptic's pole the column is n × 1 au × π/2; the Earth is at 1.014 au.
    pole = f"ELONG 10\nELAT 90\n{key} 8\n"
    wind = dmx_of(track, path) - dmx_of(with_par(track, pole), path)
    np.testing.assert_allclose(wind, 8 * np.pi / 2 / 206265 / 1.014, rtol=1e-3)
    with pytest.warns(PulsemorphWarning, match="NE_SW 0"):
        whole = dmx_of(with_par(track, pole + "SWM 1"), path)
    np.testing.assert_array_equal(whole, dmx_of(track, path))


@pytest.mark.slow
def test_orbital_waves_and_the_solar_wind_are_those_of_pint(eclipsed, tmp_path, shared):
    if not (python := os.environ.get("PULSEMORPH_PINT_PYTHON")):
        pytest.skip("set PULSEMORPH_PINT_PYTHON to an interpreter that has PINT")
    text = (shared / "data/cases/J1048_orbwaves.par").read_text() + "\nNE_SW 8\n"
    (tmp_path / "a.par").write_text(text)
    mjd = np.linspace(56700, 58900, 12)
    command = [python, "-c", PINT_MODEL, tmp_path / "a.par", json.dumps(mjd.tolist())]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    phase, wind = json.loads(output.stdout.splitlines()[-1])
    ours = orbit_columns(Ephemeris.from_par(parse_par(text)), mjd)["orbital_phase"]
    np.testing.assert_allclose(ours, phase, atol=1e-5)
    track = eclipsed[1].isel(epoch=slice(12)).assign_coords(mjd=("epoch", mjd))
    path = tmp_path / "a.dmx"
    ours = dmx_of(track, path) - dmx_of(with_par(track, text), path)
    np.testing.assert_allclose(ours, wind, rtol=1e-3)


def test_the_short_table_has_units_and_keeps_text(eclipsed, tmp_path):
    track = eclipsed[1].assign(file=("epoch", np.resize(['#a "b".ar', "c\nd é.ar"], 40)))
    track.fitburst.save(tmp_path / "track.ecsv")
    table = Table.read(tmp_path / "track.ecsv")
    assert len(table) == 40 and all(column.description for column in table.itercols())
    assert table["dm"].unit == units.pc / units.cm**3 and table["w50"].unit == units.s
    assert list(table["file"][:2]) == ['#a "b".ar', r"c\nd \xe9.ar"]
    np.testing.assert_array_equal(table["dm"].filled(np.nan), track.dm)
    np.testing.assert_array_equal(table["flux"], track.measured_flux)
    np.testing.assert_array_equal(table["dm_total_err"].filled(np.nan), track.dm_total_err)
    assert table.meta["format_version"] == 1 and (tmp_path / "track.ecsv").read_text().isascii()


def test_each_toa_lies_in_one_dmx_range(eclipsed, tmp_path):
    track = eclipsed[1].isel(epoch=(eclipsed[1].status == "ok").values)
    track.fitburst.save(tmp_path / "track.dmx")
    words = [line.split() for line in (tmp_path / "track.dmx").read_text().splitlines()]
    offset, first, last = (
        np.array([float(line[1]) for line in words if line[0].startswith(key)])
        for key in ("DMX_", "DMXR1_", "DMXR2_")
    )
    np.testing.assert_allclose(20 + offset, track.dm_barycentric, atol=0.01 * track.dm_err.min())
    assert ((first < track.toa_mjd) & (track.toa_mjd < last)).all() and (
        first[1:] > last[:-1]
    ).all()


def test_the_toas_of_sub_bands_follow_the_true_sweep(eclipsed, tmp_path):
    observation, track = eclipsed
    track.isel(epoch=slice(10)).fitburst.save(tmp_path / "bands.tim", bands=4)
    lines = [line.split() for line in (tmp_path / "bands.tim").read_text().splitlines()[2:]]
    assert len(lines) == 40 and "-pp_dm" not in lines[0]
    freq, seconds, error = np.reshape(
        [(float(w[1]), 86400 * float(w[2][5:]), 1e-6 * float(w[3])) for w in lines], (10, 4, 3)
    ).transpose(2, 0, 1)
    zero = float((track.dm - observation.dm).median())
    late = seconds - K * (observation.dm[:10, None] + zero) * freq**-2
    late = (late - late[:, :1] + 0.0025) % 0.005 - 0.0025
    late -= np.average(late, axis=1, weights=error**-2)[:, None]
    assert 0.6 < np.sqrt(np.sum((late / error) ** 2) / 30) < 1.4


@pytest.mark.slow
def test_pint_reads_them(eclipsed, tmp_path):
    if not (python := os.environ.get("PULSEMORPH_PINT_PYTHON")):
        pytest.skip("set PULSEMORPH_PINT_PYTHON to an interpreter that has PINT")
    observation, track = eclipsed
    track = track.isel(epoch=slice(10))
    track.fitburst.save(tmp_path / "a.dmx")
    track.fitburst.save(tmp_path / "a.tim", bands=2)
    (tmp_path / "a.par").write_text(observation.par + (tmp_path / "a.dmx").read_text())
    command = [python, "-c", PINT_READER, tmp_path / "a.par", tmp_path / "a.tim"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    freq, dm = np.reshape(json.loads(output.stdout.splitlines()[-1]), (2, 10, 2))
    assert (freq[:, 0] < 400).all() and (freq[:, 1] > 400).all()
    np.testing.assert_allclose(dm.T, [track.dm_barycentric] * 2, atol=0.01 * track.dm_err.min())
