"""The DM removed inside channels: its value, and whether it was stated, assumed or given."""

import numpy as np
import pytest

from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.formats.netcdf import save
from pulsemorph.io.opening import open_spectrum
from pulsemorph.io.stacking import open_spectra
from tests.io import makers as m


def origin(da):
    return {name for name in ("assumed", "given") if da.attrs.get(f"dm_coherent_{name}") == 1}


@pytest.mark.parametrize("kind", sorted(m.EVERY_FORMAT.keys() - {"netcdf"}))
@pytest.mark.parametrize(("given", "expected"), [({}, "assumed"), ({"dm_coherent": 3}, "given")])
def test_the_origin_survives_netcdf_and_stacking(path, tmp_path, kind, given, expected):
    make, options = m.EVERY_FORMAT[kind]
    da = open_spectrum(make(path), **options | given)
    save(da, tmp_path / "a.nc")
    stack = open_spectra([path], **options | given)
    assert origin(da) == origin(open_spectrum(tmp_path / "a.nc")) == origin(stack) == {expected}


def test_a_stated_value_is_neither(path, tmp_path):
    stated = m.psrfits(tmp_path / "stated", primary={"CHAN_DM": 0.0})
    assert origin(open_spectrum(stated)) == set()
    assert origin(open_spectra([m.psrfits(path), stated])) == set()


@pytest.mark.parametrize(
    ("backend", "history", "expected"),
    [("", False, {"assumed"}), ("", True, {"assumed"}), ("PTUSE", True, set())],
)
def test_a_claim_of_coherent_dedispersion_needs_a_backend(path, backend, history, expected):
    m.psrfits(path, primary={"CHAN_DM": m.DM, "BACKEND": backend}, before=[m.history(0)] * history)
    da = open_spectrum(path)
    assert (da.dm_coherent, origin(da)) == (m.DM, expected)


def test_an_assumption_is_not_written_as_a_fact(path, tmp_path):
    write_archive(open_spectrum(m.psrfits(path)), tmp_path / "b.ar")
    assert origin(open_spectrum(tmp_path / "b.ar")) == {"assumed"}


def test_netcdf_takes_a_value_in_place_of_an_assumed_one(path, tmp_path):
    save(open_spectrum(m.psrfits(path)), tmp_path / "a.nc")
    da = open_spectrum(tmp_path / "a.nc", dm_coherent=0)
    assert (da.dm_coherent, origin(da)) == (0, {"given"})
    assert "smearing" not in da.assumed


@pytest.mark.parametrize(
    ("chan_dm", "dms", "widths", "expected"),
    [
        (0, [20, 20], [25, 50], 10),  # pam -f 2
        (0, [20, 20, 20], [12.5, -25, 50], 15),  # twice, with the band reversed between
        (0, [0, 0], [25, 50], 10),  # by a version that recorded no DM
        (0, [20, 20], [50, 50], 0),  # psrsplit
        (0, [30, 30, 20], [25, 50, 50], 15),  # pam -f 2, then pam -d
        ("*", [30, 30, 20], [25, 50, 50], 30),
        ("*", [0, 30, 20], [50, 50, 50], 30),  # pam -d alone
        (30, [30, 20, 20], [25, 25, 50], 25),  # pam -d, then pam -f 2
    ],
)
def test_the_history_of_averaging(path, chan_dm, dms, widths, expected):
    nchan = np.int16([16] * (len(dms) - 1) + [8])
    columns = {"DM": np.float64(dms), "CHAN_BW": np.float64(widths), "NCHAN": nchan}
    m.psrfits(path, primary={"CHAN_DM": chan_dm}, before=[m.table("HISTORY", columns)])
    assert open_spectrum(path).dm_coherent == expected


def test_after_averaging_the_alternative_to_coherent_dedispersion_is_not_zero(path):
    m.psrfits(path, before=[m.history(0, CHAN_BW=[12.5, 50.0])])
    da = open_spectrum(path)
    assert (da.dm_coherent, da.dm_coherent_alternative) == (20, 15)
