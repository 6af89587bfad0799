"""Archives and netCDF files that we write."""

from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.formats.netcdf import load_dataset, save
from pulsemorph.io.opening import open_spectrum
from tests.io import makers as m


@pytest.fixture
def rows(tmp_path):
    weights = np.ones((3, 8))
    weights[1, 2] = 0
    offsets = np.array([5, 15, 25]) + 0.123456789123
    made = m.timer(tmp_path / "in", m.folded() + 7, weights=weights, offsets=offsets)
    return open_spectrum(made, subints=True)


@pytest.mark.parametrize("dedispersed", [False, True])
@pytest.mark.parametrize("kind", ["psrfits", "timer"])
def test_archives_round_trip(path, rows, kind, dedispersed):
    write_archive(rows, path, format=kind, dedispersed=dedispersed)
    back = open_spectrum(path, subints=True)
    xr.testing.assert_allclose(back, rows, atol=1e-4)
    for ours, theirs in zip(back, rows, strict=True):
        assert m.seconds(ours) == pytest.approx(m.seconds(theirs), abs=1e-9)
    for name in ("source", "telescope", "ephemeris", "ra", "dec"):
        assert back.attrs[name] == rows.attrs[name]
    assert back.format == kind


def test_astropy_finds_the_pulse_dispersed(path, rows):
    write_archive(rows[0].transpose(), path)
    with fits.open(path) as units:
        units.verify("exception")
        row = units["SUBINT"].data[0]
        values = row["DATA"][0] * row["DAT_SCL"][:, None] + row["DAT_OFFS"][:, None]
    np.testing.assert_allclose(values, m.folded()[0] + 7, atol=1e-4)


def test_other_phases_are_moved_onto_bin_centres(path, rows):
    write_archive(rows[0].assign_coords(phase=m.PHASE + 0.11), path)
    np.testing.assert_allclose(open_spectrum(path)[0], m.profile(0.41) + 7, atol=2e-4)


def test_rows_with_one_date_follow_each_other(path, rows):
    write_archive(rows.assign_coords(mjd=m.DAY, mjd_residual=m.SECOND), path)
    assert [m.seconds(row) for row in open_spectrum(path, subints=True)] == pytest.approx(
        [0, 10, 20]
    )


def test_what_an_archive_cannot_hold(path, rows, refused):
    for da, cause in (
        (rows.assign_coords(mjd=rows.mjd * np.nan), "dates are missing"),
        (rows.isel(phase=slice(10)), "whole turn"),
        (rows.rename(subint="epoch"), "netCDF"),
        (rows.assign_coords(dm_incoherent=("subint", [1, 2, 3])), "varies"),
    ):
        with refused(path, cause):
            write_archive(da, path)
    assert not path.exists()
    with pytest.warns(PulsemorphWarning, match="dm_coherent=0"):
        write_archive(rows.assign_coords(dm_coherent=0), path, format="timer")


def test_a_spectrum_round_trips_through_netcdf(path, rows):
    before = rows.copy(deep=True)
    save(rows.chunk(subint=1), path)
    xr.testing.assert_identical(
        open_spectrum(path), rows.assign_attrs(file=str(path), format="netcdf")
    )
    xr.testing.assert_identical(rows, before)


def test_results_round_trip_and_carry_a_version(path, refused):
    result = xr.Dataset(
        {"width": ((), 0.1, {"units": "s"}), "ok": True, "status": ("epoch", ["ok", "né"])},
        attrs={"made": "here"},
    )
    save(xr.DataTree.from_dict({"/": result, "posterior": result}), path)
    xr.testing.assert_identical(load_dataset(path), result)
    with xr.open_dataset(path, group="posterior", engine="netcdf4") as group:
        assert group.ok
    with refused(path, "not one spectrum"):
        open_spectrum(path)
    with netCDF4.Dataset(path, "a") as file:
        assert file.format_version == 2
        file.format_version = 3
    with refused(path, "Upgrade"):
        load_dataset(path)


def test_a_failed_save_leaves_the_old_file(path, refused):
    save(xr.Dataset({"a": 1}), path)
    with refused(path, "cannot be written"):
        save(xr.Dataset({"a": 2}, attrs={"bad": {}}), path)
    assert load_dataset(path).a == 1
    assert list(path.parent.iterdir()) == [path]


def test_threads_can_save_and_load_at_once(tmp_path):
    def round_trip(n):
        save(xr.Dataset({"a": ("x", np.full(2000, n))}), tmp_path / f"{n}.nc")
        return int(load_dataset(tmp_path / f"{n}.nc").a[-1])

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(round_trip, range(40))) == list(range(40))
