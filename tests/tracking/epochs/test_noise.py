"""Tracks in red noise, undispersed interference and jitter."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from benchmarks.validation import interference, tracks
from benchmarks.validation.tracks import pulls, rms
from pulsemorph.cli.main import main
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.tracking.results.revisit import revisit
from tests.pulses import burst

REAL = {"J1644-4559": (477.5, 60), "J0738-4042": (160.6, 60), "J1243-6423": (297.25, 50)}


@pytest.mark.slow
@pytest.mark.parametrize("dm", [2.0, 30.0])
def test_every_kind_of_interference_at_once(dm):
    pull, offset = tracks.in_interference(interference.KINDS, 60, dm, 0, count=24)
    assert np.isfinite(pull).all()
    assert 0.65 < rms(pull) < 1.35
    assert abs(offset) < 3


@pytest.mark.slow
def test_interference_alone_is_no_pulse():
    track = pm.track(interference.observation(interference.KINDS, 0, 1, count=12))
    assert (track.status == "no pulse").all()


@pytest.mark.slow
def test_white_turns_the_noise_model_off_and_clean_data_do_not_mind():
    clean = interference.observation((), 60, 2, count=8)
    auto, white = (pm.track(clean, noise_model=m, shape="template") for m in ("auto", "white"))
    assert (np.abs(auto.dm - white.dm) < 0.2 * white.dm_err).all()
    np.testing.assert_allclose(auto.dm_err, white.dm_err, rtol=0.05)
    red = interference.observation(["red channels"], 60, 2, count=8)
    settings = {"shape": auto, "clean": False, "scattering": False}
    weighted, plain = (pm.track(red, noise_model=m, **settings) for m in ("auto", "white"))
    assert rms(pulls(weighted.dm, 30, weighted.dm_err)) < 1.6
    assert (plain.chi2_reduced > 2).all()


def test_gaussians_in_red_noise(rng):
    spectra = [burst(period=0.2, nchan=32, seed=seed) for seed in range(10)]
    noise = float(spectra[0].diff("phase").std())
    for da in spectra:
        da.values[::2] += 30 * noise * interference.red(rng, (16, 256))
    track = pm.track(spectra, shape="gaussian", components=1)
    assert np.abs((track.dm - 100.2) / np.hypot(track.dm_err, track.dm_shape_err)).max() < 3.5
    assert track.shape_width.item() == pytest.approx(2e-3, rel=0.1)


@pytest.mark.slow
def test_subintegrations_too_faint_to_find_alone(tmp_path):
    write_archive(interference.observation(["red channels"], 8, 3, count=30), tmp_path / "a.ar")
    track = pm.track(tmp_path / "a.ar", subints=True, scattering=False)
    ok = track.status == "ok"
    assert ok.sum() >= 22
    assert track.snr[ok].min() < 6
    assert rms((track.dm[ok] - 30) / track.dm_err[ok]) < 1.4
    faintest = int(track.snr.where(ok).argmin("epoch"))
    assert float(revisit(track, faintest)[1].dm) == pytest.approx(float(track.dm[faintest]))


def test_the_sum_of_subintegrations_is_weighted_by_their_noise(tmp_path, rng):
    clean = interference.observation((), 30, 4, count=12)
    shape = pm.track(clean, shape="template", scattering=False)
    spoiled = clean.copy(deep=True)
    for subint in range(0, 12, 2):
        spoiled.values[subint, subint % 4 :: 2] += (
            20 * interference.red(rng, (16, 256))[: 16 - subint % 4 // 2]
        )
    errors = []
    for da in clean, spoiled:
        write_archive(da, tmp_path / "a.ar")
        track = pm.track(tmp_path / "a.ar", shape=shape, scattering=False, clean=False)
        assert abs(track.dm - shape.dm.mean()) < 3 * track.dm_err
        errors.append(track.dm_err.item())
    # A quarter of the profiles are spoiled, and at worst those are lost.
    assert errors[0] == pytest.approx(shape.dm_err.median().item() / np.sqrt(12), rel=0.1)
    assert errors[1] < 1.25 * errors[0]


@pytest.mark.slow
def test_jitter_is_in_the_errors(tmp_path):
    da = interference.observation((), 400, 5, count=40, jitter=0.008)
    ratios = {}
    for model in "auto", "white":
        track = pm.track(da, shape="template", noise_model=model, scattering=False)
        late = track.arrival_time[:, 0]
        ratios[model] = rms(pulls(late, 0, track.arrival_time_err[:, 0]))
        if model == "auto":
            shape, scatter = track, float(late.std())
    assert 0.7 < ratios["auto"] < 1.3
    assert ratios["white"] > 5
    write_archive(da, tmp_path / "a.ar")
    summed = pm.track(tmp_path / "a.ar", shape=shape, scattering=False)
    assert summed.arrival_time_err[0, 0] == pytest.approx(scatter / np.sqrt(40), rel=0.3)


@pytest.mark.slow
def test_the_command_tracks_j1644(shared, tmp_path):
    path = shared / "data/interference/J1644-4559_iar.ar"
    outcome = CliRunner().invoke(main, ["track", str(path), "--subints", "-o", str(tmp_path)])
    assert outcome.output.splitlines()[-1] == "60 ok, 0 no pulse, 0 not converged, 0 failed"
    track = xr.load_dataset(tmp_path / "track.nc")
    assert track.dm.median() == pytest.approx(477.5, abs=0.35)
    assert track.dm_err.median() == pytest.approx(0.35, rel=0.2)
    assert rms((track.dm - track.dm.median()) / track.dm_err) <= 1.35
    # The archive's position is a placeholder of zeros.
    assert "dm_barycentric" not in track


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_interference_and_an_injected_excursion(shared, name):
    steady, excursion = tracks.real_observation(shared / f"data/interference/{name}_iar.ar")
    assert steady.found >= REAL[name][1]
    assert steady.dm == pytest.approx(REAL[name][0], abs=steady.error)
    for outcome in steady, excursion:
        assert outcome.found >= 0.8 * REAL[name][1]
        assert outcome.rms <= 1.35
        assert outcome.worst < 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J1326-5859", "J1709-1640", "J0846-3533"])
@pytest.mark.parametrize("subints", [False, True])
def test_interference_is_never_the_pulsar(shared, name, subints):
    path = shared / f"data/interference/{name}_iar.ar"
    track, dm = pm.track(path, subints=subints), float(pm.open_spectrum(path).dm_incoherent)
    assert not ((track.status == "ok") & (np.abs(track.dm - dm) > 4 * track.dm_err)).any()


@pytest.mark.slow
def test_a_ripple_left_in_the_sum_does_not_enter_the_shape():
    pull, _ = tracks.in_interference(["undispersed ripple"], 12, 2.0, 8)
    assert np.isfinite(pull).sum() >= 30
    assert np.nanmax(np.abs(pull)) < 4


def test_a_changed_shape_in_one_channel_is_not_taken_for_red_noise():
    usual = {"period": 0.2, "nchan": 1, "snr": 500, "scattering_timescale": 0.0, "dm": 100}
    spectra = [burst(seed=seed, **usual) for seed in range(6)]
    changed = burst(arrival_time=[0.05, 0.054], amplitude=[0, -0.7], **usual)
    shape = pm.track(spectra, shape="template", scattering=False)
    track = pm.track([spectra[0], changed], shape=shape, scattering=False)
    assert track.residuals_are_noise.values.tolist() == [True, False]


def test_two_channels_give_the_alias_nearest_the_header():
    spectra = [burst(period=0.005, nchan=2, snr=300, dm=100, scattering_timescale=0.0,
                     burst_width=1e-4, seed=seed) for seed in range(8)]  # fmt: skip
    track = pm.track(spectra, shape="template", scattering=False)
    assert (np.abs(track.dm - 100) < 5 * track.dm_err).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J0738-4042", "J1243-6423"])
def test_a_lone_epoch_in_interference_teaches_its_own_shape(shared, name):
    row = pm.track([shared / f"data/interference/{name}_iar.ar"]).isel(epoch=0)
    assert row.status == "ok"
    assert abs(row.dm - REAL[name][0]) < 3 * np.hypot(row.dm_err, row.dm_shape_err)
