"""`track(stokes=True)`."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from benchmarks.validation.polarisation import campaign
from pulsemorph.cli.main import main
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.tracking.polarised.epochs import Polarimeter

RM = np.array([20, 20, 20, 20, 20, 45, 0, 20])
LINEAR = np.array([0.6, 0.6, 0.6, 0.6, 0.6, 0.3, 0, 0.6])
QUICK = {"shape": "gaussian", "components": 2}


def epoch(i, snr=80):
    grid = {"nchan": 32, "nbin": 128, "period": 0.2, "dm_incoherent": 50}
    pulse = {"dm": 50 + (i == 5) / 2}
    pulse |= {"arrival_time": np.array([0.02, 0.03]) + 0.02 * (i % 7), "burst_width": 0.003}
    pulse |= {"scattering_timescale": 0.001 + 0.004 * (i == 5), "circular_fraction": [0.3, -0.1]}
    pulse |= {"rm": RM[i % 8], "linear_fraction": LINEAR[i % 8]}
    pulse |= {"position_angle": np.array([0, 70]) + 25 * i}
    return pm.simulate(pulse, **grid, snr=snr, seed=i).assign_coords(mjd=59e3 + i)


@pytest.fixture(scope="module")
def spectra():
    return [epoch(i, snr=1e-3 if i == 7 else 80) for i in range(8)]


@pytest.fixture(scope="module")
def track(spectra):
    return pm.track(spectra, stokes=True, **QUICK)


def pulls(track, name, truth):
    return ((track[name] - truth) / track[f"{name}_err"]).values


def test_each_epoch_gets_its_rm_and_fractions(track):
    assert (np.abs(pulls(track, "rm", RM)[:6]) < 3.5).all()
    assert (np.abs(pulls(track, "circular_fraction", 0.1)[:7]) < 3.5).all()
    # The components overlap at different angles, which costs the same share in every epoch.
    assert track.linear_fraction[:6].values == pytest.approx(0.84 * LINEAR[:6], abs=0.06)
    assert track.polarisation_status.values.tolist() == ["ok"] * 6 + ["no linear polarisation", ""]
    assert track.rm[6:].isnull().all()
    assert 0 < track.linear_fraction_upper[6] < 0.15
    assert (np.abs(pulls(track, "rm_excess", RM - 20)[:6]) < 3.5).all()


def test_total_intensity_is_fitted_as_without_the_option(spectra, track):
    plain = pm.track(xr.concat(spectra, "epoch", coords=["mjd"], compat="equals"), **QUICK)
    assert "rm" not in plain
    xr.testing.assert_allclose(plain.dm, track.dm)


def test_the_summary_bins_and_figure_show_it(track):
    summary = track.fitburst.summary()
    assert "no linear polarisation in 1 epochs" in summary
    assert "ionosphere" in summary
    orbit = track.assign(orbital_phase=("epoch", [0.1] * 5 + [0.4, 0.7, 0.9]))
    binned = orbit.fitburst.binned(4)
    assert binned.rm.values[:2] == pytest.approx([20, 45], abs=1)
    assert binned.rm[2:].isnull().all()
    assert binned.linear_fraction_upper[2] == track.linear_fraction_upper[6]
    assert binned.fitburst.plot() is not None


def test_a_track_lends_its_polarised_shape_to_another(spectra, track):
    again = pm.track(spectra[5:7], stokes=True, shape=track)
    assert again.attrs["polarised_shape"] == track.attrs["polarised_shape"]
    assert again.rm[0] == pytest.approx(float(track.rm[5]), abs=0.02)


def test_epochs_with_shapes_of_their_own_are_measured_alone(spectra):
    track = pm.track(spectra[4:6], stokes=True, shape="free", components=2)
    assert (np.abs(pulls(track, "rm", RM[4:6])) < 3.5).all()


def test_total_intensity_alone_is_refused(spectra, tmp_path):
    intensity = spectra[0].sel(stokes="I", drop=True)
    write_archive(intensity, tmp_path / "a.ar")
    with pytest.raises(pm.PulsemorphError, match="only total intensity"):
        pm.track([intensity], stokes=True)
    with pytest.raises(pm.PulsemorphError, match="product"):
        pm.track([tmp_path / "a.ar"], stokes=True)


def test_files_are_resumed_and_one_bad_file_stops_nothing(spectra, tmp_path, monkeypatch):
    paths = [tmp_path / f"{i}.ar" for i in range(5)]
    for path, da in zip(paths, spectra, strict=False):
        uncalibrated = da.assign_attrs(polarisation_calibrated=0)
        write_archive(da.sel(stokes="I", drop=True) if path is paths[1] else uncalibrated, path)
    first = pm.track(paths, stokes=True, output=tmp_path / "out", **QUICK)
    assert first.status[1] == "ok"
    assert first.polarisation_status[1].item().startswith("failed")
    assert "calibrated" in first.fitburst.summary()
    assert pd.read_csv(tmp_path / "out/track.csv").rm[0] == pytest.approx(20, abs=1)
    monkeypatch.setattr(Polarimeter, "_observation", None)
    again = pm.track(paths, stokes=True, output=tmp_path / "out", **QUICK)
    xr.testing.assert_identical(again.rm, first.rm)


@pytest.mark.slow
@pytest.mark.parametrize("integration", [None, 20])
def test_sub_integrations_are_tracked(spectra, tmp_path, integration):
    rows = [epoch(0, snr=50).copy() for _ in range(4)]
    rng = np.random.default_rng(0)
    rows = [
        da.copy(data=da.values + rng.normal(0, float(da[3, :, 64:].std()), da.shape)).assign_coords(
            mjd=59000 + 10 * i / 86400, duration=10.0
        )
        for i, da in enumerate(rows)
    ]
    write_archive(xr.concat(rows, "subint", coords=["mjd"], compat="equals"), tmp_path / "a.ar")
    track = pm.track(tmp_path / "a.ar", subints=True, integration=integration, stokes=True, **QUICK)
    assert track.rm.values == pytest.approx([20] * (2 if integration else 4), abs=1)


@pytest.mark.slow
def test_epochs_too_faint_to_show_an_rm_teach_together():
    track = pm.track([epoch(8 * i, snr=11) for i in range(16)], stokes=True, **QUICK)
    assert json.loads(track.attrs["polarised_shape"])["0"]["rm"] == pytest.approx(20, abs=1.5)
    assert track.rm.count() >= 8
    assert np.nanmax(np.abs(pulls(track, "rm", 20))) < 4


@pytest.mark.slow
def test_errors_are_honest_and_near_their_bound():
    spectra, (rm, linear, circular, bound) = campaign(0, 100, 48, "cone")
    track = pm.track(spectra, stokes=True)
    for name, truth in ("rm", rm), ("linear_fraction", linear), ("circular_fraction", circular):
        assert 0.7 < np.nanstd(pulls(track, name, truth)) < 1.3
    assert np.nanmedian(track.rm_err / bound) < 1.3
    assert track.rm[linear == 0].isnull().all()


@pytest.mark.slow
def test_the_command_takes_stokes(tmp_path):
    runner, folder = CliRunner(), str(tmp_path / "in")
    runner.invoke(main, ["simulate", "-o", folder, "--campaign=6", "--nchan=64", "--stokes"])
    done = runner.invoke(main, ["track", f"{folder}/*.ar", "-o", str(tmp_path), "--stokes"])
    assert "rad/m2" in done.output
    truth, track = pd.read_csv(f"{folder}/truth.csv"), xr.load_dataset(tmp_path / "track.nc")
    assert np.nanmax(np.abs(pulls(track, "rm", truth.rm.values))) < 4
