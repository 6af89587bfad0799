"""The quick ways to build a DataArray, which use xarray's `fastpath`, give what xarray's do."""

import numpy as np
import pytest
import xarray as xr

from pulsemorph.spectra.contract import standardise
from pulsemorph.spectra.xarray_internals import assembled, shallow_copy
from tests.spectra.pulses import folded

SAMPLES = xr.Variable(("subint", "freq"), np.ones((2, 3)), {"source": "B1937+21"})
COORDS = {
    "freq": xr.Variable("freq", [600.0, 500.0, 400.0], {"units": "MHz"}),
    "period": xr.Variable((), 0.5, {"units": "s"}),
    "subint": xr.Variable("subint", [4, 5]),
    "offset": xr.Variable(("subint", "freq"), np.zeros((2, 3))),
}


def assert_same(actual, expected):
    # This also checks xarray's own invariants.
    xr.testing.assert_identical(actual, expected)
    assert list(actual.coords) == list(expected.coords)
    assert list(actual.xindexes) == list(expected.xindexes)
    xr.testing.assert_identical(actual.sel(freq=500), expected.sel(freq=500))


@pytest.mark.parametrize("more", [{}, {"subint": ("subint", ["a", "b"])}, {"file": "a.ar"}])
def test_an_assembled_array_is_the_constructors(more):
    expected = xr.DataArray(SAMPLES, COORDS | more, name="intensity")
    assert_same(assembled(SAMPLES.copy(), COORDS | more, "intensity"), expected)


@pytest.mark.parametrize("wrong", [xr.Variable("freq", [1.0]), xr.Variable("time", [1.0])])
def test_a_coordinate_that_does_not_fit_is_refused(wrong):
    with pytest.raises(ValueError, match="width"):
        assembled(SAMPLES, COORDS | {"width": wrong}, "intensity")


def test_a_shallow_copy_is_xarrays():
    da = xr.DataArray(SAMPLES, COORDS, name="intensity")
    for each in da, da.expand_dims(day=[1, 2]).stack(epoch=["day", "subint"]):
        assert_same(shallow_copy(each), each)
        assert_same(shallow_copy(each, 2 * each.values), each.copy(data=2 * each.values))


@pytest.mark.parametrize("copied", [shallow_copy, standardise])
def test_a_copy_shares_its_samples_but_not_its_labels(copied):
    da = standardise(folded())
    before, copy = da.copy(), copied(da)
    for labelled in copy, copy["freq"], copy["period"]:
        labelled.attrs["note"] = "changed"
    copy.coords["phase"] = copy["phase"] + 1
    xr.testing.assert_identical(da, before)
    assert np.shares_memory(copy.values, da.values)
