"""Damaged files and wrong options."""

import gzip
import struct
import subprocess
import sys

import numpy as np
import pytest
from astropy import units

from pulsemorph.io.opening import open_spectrum
from tests.conftest import ROOT
from tests.io import makers as m


@pytest.mark.parametrize("cases", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_damage_gives_data_or_an_error_that_names_the_file(tmp_path, cases):
    command = [sys.executable, "-m", "tests.io.damage", str(tmp_path), str(cases)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@pytest.mark.parametrize("kind", m.EVERY_FORMAT)
def test_a_cut_off_file_is_called_that(path, refused, kind):
    make, options = m.EVERY_FORMAT[kind]
    raw = make(path).read_bytes()
    # Without nsamples, a filterbank is as long as its file.
    path.write_bytes(raw[: 100 if kind == "sigproc" else len(raw) // 3])
    with refused(path, "cut off"):
        open_spectrum(path, **options)


@pytest.mark.parametrize("offset", [208, 232, 296])
def test_a_timer_header_that_claims_too_much(path, refused, offset):
    raw = bytearray(m.timer(path).read_bytes())
    struct.pack_into(">i", raw, offset, 10**9)
    path.write_bytes(raw)
    with refused(path, "claims"):
        open_spectrum(path)


@pytest.mark.parametrize(
    ("count", "cause"), [(0, "claims"), (3, "from 1 to 262,144"), (4, "claims"), (5, "claims")]
)
def test_a_prepfold_header_that_claims_too_much(path, refused, count, cause):
    raw = bytearray(m.pfd(path).read_bytes())
    struct.pack_into("<i", raw, 4 * count, 10**9)
    path.write_bytes(raw)
    with refused(path, cause):
        open_spectrum(path)


def test_a_psrfits_header_that_claims_too_much(path, refused):
    card = b"NAXIS2  = %20d"
    path.write_bytes(m.psrfits(path).read_bytes().replace(card % 3, card % 10**12))
    with refused(path, "claims"):
        open_spectrum(path)
    with refused(path, "NBIN"):
        open_spectrum(m.psrfits(path, cards={"NBIN": 10**8}))


def test_what_is_no_data_file(path, refused):
    with refused(path, "No such file"):
        open_spectrum(path)
    with refused(path.parent, "not a regular file"):
        open_spectrum(path.parent)
    for raw, cause in ((b"", "empty"), (gzip.compress(b"SIMPLE"), "Unpack")):
        path.write_bytes(raw)
        with refused(path, cause):
            open_spectrum(path)


@pytest.mark.parametrize(
    ("kind", "option", "cause"),
    [
        ("timer", {"time": 1.0}, "time= does not apply"),
        ("timer", {"period": 1.0}, "period= does not apply"),
        ("timer", {"dedispersed": False}, "dedispersed= does not apply"),
        ("timer", {"engine": "tape"}, "Choose from"),
        ("timer", {"dm": np.nan}, "finite"),
        ("timer", {"subints": "all"}, "integer"),
        ("timer", {"align": "no"}, "True or False"),
        ("sigproc", {"subints": 0}, "subints= does not apply"),
        ("sigproc", {"window": -1}, "positive"),
        ("sigproc", {"dm": -1}, "0 or more"),
        ("fitburst", {"time": 0.1}, "already cut out"),
        ("netcdf", {"dm": 1}, "dm= does not apply"),
    ],
)
def test_wrong_options_are_errors(path, refused, kind, option, cause):
    make, options = m.EVERY_FORMAT[kind]
    with refused(path, cause):
        open_spectrum(make(path), **options | option)


def test_quantities_are_converted(path):
    assert open_spectrum(m.pdv(path), period=250 * units.ms, dm=1).period == 0.25


def test_an_hdf5_heap_that_would_hang_the_library(path, refused):
    raw = bytearray(m.netcdf(path).read_bytes())
    heap = raw.index(b"GCOL")
    raw[heap + 16 : heap + 32] = bytes(16)
    path.write_bytes(raw)
    with refused(path, "damaged near byte"):
        open_spectrum(path)
