"""The JSON Schemas are current, and real outputs meet them."""

import json

import jsonschema
import pytest
import xarray as xr

import pulsemorph as pm
from data_schemas.generate import SCHEMAS, path_of
from tests.pulses import burst


def validate(name, output):
    structure = json.loads(json.dumps(output.to_dict(data=False)))
    jsonschema.validate(structure, json.loads(path_of(name).read_text()))


@pytest.mark.parametrize("name", SCHEMAS)
def test_files_are_current(name):
    assert json.loads(path_of(name).read_text()) == SCHEMAS[name](), "run `make schemas`"


def test_spectra(shared):
    validate("spectrum", burst())
    validate(
        "spectrum", pm.open_spectrum(shared / "data/folded/J1341-6220_meerkat.ar", subints=True)
    )
    with pytest.raises(jsonschema.ValidationError, match="period"):
        validate("spectrum", burst(period=1.0).drop_vars("period"))


@pytest.mark.parametrize(
    ("pulse", "settings"),
    [({}, {}), ({"period": 0.2}, {"spectrum": "gain", "upsample": (2, 2)}), ({"snr": 1e-3}, {})],
)
def test_fits_meet_the_schema_and_round_trip(tmp_path, pulse, settings):
    da = burst(**pulse)
    fit = da.fitburst.fit(**settings)
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_identical(stored, fit)
    xr.testing.assert_identical(da.fitburst.model(stored), da.fitburst.model(fit))
    assert stored.fitburst.summary() == fit.fitburst.summary()
    validate("fit", stored)
    with pytest.raises(jsonschema.ValidationError, match="dm_err"):
        validate("fit", fit.drop_vars("dm_err"))


def test_tracks():
    epochs = [burst(period=0.2, nchan=16, seed=seed) for seed in range(3)]
    validate("track", pm.track(xr.concat(epochs, "epoch")))
