import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import hard_epochs, shapes
from benchmarks.validation.generator import observe
from pulsemorph.model.dm_change import DMChange


def test_a_change_of_dm_is_the_mean_of_its_moments():
    change, angles = DMChange(0.02, 0.01, 0.005), np.linspace(1, 3000, 200).reshape(4, -1)
    u = (np.arange(4000) + 0.5) / 4000 - 0.5

    def mean(rise, bend):
        return np.exp(-1j * angles[..., None] * (rise * u + bend * (u**2 - 1 / 12))).mean(axis=-1)

    response = change.response(angles)
    np.testing.assert_allclose(response, mean(0.02, 0.01), atol=2e-3)
    slopes = [(mean(0.02 + a, 0.01 + b) - mean(0.02, 0.01)) * 5e4 for a, b in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(change.fractions(angles) * response, slopes, atol=5e-3)


@pytest.mark.parametrize("phase", ["free", pytest.param("connected", marks=pytest.mark.slow)])
def test_a_dm_that_changes_within_an_epoch_is_no_scattering(phase):
    seen = hard_epochs.eclipse_edges("gaussian", 0)
    track = seen.track(phase=phase)
    assert np.nanmax(np.abs(hard_epochs.pulls(seen, track))) < 3.5
    assert not (track.scattering_detected | track.shape_changed).any()
    rate = 0.03 * (1 - np.exp(-1.5)) / hard_epochs.DURATION
    np.testing.assert_allclose(track.dm_rate[[12, 17]], [rate, -rate], rtol=0.2)
    assert not track.dm_rate[:8].any()
    if phase == "connected":
        assert track.phase_connected[track.status == "ok"].all()


def test_a_second_mode_is_no_scattering():
    seen = hard_epochs.second_mode("gaussian", 0)
    track = seen.track()
    assert not track.scattering_detected.any()
    assert track.shape_changed[seen.other_mode].sum() >= 5
    assert not track.shape_changed[~seen.other_mode].any()
    assert np.abs(hard_epochs.pulls(seen, track)).max() < 3.5


@pytest.mark.slow
def test_the_wrong_screen_is_named_and_auto_takes_the_right_one():
    seen = hard_epochs.scattered("shoulder", 0, "thick")
    assert "fit the thick screen better" in str(seen.track().fitburst.summary())
    track = seen.track(screen="auto")
    assert set(track.screen.values) == {"thick"}
    assert "better_screen" not in track.attrs
    assert np.abs(hard_epochs.pulls(seen, track)).max() < 4


@pytest.fixture(scope="module")
def pulse():
    return shapes.own_shape("shoulder", shapes.FREQ[::4], 64)


@pytest.fixture(scope="module")
def known_shape(pulse):
    bright = pulse.copy(data=observe(pulse.values, 300, np.random.default_rng(0)))
    return bright.fitburst.fit(components=1, scattering=False, ref_freq=shapes.CENTRE)


def test_errors_reach_the_other_dm_that_two_scintles_allow(pulse, known_shape):
    rng = np.random.default_rng(1)
    lit = np.exp(-((np.arange(32) - 6) ** 2) / 4) + 0.3 * np.exp(-((np.arange(32) - 25) ** 2) / 4)
    spectra = [pulse.copy(data=observe(pulse.values * lit[:, None], 11, rng)) for _ in range(20)]
    track = pm.track(spectra, shape=known_shape, scattering=False, clean=False)
    good = track.isel(epoch=track.status == "ok")
    assert good.sizes["epoch"] >= 10
    assert (np.abs(good.dm - known_shape.dm) < 4 * good.dm_err).all()


def test_a_faint_tail_of_many_turns_is_no_pulse(pulse, known_shape):
    rng, sawtooth = np.random.default_rng(2), shapes.propagated(pulse, tau=20 * float(pulse.period))
    sawtooth /= sawtooth.std(axis=1, keepdims=True)
    spectra = [pulse.copy(data=observe(sawtooth, 14, rng)) for _ in range(6)]
    track = pm.track(spectra, shape=known_shape, clean=False)
    assert not (track.scattering_timescale > 3 * track.period).any()
    assert any("drift of the baseline" in text for text in track.warnings.values)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 6])
def test_a_change_of_dm_that_a_false_tail_hides_from_the_neighbours(seed):
    seen = hard_epochs.eclipse_edges("gaussian", seed)
    assert np.nanmax(np.abs(hard_epochs.pulls(seen, seen.track()))) < 3.5


@pytest.mark.slow
def test_a_second_mode_teaches_no_tail():
    track = hard_epochs.second_mode("cone", 11).track()
    assert (track.scattering_detected & ~track.shape_changed).sum() <= 1


@pytest.mark.slow
def test_auto_widens_the_errors_if_it_cannot_tell_the_screens_apart():
    seen = hard_epochs.scattered("shoulder", 4, "thick")
    named, auto = (np.abs(hard_epochs.pulls(seen, seen.track(screen=s))) for s in ("thin", "auto"))
    assert np.nanmax(named) > 6 and np.nanmax(auto) < 4
