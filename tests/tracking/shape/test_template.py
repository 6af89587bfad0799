"""Tracks of pulses that are not Gaussians."""

import json

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation import shapes, tracks
from benchmarks.validation.generator import K, observe, scintles
from benchmarks.validation.tracks import pulls, rms
from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.tracking.results.revisit import revisit
from tests.pulses import burst

FREQ = 300 + (np.arange(32) + 0.5) * 200 / 32


def uses_template(track):
    return json.loads(track.attrs["shared_shape"])["template"] is not None


@pytest.fixture(scope="module")
def eclipse():
    truth = shapes.campaign(shapes.own_shape("cone", FREQ), 300, True, 3, epochs=20)
    return truth, pm.track(truth.spectra, ref_freq=shapes.CENTRE)


@pytest.mark.slow
def test_an_eclipse_on_a_pulse_with_an_interpulse(eclipse):
    truth, track = eclipse
    quiet = truth.tau == 0
    assert uses_template(track)
    assert (track.status == "ok").all()
    assert track.residuals_are_noise.all()
    assert 0.6 < rms(pulls(track.dm, truth.dm, track.dm_err)[~quiet]) < 1.5
    assert np.abs((track.dm_excess - (truth.dm - shapes.DM)) / track.dm_excess_err).max() < 3.5
    assert np.abs((track.scattering_excess - truth.tau) / track.scattering_excess_err).max() < 3.5
    assert not track.scattering_detected[quiet].any()
    assert track.scattering_detected[truth.tau > 0.1 * truth.tau.max()].all()
    assert (np.abs(track.dm - truth.dm) < 3 * np.hypot(track.dm_err, track.dm_shape_err)).all()


def test_arrival_times_keep_one_point_of_the_pulse(eclipse):
    truth, track = eclipse
    period, tallest = 0.005, int(np.abs(track.shape_offset).argmin("component"))
    late = (track.toa_mjd - track.mjd) * 86400 + track.toa_residual - truth.turns * period
    late -= (
        K * (truth.dm + float((track.dm - truth.dm).median())) * (track.toa_freq**-2 - 400.0**-2)
    )
    late = (late - late[0] + period / 2) % period - period / 2
    assert np.abs(pulls(late, 0, track.toa_err)).max() < 4
    # That point is the top of one of the pulse's two peaks.
    phase = (track.arrival_time[:, tallest] / period - truth.turns) % 1
    assert (np.abs(np.abs(phase - 0.3) - 0.035) < 0.012).all()


def test_the_template_is_the_pulse_and_serves_another_track(eclipse, tmp_path):
    truth, track = eclipse
    template = track.fitburst.template()
    assert template.dims == ("freq", "phase")
    ours, true = template.interp(freq=FREQ[16]).values, shapes.own_shape("cone", FREQ).values[16]
    best = max(np.corrcoef(np.roll(ours, lag), true)[0, 1] for lag in range(256))
    assert best > 0.995
    track.fitburst.save(tmp_path / "track.nc")
    template.to_netcdf(tmp_path / "template.nc")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "track.nc").fitburst.template(), template
    )
    for shape in template, tmp_path / "template.nc", str(tmp_path / "track.nc"):
        again = pm.track(truth.spectra[8:11], shape=shape)
        for name in "dm", "scattering_timescale", "toa_residual", "dm_shape_err", "flux":
            np.testing.assert_allclose(again[name], track[name][8:11], rtol=1e-5, atol=1e-9)
        assert not again.taught_shape.any()


def test_an_epoch_can_be_seen_again(eclipse):
    truth, track = eclipse
    da, fit = revisit(track, 9, xr.concat(truth.spectra, "epoch", coords=["mjd"], compat="equals"))
    assert float(fit.dm) == pytest.approx(float(track.dm[9]), abs=1e-9)
    assert float(da.fitburst.residual(fit).std()) == pytest.approx(1, abs=0.03)


