"""What version 0.2 wrote still works."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from pulsemorph.fitting.shape.gaussians import SharedGaussians
from pulsemorph.io.formats.netcdf import load_dataset
from pulsemorph.tracking.execution.store import digest
from pulsemorph.tracking.results.revisit import revisit
from tests.pulses import burst
from tests.test_format_1 import assert_draws, assert_same_values


@pytest.fixture
def folder(shared, monkeypatch):
    path = shared.absolute() / "reference" / "version-0.2"
    monkeypatch.chdir(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit_template", "fit_thick", "track", "eclipse"])
def test_a_result_is_summarised_drawn_and_saved_again(folder, name, tmp_path):
    result = load_dataset(f"{name}.nc")
    summary = result.fitburst.summary()
    if name == "eclipse":  # its verdict, and one warning
        assert summary.startswith("no eclipse") and len(summary.splitlines()) == 2
    else:
        assert "pc/cm3" in summary and len(summary.splitlines()) > 3
    assert_draws(result, tmp_path)
    result.fitburst.save(tmp_path / "again.nc")
    assert_same_values(tmp_path / "again.nc", f"{name}.nc")


def test_its_template_measures_what_its_track_did(folder):
    old = load_dataset("track.nc")
    ok = np.flatnonzero((old.status == "ok") & ~old.shape_changed)[:3]
    for shape in "template.nc", "track.nc":
        new = pm.track(old.file.values[ok].tolist(), shape=shape)
        assert (abs(new.dm.values - old.dm.values[ok]) < 0.2 * old.dm_err.values[ok]).all()
    assert float(revisit(old, ok[0])[1].dm) == pytest.approx(float(new.dm[0]), abs=1e-6)


def test_a_stored_shape_names_its_parameters_and_an_unnamed_one_is_read():
    shape = SharedGaussians.of_fit(
        burst(arrival_time=[0.05, 0.08]).fitburst.fit(components=2), None
    )
    stored = shape.to_dict()
    back = list(range(len(stored["names"])))[::-1]
    shuffled = stored | {name: [stored[name][i] for i in back] for name in ("names", "values")}
    shuffled["covariance"] = shape.covariance[back][:, back].tolist()
    unnamed = {"theta": stored["values"], "covariance": stored["covariance"], "ref_freq": 600.0}
    for each in shuffled, unnamed:
        again = SharedGaussians.from_dict(json.loads(json.dumps(each)))
        np.testing.assert_array_equal(again.model.theta, shape.model.theta)
        np.testing.assert_array_equal(again.covariance, shape.covariance)


def test_a_run_that_it_left_half_done_is_redone(folder, tmp_path):
    files = [shutil.copy(path, tmp_path) for path in sorted(folder.glob("archives/*.ar"))[:4]]
    (tmp_path / "out/epochs").mkdir(parents=True)
    shape = json.loads(load_dataset("track.nc").attrs["shared_shape"])
    for name, value in ("shape", {"shape": shape}), (f"{files[0]} -1", {"status": "ok", "dm": 1}):
        record = {"format_version": 1, "name": name, "stamp": digest("0.2.0"), "value": value}
        (tmp_path / f"out/epochs/{digest(name)}.json").write_text(json.dumps(record))
    xr.testing.assert_allclose(pm.track(files, output=tmp_path / "out").dm, pm.track(files).dm)
