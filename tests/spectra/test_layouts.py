"""Every operation gives one answer however the spectrum is laid out."""

import numpy as np
import pytest
import xarray as xr

from pulsemorph.spectra.contract import standardise
from pulsemorph.spectra.masking.cleaning import clean
from pulsemorph.spectra.resampling.dedisperse import dedisperse
from pulsemorph.spectra.resampling.rebin import rebin
from tests.spectra.pulses import burst, folded

pytestmark = pytest.mark.filterwarnings("error")

OPERATIONS = {
    "clean": lambda da: clean(da, mask=(700, 720)),
    "dedisperse": lambda da: dedisperse(da, 7.0),
    "rebin": lambda da: rebin(da, freq=3, **{"phase" if "phase" in da.dims else "time": 4}),
}


@pytest.fixture(params=list(OPERATIONS))
def operation(request):
    return OPERATIONS[request.param]


@pytest.fixture(params=[burst, folded])
def batch(request, rng):
    da = request.param(40, dm=5).expand_dims(epoch=[10, 20])
    values = (da.values + rng.normal(size=da.shape)).astype(np.float32)
    values[0, 3] = values[1, 8, 5:17] = np.nan
    values[1, 20] *= 8
    return da.copy(data=values).assign_coords(
        period=("epoch", [1.0, 1.1]),
        dm_incoherent=("epoch", [1.0, 2.0]),
        noise=(("freq", "epoch"), rng.uniform(1, 2, (40, 2))),
        time_offset=("freq", rng.uniform(-1e-3, 1e-3, 40)),
    )


def assert_close(a, b):
    xr.testing.assert_allclose(a, b, atol=1e-5, check_dim_order=False)


def test_the_input_is_unchanged_and_the_output_valid(operation, batch):
    before = batch.copy(deep=True)
    out = operation(batch)
    xr.testing.assert_identical(batch, before)
    assert (out.dtype, out.name) == (np.float32, batch.name)
    assert_close(standardise(out), out)


def test_order_does_not_matter(operation, batch):
    flipped = batch.isel(freq=slice(None, None, -1)).T
    out = operation(flipped)
    assert out.dims == flipped.dims
    assert_close(out.isel(freq=slice(None, None, -1)), operation(batch))


def test_a_batch_is_its_members(operation, batch):
    assert_close(operation(batch).isel(epoch=1), operation(batch.isel(epoch=1)))


def test_lazy_arrays_stay_lazy(operation, batch, no_compute):
    with no_compute():
        out = operation(batch.chunk(dict(zip(batch.dims, (1, 7, 101), strict=True))))
    assert out.chunks
    assert_close(out.compute(), operation(batch))


def test_integers_are_taken_as_floats(operation, batch):
    integers = (10 * batch.fillna(0)).astype(np.int16)
    assert_close(operation(integers), operation(integers.astype(float)))


@pytest.mark.parametrize("name", ["clean", "dedisperse"])
def test_one_channel_without_a_dimension(name, batch):
    channel = batch.isel(freq=0)
    out = OPERATIONS[name](channel)
    assert out.dims == channel.dims
    np.testing.assert_allclose(out, channel, atol=3)
