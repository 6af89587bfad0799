from fractions import Fraction

import astropy.units as u
import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import SpectrumError
from pulsemorph.spectra.contract import from_array, join_mjd, split_mjd, standardise
from tests.spectra.pulses import burst, folded


def test_from_array_converts_units_and_masks():
    values = np.ma.masked_equal([[1, 2, 3], [4, 0, 6]], 0)
    da = from_array(values, freq=[1.4, 1.3] * u.GHz, time=[0, 2, 4] * u.ms)
    np.testing.assert_allclose(da.freq, [1400, 1300])
    np.testing.assert_allclose(da.time, [0, 0.002, 0.004])
    np.testing.assert_allclose(da.channel_width, 100)
    assert np.argwhere(np.isnan(da.values)).tolist() == [[1, 1]]


def test_attributes_become_coordinates_and_the_input_stays():
    da = folded().drop_vars("period").assign_attrs(period=0.5, source="B1").T
    before = da.copy(deep=True)
    out = standardise(da)
    assert (out.dims, out.coords["period"], out.attrs) == (("freq", "phase"), 0.5, {"source": "B1"})
    xr.testing.assert_identical(da, before)
    xr.testing.assert_identical(standardise(out), out)


def test_a_gap_widens_no_channel():
    da = from_array(np.ones((6, 4)), freq=[400, 401, 410, 420, 421, 422], period=1)
    np.testing.assert_array_equal(da.channel_width, 1)


def test_a_lazy_array_is_not_computed(no_compute):
    with no_compute():
        assert standardise(folded().chunk(freq=4)).chunks


def test_a_date_keeps_its_nanoseconds():
    date = 59000 + Fraction(1, 7)
    assert abs(join_mjd(*split_mjd(date)) - date) * 86400 < 1e-15


@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (folded().drop_vars("period"), "period"),
        (folded().drop_vars("freq"), "'freq' coordinate"),
        (folded().rename(phase="bin"), "'time' or 'phase'"),
        (folded().assign_coords(period=-1.0), "positive"),
        (folded().assign_coords(dm_incoherent=np.nan), "finite"),
        (folded().assign_coords(period=("freq", np.ones(16))), "cannot vary"),
        (folded().assign_coords(period=((), 1.0, {"units": "furlong"})), "unknown"),
        (folded().isel(freq=[0, 0]), "repeats"),
        (burst().drop_isel(time=5), "even steps"),
        (burst() * 1j, "real"),
    ],
)
def test_errors_name_the_cause(broken, cause):
    with pytest.raises(SpectrumError, match=cause):
        standardise(broken)
