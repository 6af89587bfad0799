import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.spectra.resampling.dedisperse import dedisperse
from tests.spectra.pulses import K, band, burst, folded, moments, profiles


def test_a_turn_is_rotated_exactly():
    out = dedisperse(folded(dm=500), 500)
    np.testing.assert_allclose(out, folded(), atol=1e-9)
    assert (out.dm_incoherent, out.dm_coherent, out.align_freq) == (500, 0, 600)
    assert not out.time_offset.any()


@pytest.mark.parametrize("make", [burst, folded])
def test_align_freq_stays_put_over_several_steps(make):
    out = make(dm=10, align_freq=800.0)
    for dm in (3, -2, 10):
        out = dedisperse(out, dm)
    np.testing.assert_allclose(moments(out)[0], 0.4 + K * 10 * (800.0**-2 - 600.0**-2), atol=1e-9)


def test_a_burst_is_moved_by_whole_samples_and_never_wrapped():
    da = burst(dm=10)
    out = dedisperse(da, 10)
    steps = round(K * 10 * (da.freq.values[0] ** -2 - 600.0**-2) * 256)
    np.testing.assert_array_equal(out[0], [*da.values[0, steps:], *[np.nan] * steps])
    assert out[-1, 0].isnull()
    assert 0 < abs(out.time_offset).max() <= 0.5 / 256


def test_a_masked_bin_does_not_spread():
    da = folded(dm=10)
    da[2, 250] = da[5] = np.nan
    out = dedisperse(da, 10)
    assert out.isnull().sum() == 257
    assert np.flatnonzero(out.time_offset.values).tolist() == [2]
    np.testing.assert_allclose(moments(out.drop_isel(freq=5))[0], 0.4, atol=1e-9)


def test_part_of_a_turn_is_not_wrapped():
    out = dedisperse(folded(dm=5).isel(phase=slice(40, 180)), 5)
    assert out[0, -1].isnull()
    np.testing.assert_allclose(moments(out)[0], 0.4, atol=1e-9)


def test_delays_are_taken_at_the_centroid():
    da = folded(freq_offset=np.full(16, 4.0)).copy(data=profiles(band(16) + 4, dm=30))
    np.testing.assert_allclose(dedisperse(da, 30), folded(), atol=1e-9)


@pytest.mark.parametrize("dim", ["epoch", "trial"])
def test_one_dm_for_each_of_a_batch(dim):
    dm = xr.DataArray([4.0, 9.0], coords={dim: [7, 8]})
    da = burst(dm=4) if dim == "trial" else burst(dm=4).expand_dims(epoch=[7, 8])
    out = dedisperse(da, dm)
    np.testing.assert_array_equal(out.sel({dim: 8}), dedisperse(burst(dm=4), 9))
    assert out.dm_incoherent.values.tolist() == [4, 9]


@pytest.mark.parametrize(
    "dm",
    [
        np.nan,
        "5",
        None,
        [1, 2],
        xr.DataArray(np.ones(16), dims="freq"),
        xr.DataArray([1], dims="n"),
    ],
)
def test_a_bad_dm_is_refused(dm):
    with pytest.raises(ParameterError, match="dm"):
        dedisperse(burst().expand_dims(n=2), dm)