def test_flux_is_the_mean_above_the_baseline(rng):
    shape = shapes.own_shape("shoulder", FREQ)
    flux = 40 * float(shape.mean()) * np.array([1, 2, 1, 0.5])
    spectra = [
        shape.copy(
            data=f / shape.values.mean() * shapes.propagated(shape, rng.random(), 0, tau)
            + rng.normal(3, 1, shape.shape)
        )
        for f, tau in zip(flux, [0, 0, 3e-4, 0], strict=True)
    ]
    track = pm.track([*spectra, shape.copy(data=rng.normal(size=shape.shape))], shape="template")
    np.testing.assert_allclose(track.flux[:4], flux, rtol=0.04)
    assert track.status[4] == "no pulse"
    assert track.flux_upper[4] / track.flux[3] == pytest.approx(7.8 / track.snr[3], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["broad", "shoulder"])
def test_quiet_epochs_have_calibrated_errors_and_no_false_scattering(name):
    truth = shapes.campaign(shapes.own_shape(name, FREQ), 500, False, 1, epochs=24)
    held = pm.track(truth.spectra, scattering=False)
    assert uses_template(held)
    assert 0.65 < rms(pulls(held.dm, truth.dm, held.dm_err)) < 1.35
    assert held.scattering_timescale_err.isnull().all()
    assert not pm.track(truth.spectra[:8]).scattering_detected.any()


@pytest.mark.slow
def test_three_epochs_have_calibrated_differences():
    shape, differences = shapes.own_shape("cone", FREQ[::2], 128), []
    for seed in range(12):
        truth = shapes.campaign(shape, 60, False, seed, epochs=3)
        track = pm.track(truth.spectra, shape="template", scattering=False, clean=False)
        differences += list(pulls(track.dm, truth.dm, track.dm_err) * np.sqrt(1.5))
    assert 0.7 < rms(differences) < 1.3


@pytest.mark.slow
def test_two_channels_must_not_be_too_wide(recwarn):
    wide = shapes.own_shape("cone", np.array([310.0, 490.0]), 128)
    narrow = wide.assign_coords(channel_width=("freq", [10.0, 10.0]))
    truth = shapes.campaign(narrow, 1000, False, 4, epochs=12)
    track = pm.track(truth.spectra)
    assert (track.shape_residual < 0.03).all() and not recwarn
    assert np.std(track.dm - truth.dm) < np.std(truth.dm) / 5
    with pytest.warns(PulsemorphWarning, match="narrower channels"):
        pm.track(shapes.campaign(wide, 100, False, 4, epochs=3).spectra, shape="template")


def test_a_tail_that_all_epochs_share_and_that_wraps(rng):
    shape, tau = shapes.own_shape("shoulder", FREQ), 0.15 * 0.005
    spectra = [
        shape.copy(data=observe(shapes.propagated(shape, rng.random(), 0, tau), 500, rng))
        for _ in range(5)
    ]
    track = pm.track(spectra, shape="template", ref_freq=400)
    assert track.scattering_detected.all()
    np.testing.assert_allclose(track.scattering_timescale, tau, rtol=0.1)
    assert (np.abs(track.scattering_timescale - tau) < track.scattering_timescale_shape_err).all()
    held = pm.track(spectra, shape=track, scattering=False)
    own = track.fitburst.template().scattering_timescale.interp(freq=400)
    np.testing.assert_allclose(held.scattering_timescale, float(own), rtol=2e-3)


@pytest.mark.slow
def test_epochs_may_differ_in_bins_channels_and_band(rng):
    layouts = [(300, 500, 32, 256), (320, 460, 150, 128), (380, 520, 20, 512)] * 4
    extra, spectra = rng.normal(0, 2e-3, len(layouts)), []
    for (low, high, channels, bins), dm in zip(layouts, extra, strict=True):
        shape = shapes.own_shape("cone", np.linspace(low, high, channels), bins)
        clean = shapes.propagated(shape, rng.random(), dm) * scintles(channels, 2.0, rng)
        spectra.append(shape.copy(data=observe(clean, 200, rng)))
    track = pm.track(spectra, scattering=False)
    assert track.taught_shape.all()
    assert np.abs(pulls(track.dm, extra, track.dm_err)).max() < 3.5


@pytest.mark.slow
def test_one_channel(rng):
    shape, turns = shapes.own_shape("broad", [400.0]), rng.random(12)
    spectra = [shape.copy(data=observe(shapes.propagated(shape, t), 150, rng)) for t in turns]
    track = pm.track(spectra, scattering=False)
    assert (track.status == "ok").all()
    assert (track.dm == shapes.DM).all()
    late = track.arrival_time[:, 0] / 0.005 - turns
    late = (late - late[0] + 0.5) % 1
    assert 0.5 < rms(pulls(late, 0, track.arrival_time_err[:, 0] / 0.005)) < 1.5


