import json
import os
import subprocess
from fractions import Fraction
from urllib.parse import unquote

import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import FormatError, ParameterError, PulsemorphWarning
from pulsemorph.spectra.contract import split_mjd
from pulsemorph.tracking.timing import sites
from pulsemorph.tracking.timing.toas import write_tim

AWKWARD = ["CHIME.ar", "simulated.ar", "END", "a", "# b", "x y\nTIME 5", "é.ar", "-f", "", "/d/e"]
PINT_READER = """
import json, sys
from astropy.utils import data, iers
iers.conf.auto_download = False
data.conf.allow_internet = False
from pint.toa import read_toa_file
toas, commands = read_toa_file(sys.argv[1])
rows = [[t.mjd.jd1, t.mjd.jd2, t.freq.value, t.error.value, t.flags["pp_dm"]] for t in toas]
print(json.dumps([rows, len(commands)]))
"""


def exact_toa(row):
    return 59000 + row + Fraction(123456789012345678, 10**18)


def make_track(files=("a.ar", "b.ar", "c.ar"), **changes):
    mjd, residual = zip(*(split_mjd(exact_toa(row)) for row in range(len(files))), strict=True)
    columns = {
        "file": list(files),
        "telescope": "CHIME",
        "status": "ok",
        "toa_mjd": mjd,
        "toa_residual": residual,
        "toa_err": 2.5e-8,
        "toa_freq": 1000 / 7,
        "dm": 83.123456789,
        "dm_err": 3e-7,
        "snr": 40.0,
    } | changes
    return xr.Dataset({k: ("epoch", np.broadcast_to(v, len(files))) for k, v in columns.items()})


def written(track, folder):
    write_tim(track, folder / "out.tim")
    first, comment, *lines = (folder / "out.tim").read_text().splitlines()
    assert first == "FORMAT 1"
    assert comment.startswith("C pulsemorph tim format 1")
    return comment, [line.split() for line in lines]


def test_a_line_keeps_every_digit(tmp_path):
    comment, lines = written(make_track(), tmp_path)
    assert "topocentric DM" in comment
    assert len(lines) == 3
    for row, (_, freq, mjd, error, site, *flags) in enumerate(lines):
        assert abs(Fraction(mjd) - exact_toa(row)) * 86400 < 1e-11
        assert (float(freq), float(error), site) == (1000 / 7, 0.025, "chime")
        assert flags == ["-pp_dm", "83.123456789", "-pp_dme", "0.0000003", "-snr", "40.00"]


def test_a_toa_just_before_midnight_borrows_a_day(tmp_path):
    _, lines = written(make_track(toa_mjd=59000.0, toa_residual=-864e-12), tmp_path)
    assert lines[0][2] == "58999.99999999999999000"


@pytest.mark.parametrize(
    ("barycentric", "frame", "dm"),
    [(83.13, "barycentric", "83.13"), ([83.13, np.nan, 83.13], "topocentric", "83.123456789")],
)
def test_one_kind_of_dm_on_every_line(tmp_path, barycentric, frame, dm):
    comment, lines = written(make_track(dm_barycentric=barycentric), tmp_path)
    assert f"{frame} DM" in comment
    assert [line[6] for line in lines] == [dm] * 3


@pytest.mark.filterwarnings("error")
def test_epochs_without_a_toa_are_skipped(tmp_path):
    _, lines = written(make_track(toa_mjd=[np.nan, 59000.5, np.nan]), tmp_path)
    assert [line[0] for line in lines] == ["./b.ar"]
    with pytest.warns(PulsemorphWarning, match="no TOAs"):
        assert written(make_track(toa_mjd=np.nan), tmp_path)[1] == []


def test_doubtful_toas_are_left_out_with_a_warning(tmp_path):
    track = make_track(status=["not converged", "ok", "ok"], dm_err=[1, np.nan, 1])
    with pytest.warns(PulsemorphWarning, match="2 of 3"):
        assert [line[0] for line in written(track, tmp_path)[1]] == ["./c.ar"]


def test_text_is_inert(tmp_path):
    with pytest.warns(PulsemorphWarning, match="site code"):
        _, lines = written(make_track(AWKWARD, telescope="my dish\nSKIP"), tmp_path)
    assert [unquote(line[0]).removeprefix("./") for line in lines] == AWKWARD
    assert all(len(line) == 11 and line[0][0] in "./" for line in lines)


def test_telescope_names_become_site_codes(tmp_path):
    _, lines = written(make_track(telescope=["MeerKAT ", "7", "Green Bank"]), tmp_path)
    assert [line[4] for line in lines] == ["meerkat", "parkes", "gbt"]


def test_errors_name_the_cause(tmp_path):
    with pytest.raises(ParameterError, match="toa_freq"):
        write_tim(make_track().drop_vars("toa_freq"), tmp_path / "out.tim")
    with pytest.raises(FormatError, match="cannot be written"):
        write_tim(make_track(), tmp_path)


@pytest.mark.slow
def test_pint_reads_every_site_and_name(tmp_path):
    python = os.environ.get("PULSEMORPH_PINT_PYTHON")
    if not python:
        pytest.skip("set PULSEMORPH_PINT_PYTHON to an interpreter that has PINT")
    codes = [site.code for site in sites._SITES]
    write_tim(make_track(np.resize(AWKWARD, len(codes)), telescope=codes), tmp_path / "out.tim")
    command = [python, "-c", PINT_READER, tmp_path / "out.tim"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    rows, commands = json.loads(output.stdout.splitlines()[-1])
    assert (len(rows), commands) == (len(codes), 1)
    for row, (jd1, jd2, freq, error, dm) in enumerate(rows):
        mjd = Fraction(jd1) + Fraction(jd2) - Fraction(4800001, 2)
        assert abs(mjd - exact_toa(row)) * 86400 < 1e-10
        assert (freq, error, dm) == (1000 / 7, pytest.approx(0.025), "83.123456789")
