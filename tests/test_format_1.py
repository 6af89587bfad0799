"""Files of format version 1, written by the release that introduced it, still work."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pulsemorph as pm
from pulsemorph.io.formats.netcdf import load_dataset, save
from pulsemorph.tracking.results.revisit import revisit

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"


@pytest.fixture(params=["fixtures", "shared"])
def folder(request, monkeypatch):
    """The working folder, because a track names its archives by relative paths."""
    path = FIXTURES
    if request.param == "shared":
        path = request.getfixturevalue("shared").absolute() / "reference" / "format-1"
    monkeypatch.chdir(path)
    return path


@pytest.fixture
def spectrum(folder):
    return pm.open_spectrum("spectrum.nc")


@pytest.fixture
def fit(folder):
    return load_dataset("fit.nc")


@pytest.fixture
def track_path(folder):
    (path,) = folder.rglob("track.nc")
    return path


@pytest.fixture
def track(track_path):
    return load_dataset(track_path)


def assert_same_values(new, old):
    """Every variable that the old file stores is in the new one, unchanged."""
    new, old = (xr.load_dataset(p, engine="netcdf4", decode_timedelta=False) for p in (new, old))
    assert old.attrs["format_version"] == 1
    for name, variable in old.variables.items():
        xr.testing.assert_equal(new.variables[name], variable)


def assert_draws(obj, tmp_path, *arguments):
    obj.fitburst.plot(*arguments, save=tmp_path / "figure.svg")
    assert (tmp_path / "figure.svg").stat().st_size


def test_the_fixtures_are_small_and_hold_no_absolute_path():
    files = [path for path in FIXTURES.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 300_000
    for path in files:
        assert not any(root in path.read_bytes() for root in (b"/tmp/", b"/work/", b"/home/"))


def test_a_spectrum_is_drawn_and_saved_again(spectrum, tmp_path):
    assert spectrum.dims == ("freq", "phase")
    assert_draws(spectrum, tmp_path)
    save(spectrum, tmp_path / "again.nc")
    assert_same_values(tmp_path / "again.nc", "spectrum.nc")


@pytest.mark.slow
def test_a_fit_is_summarised_drawn_and_saved_again(spectrum, fit, tmp_path):
    assert "status: ok" in fit.fitburst.summary()
    assert_draws(fit, tmp_path)
    assert_draws(spectrum, tmp_path, fit)
    fit.fitburst.save(tmp_path / "again.nc")
    assert_same_values(tmp_path / "again.nc", "fit.nc")


def test_a_fit_gives_derived_quantities(fit):
    derived = fit.fitburst.derived()
    np.testing.assert_allclose(derived.intrinsic_fwhm, np.sqrt(8 * np.log(2)) * fit.burst_width)
    assert (derived.fwhm_err > 0).all()


def test_the_model_of_a_fit_gives_the_stored_chi2(spectrum, fit):
    residual = (spectrum - spectrum.fitburst.model(fit)) / fit.channel_noise
    assert float((residual**2).sum()) == pytest.approx(fit.chi2.item(), rel=1e-4)


def test_a_track_is_summarised_drawn_and_saved_again(track, track_path, tmp_path):
    assert f"{track.sizes['epoch']} epochs" in track.fitburst.summary()
    assert_draws(track, tmp_path)
    track.fitburst.save(tmp_path / "again.nc")
    assert_same_values(tmp_path / "again.nc", track_path)


def test_a_track_gives_the_same_table(track, track_path, tmp_path):
    track.fitburst.save(tmp_path / "again.csv")
    old, new = pd.read_csv(track_path.with_suffix(".csv")), pd.read_csv(tmp_path / "again.csv")
    pd.testing.assert_frame_equal(new[old.columns], old, check_exact=True)


def test_a_track_gives_the_same_toas(track, track_path, tmp_path):
    def toas(path):
        return [line for line in path.read_text().splitlines() if not line.startswith("C ")]

    track.fitburst.save(tmp_path / "again.tim")
    assert toas(tmp_path / "again.tim") == toas(track_path.with_suffix(".tim"))


def test_a_track_gives_its_template(track):
    template = track.fitburst.template()
    assert template.dims == ("freq", "phase")
    assert np.isfinite(template).all() and template.max() > 0


def test_an_epoch_of_a_track_is_fitted_again(track):
    index = int(np.flatnonzero(track.status == "ok")[0])
    row, (_, fit) = track.isel(epoch=index), revisit(track, index)
    assert fit.dm.item() == pytest.approx(row.dm.item(), abs=0.1 * row.dm_err.item())


@pytest.mark.parametrize("as_path", [False, True])
def test_a_track_supplies_the_shape_of_another(track, track_path, as_path):
    files = [str(file) for file in track.file.values]
    again = pm.track(files, par="archives/pulsar.par", shape=track_path if as_path else track)
    found = (track.status == "ok").values
    assert found.any() and (again.status.values[found] == "ok").all()
    assert (abs(again.dm.values - track.dm.values) < track.dm_err.values)[found].all()
