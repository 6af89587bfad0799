"""The second CHIME/FRB catalogue, on stand-ins."""

import json
import re

import numpy as np
import pytest

import pulsemorph as pm
from pulsemorph.io.formats.netcdf import load_result
from tests.io import makers as m


def assert_burst(fit):
    assert abs(fit.dm - 500.2) < 3 * fit.dm_err
    assert abs(fit.arrival_time.item() - 0.02) < 3 * fit.arrival_time_err.item()
    assert fit.burst_width.item() == pytest.approx(1e-3, rel=0.15)
    assert abs(fit.mean_fluence - 3e-3) < 3 * fit.mean_fluence_err < 6e-4


def test_masks_date_and_flux(path):
    da = pm.open_spectrum(m.catalog2(path))
    assert (da.format, da.source, da.units) == ("chime-frb", "FRB20200531A", "Jy")
    assert (da.mjd, da.align_freq, da.time[0]) == (m.DAY + 0.5, 400.1953125, 0)
    assert da.max() < 10
    assert 0.2 < da.isnull().mean() < 0.5
    assert_burst(da.fitburst.fit(ref_freq=400.1953125))


def test_the_stored_solution_is_a_guess(tmp_path):
    da = pm.open_spectrum(path := m.catalog2(tmp_path / "burst.h5"))
    guess = json.loads(da.fitburst_solution)
    assert guess["model_parameters"]["arrival_time"] == [pytest.approx(0.02)]
    fit = da.fitburst.fit(guess=path, ref_freq=400.1953125)
    assert_burst(fit)
    assert re.search(r"fluence +[23]\.\d+ \+/- \S+ Jy ms", fit.fitburst.summary())


@pytest.mark.parametrize("text", ["", "[1]", '{"dm": "x"}', '{"arrival_time": [NaN]}'])
def test_without_calibration_or_a_solution(path, text):
    da = pm.open_spectrum(m.catalog2(path, calibrated=False, burst_parameters_json=text))
    assert "no calibration" in da.assumed
    assert not {"units", "fitburst_solution"} & da.attrs.keys()


def test_the_delays_that_were_removed(path, refused):
    native = pm.open_spectrum(m.catalog2(path, 16384, 4, dm_const=4148.808))
    assert float(native.dm_incoherent) == pytest.approx(500 * 4148.808 / m.K, rel=1e-9)
    assert native.dm_coherent == 0
    assert pm.open_spectrum(m.catalog2(path, 1024, 4)).dm_coherent == 500 * 15 / 16
    with refused(m.catalog2(path, dm_index=-2.1), "dm_index"):
        pm.open_spectrum(path)


def test_as_h5py_writes_it(path, tmp_path):
    """The public files have an attribute of two dimensions, which hides all from netCDF."""
    h5py = pytest.importorskip("h5py")
    expected = pm.open_spectrum(m.catalog2(tmp_path / "plain.h5"))
    with h5py.File(tmp_path / "plain.h5") as plain, h5py.File(path, "w") as file:
        file["data"] = plain["data"][:]
        for name in "flag", "good_freq":
            file[name] = plain[name][:].astype(bool)
        for group in "index_map", "calibration":
            for name, array in plain[group].items():
                file[f"{group}/{name}"] = array[:]
        for name in "dm_incoherent", "ref_freq", "tns_name", "burst_parameters_json":
            file.attrs[name] = np.ravel(plain.attrs[name])[0]
        file.attrs.update(is_dedispersed=True, pulse_emission_region=np.array([[15, 25]]))
    assert pm.open_spectrum(path).assign_attrs(file="").identical(expected.assign_attrs(file=""))
    assert load_result(path) is None
