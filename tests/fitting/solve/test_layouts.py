"""The answer does not depend on how the data are laid out or where they are computed."""

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.pulses import ONE, TRUTH, assert_recovers, assert_same_fit, burst

LAYOUTS = {
    "one chunk": lambda da: da.chunk(),
    "odd chunks": lambda da: da.chunk(freq=37, time=50),
    "single channels": lambda da: da.chunk(freq=1),
    "transposed": lambda da: da.T,
    "reversed": lambda da: da.isel(freq=slice(None, None, -1)),
    "reversed chunks": lambda da: da.isel(freq=slice(None, None, -1)).T.chunk(freq=70),
    "shuffled": lambda da: da.isel(freq=np.random.default_rng(0).permutation(da.sizes["freq"])),
}


@pytest.fixture(scope="module", params=["rpl", "gain"])
def fitted(request):
    da = burst(nchan=203, dm_coherent=98)
    da[40:60] = np.nan
    return da, da.fitburst.fit(spectrum=request.param)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_agree_and_the_input_is_untouched(fitted, layout):
    da, expected = fitted
    other = LAYOUTS[layout](da)
    before = other.copy(deep=True)
    fit = other.fitburst.fit(spectrum=expected.spectrum.item())
    assert_same_fit(fit, expected)
    xr.testing.assert_allclose(fit.baseline.sortby("freq"), expected.baseline, atol=1e-5)
    xr.testing.assert_identical(other, before)


def test_a_large_numpy_array_is_chunked_for_the_user():
    da, calls = burst(nchan=4096), []

    def scheduler(graph, keys, **options):
        calls.append(len(keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        assert_recovers(da.fitburst.fit(**ONE), TRUTH)
    assert min(calls) > 1


@pytest.mark.parametrize(("limit", "once"), [("1 GiB", True), ("1 kB", False)])
def test_lazy_data_are_read_once_if_they_fit_in_memory(limit, once):
    da, reads = burst(), []

    def read(block):
        reads.append(1)
        return block

    data = dask.array.from_array(da.values, (32, -1)).map_blocks(read, meta=np.empty((0, 0)))
    with dask.config.set({"pulsemorph.cache_limit": limit}):
        fit = da.copy(data=data).fitburst.fit(**ONE)
    assert (len(reads) == 4) == once
    assert_same_fit(fit, da.fitburst.fit(**ONE))


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
def test_a_batch_has_one_fit_for_each_spectrum(lazy, rng, tmp_path):
    members = [
        burst(period=0.2),
        burst(period=0.3, dm=50.1, dm_incoherent=50, arrival_time=[0.05, 0.2], dm_coherent=50),
        burst(period=0.2, snr=1e-3),
        burst(period=0.2) * np.nan,
    ]
    batch = xr.concat(members, "epoch", coords="different", compat="equals")
    batch = batch.assign_coords(epoch=list("abcd")).expand_dims(beam=1).transpose("phase", ...)
    fits = (batch.chunk(epoch=1) if lazy else batch).fitburst.fit()
    assert fits.dm.dims == ("beam", "epoch")
    assert [s.split(":")[0] for s in fits.status.values[0]] == ["ok", "ok", "no pulse", "failed"]
    assert fits.n_components.values.tolist() == [[1, 2, 0, 0]]
    second = fits.isel(beam=0).sel(epoch="b")
    assert_same_fit(second, members[1].fitburst.fit())
    assert second.fitburst.derived().fwhm_err.notnull().all()
    residual = batch.isel(epoch=[1, 0]).fitburst.residual(fits) / fits.channel_noise
    np.testing.assert_allclose(residual.std(["freq", "phase"]), 1, atol=0.03)
    assert "2 ok, 1 no pulse, 0 not converged, 1 failed" in fits.fitburst.summary()
    fits.to_netcdf(tmp_path / "fits.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fits.nc"), fits)
