"""Stacks of files, and the xarray engine."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr

from pulsemorph.io.common.hdf5 import hdf5_file
from pulsemorph.io.folded import spectrum as folded
from pulsemorph.io.opening import open_spectrum
from pulsemorph.io.stacking import open_spectra
from tests.io import makers as m


@pytest.fixture
def reads(monkeypatch):
    """The sub-integrations whose samples have been read."""
    seen, read = [], folded._usable_row
    monkeypatch.setattr(folded, "_usable_row", lambda a, i: seen.append(i) or read(a, i))
    return seen


def band(path, freq, **more):
    columns = {"DAT_FREQ": np.broadcast_to(freq, (3, 8))}
    return m.psrfits(path, m.folded(freq=freq), columns=columns, **more)


def test_a_stack_reads_headers_only_and_keeps_each_file(tmp_path, reads, no_compute):
    paths = [m.timer(tmp_path / "a.ar"), m.psrfits(tmp_path / "b.ar", cards={"DM": 21.0})]
    with no_compute():
        stack = open_spectra(str(tmp_path / "*.ar"))
    assert not reads
    assert stack.chunks == ((1, 1), (8,), (m.NBIN,))
    assert list(stack.file) == list(map(str, paths))
    assert (stack.source, "format" in stack.attrs) == ("J0000+0000", False)
    for epoch, path in zip(pickle.loads(pickle.dumps(stack)), paths, strict=True):
        xr.testing.assert_equal(epoch.drop_vars(["file", "freq_offset"]), open_spectrum(path))


def test_bands_are_joined_and_near_channels_merged(tmp_path):
    bands = [m.FREQ, m.FREQ[::-1] - 100, m.FREQ + np.array([[1.0], [2.0], [3.0]])]
    stack = open_spectra([band(tmp_path / str(i), freq) for i, freq in enumerate(bands)]).compute()
    np.testing.assert_array_equal(stack.freq, 775 - 50 * np.arange(10))
    assert stack.isnull().all("phase").values.nonzero()[1].tolist() == [8, 9, 0, 1, 8, 9]
    assert abs(stack - m.profile()).max() < 2e-4
    np.testing.assert_allclose(stack.freq_offset[:, 4], [0, 0, 2])


def test_subints_become_epochs(path, reads):
    stack = open_spectra(m.timer(path, m.folded(centre=[0.1, 0.2, 0.3])), subints=True)
    np.testing.assert_allclose(stack[1, 0], m.profile(0.2), atol=2e-4)
    assert reads == [1]
    assert [m.seconds(epoch) for epoch in stack] == pytest.approx([5, 15, 25])


def test_other_bin_counts_are_sent_to_track(tmp_path, refused):
    paths = [m.timer(tmp_path / "a"), m.timer(tmp_path / "b", m.folded()[..., ::2])]
    with refused(paths[1], "32 bins.*pm.track"):
        open_spectra(paths)


@pytest.mark.parametrize("kind", m.EVERY_FORMAT)
def test_every_format_opens_lazily_as_it_does_at_once(path, kind):
    make, options = m.EVERY_FORMAT[kind]
    expected = open_spectrum(make(path), **options)
    assert expected.format == kind
    lazy = xr.open_dataarray(path, engine="pulsemorph", chunks={"freq": 4}, **options)
    lazy = pickle.loads(pickle.dumps(lazy))
    assert lazy.chunks[0][0] == 4
    xr.testing.assert_identical(lazy.drop_vars("freq_offset", errors="ignore").compute(), expected)
    np.testing.assert_array_equal(open_spectra([path], **options)[0], expected)


def test_the_engine_reads_only_what_is_indexed_and_only_once(path, reads):
    m.timer(path, m.folded(4, centre=[0.1, 0.2, 0.3, 0.4]))
    rows = xr.open_dataarray(path, engine="pulsemorph", subints=True)
    summed = xr.open_dataarray(path, engine="pulsemorph", chunks={"freq": 2}, align=False)
    assert not reads
    np.testing.assert_allclose(rows[2, 0], m.profile(0.3), atol=2e-4)
    summed.compute()
    assert reads == [2, 0, 1, 2, 3]
    expected = open_spectrum(path, subints=True)
    for key in (slice(None, None, -2), [3, 0], slice(0, 0)):
        np.testing.assert_array_equal(rows[key], expected[key])
    chunked = xr.open_dataarray(path, engine="pulsemorph", subints=True, chunks={})
    assert chunked.chunks[0] == (1, 1, 1, 1)


def test_listing_engines_imports_no_reader():
    code = (
        "import sys, xarray; assert 'pulsemorph' in xarray.backends.list_engines(); "
        "print([name for name in ('astropy', 'numba', 'holoviews', 'pulsemorph.io.formats') "
        "if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_64BIT"])
def test_xarray_cannot_write_while_a_netcdf_file_is_read(path, tmp_path, format):
    """The libraries crash if two threads are in them, and a lazy stack is read as it is saved."""
    samples = xr.DataArray(np.zeros(4), name="a").chunk(2)
    writing = samples.to_netcdf(tmp_path / "b.nc", format=format, engine="netcdf4", compute=False)
    thread = threading.Thread(target=writing.compute)
    with hdf5_file(m.netcdf(path)):
        thread.start()
        thread.join(0.2)
        assert thread.is_alive()
    thread.join()
    assert xr.load_dataarray(tmp_path / "b.nc").equals(samples)


@pytest.mark.slow
def test_a_stack_of_netcdf_files_is_saved_by_xarray(tmp_path):
    for number in range(60):
        m.netcdf(tmp_path / f"{number}.in.nc")
    code = (
        "import sys, dask, pulsemorph as pm\n"
        "dask.config.set(num_workers=8)\n"
        "for _ in range(8): pm.open_spectra(sys.argv[1] + '/*.in.nc').to_netcdf(sys.argv[2])"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path, tmp_path / "out.nc"], check=True)
    assert xr.load_dataarray(tmp_path / "out.nc").sizes["epoch"] == 60