@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_users_template_archive(tmp_path, rng, noise):
    shape = shapes.own_shape("cone", FREQ)
    fine = shapes.own_shape("cone", np.linspace(295, 505, 50), 512).assign_coords(mjd=59000.0)
    write_archive(fine + rng.normal(0, noise, fine.shape), tmp_path / "std.ar")
    truth = shapes.campaign(shape, 100, False, 2, epochs=10)
    track = pm.track(truth.spectra, shape=tmp_path / "std.ar", scattering=False)
    # The template's own alignment is the zero of DM.
    assert np.abs((track.dm - truth.dm) / track.dm_err).max() < 3.5


def test_a_scintle_in_a_small_part_of_the_band(eclipse, rng):
    shape = shapes.own_shape("cone", np.linspace(305, 495, 64))
    clean = shapes.propagated(shape, 0.4) * (np.abs(np.arange(64) - 40) < 3)[:, None]
    spectra = [shape.copy(data=observe(clean, 16, rng)) for _ in range(4)]
    assert (pm.track(spectra, shape=eclipse[1]).status == "ok").all()


@pytest.mark.slow
def test_gaussians_are_kept_where_they_describe_the_pulse():
    spectra = [burst(period=0.2, nchan=16, seed=seed) for seed in range(4)]
    auto, forced = pm.track(spectra), pm.track(spectra, shape="template")
    assert (uses_template(auto), uses_template(forced)) == (False, True)
    assert (np.abs(forced.dm - auto.dm) < 1.5 * auto.dm_err).all()
    np.testing.assert_allclose(forced.dm_err, auto.dm_err, rtol=0.15)
    np.testing.assert_allclose(forced.flux, auto.flux, rtol=0.05)
    assert auto.fitburst.template().sizes["phase"] == 256
    lopsided = shapes.campaign(shapes.own_shape("broad", FREQ[::4]), 1000, False, 0, epochs=3)
    assert not uses_template(pm.track(lopsided.spectra, shape="gaussian", components=2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shape": "template", "upsample": (2, 2)}, "upsample= applies to Gaussians"),
        ({"shape": "template", "components": 2}, "components= applies to Gaussians"),
        ({"shape": burst()}, "cannot be a template, because it is not folded"),
        ({"shape": burst(period=0.2, snr=1e-3)}, "holds no pulse"),
        ({"shape": 3}, "shape must be"),
        ({"noise_model": "red"}, "noise_model must be"),
    ],
)
def test_what_cannot_go_with_a_template_is_named(settings, message):
    with pytest.raises(pm.PulsemorphError, match=message):
        pm.track([burst(period=0.2, nchan=16)], **settings)


def test_bursts_have_no_template():
    spectra = [burst(nchan=16, seed=seed) for seed in range(2)]
    with pytest.raises(pm.PulsemorphError, match="not folded"):
        pm.track(spectra, shape="template")
    track = pm.track(spectra)
    assert (track.status == "ok").all()
    with pytest.raises(pm.PulsemorphError, match="folded data"):
        track.fitburst.template()


@pytest.mark.slow
def test_a_real_shape_is_as_precise_as_the_true_one(shared):
    outcome = tracks.real_shape("J2145-0750", 300, True, 0, epochs=24)
    assert outcome.all_ok
    assert outcome.error_ratio < 1.15
    assert max(rms(outcome.dm), rms(outcome.tau)) < 1.5


@pytest.mark.slow
def test_j1909_matches_inpta_and_its_asymmetry_is_no_scattering(shared):
    track = pm.track(shared / "data/folded/J1909-3744_ugmrt_*band3*")
    inpta = np.array([10.391068, 10.390917, 10.390848])
    miss = (track.dm_barycentric - inpta).values
    assert (np.abs(miss[1:] - miss[0]) < 2 * np.hypot(track.dm_err[1:], track.dm_err[0])).all()
    assert (track.dm_err < 5e-5).all()
    assert not track.scattering_detected.any()
