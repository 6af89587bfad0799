"""An assumed dm_coherent is tested against the data. The user's own is only warned of."""

import numpy as np
import pytest

import pulsemorph as pm
from tests.pulses import assert_recovers

PULSE = {"dm": 50.0, "burst_width": 1e-3}
READING = {"freq": (403.125, 796.875), "sample_time": 1e-3, "dm": 50}


def opened(folder, true_coherent, **reading):
    time = (np.arange(200) + 0.5) * 1e-3
    da = pm.simulate(nchan=64, time=time, dm_coherent=true_coherent, snr=60, seed=0, **PULSE)
    np.save(folder / "burst.npy", da.values)
    return pm.open_spectrum(folder / "burst.npy", **READING, **reading)


def test_the_alternative_is_taken_and_kept(tmp_path):
    da = opened(tmp_path, 50)
    fit = da.fitburst.fit()
    assert_recovers(fit, PULSE)
    assert (fit.dm_coherent_used, fit.scattering_detected) == (50, False)
    assert "so that was used" in fit.fitburst.summary()
    assert float((da.fitburst.residual(fit) / fit.channel_noise).std()) < 1.02
    assert float(da.fitburst.scan(fit, dm=7).dm_err) == pytest.approx(float(fit.dm_err), rel=0.1)


def test_a_right_assumption_stays(tmp_path):
    fit = opened(tmp_path, 0).fitburst.fit()
    assert_recovers(fit, PULSE)
    assert "dm_coherent" not in fit.warnings.item()


def test_what_the_user_gave_is_not_overridden(tmp_path):
    fit = opened(tmp_path, 0, dm_coherent=50).fitburst.fit()
    assert "dm_coherent_used" not in fit
    assert "dm_coherent=0 than with the 50 that you gave" in fit.warnings.item()


def test_an_archive_that_was_not_coherently_dedispersed(tmp_path):
    da = pm.simulate(nchan=64, period=0.2, dm_coherent=0, seed=1, **PULSE)
    assumed = da.assign_coords(dm_coherent=50.0).assign_attrs(dm_coherent_assumed=1)
    fit = assumed.fitburst.fit()
    assert fit.dm_coherent_used == 0
    assert_recovers(fit, PULSE)


def test_a_coherently_dedispersed_array(shared):
    reading = READING | {"freq": (403.1, 796.9)}
    fit = pm.open_spectrum(shared / "data/cases/sim_coherent_64ch.npy", **reading).fitburst.fit()
    assert_recovers(fit, PULSE)
    assert not fit.scattering_detected


def test_a_track_takes_the_alternative_for_all_epochs():
    spectra = [
        pm.simulate(nchan=32, period=0.2, nbin=128, dm_coherent=0, seed=seed, **PULSE)
        .assign_coords(dm_coherent=50.0)
        .assign_attrs(dm_coherent_assumed=1)
        for seed in range(3)
    ]
    with pytest.warns(pm.PulsemorphWarning, match="so that was used"):
        track = pm.track(spectra)
    assert not track.scattering_detected.any()
    assert (np.abs(track.dm - 50) < 3 * track.dm_total_err).all()


def test_a_pulse_that_the_assumed_smearing_would_hide_is_fitted_and_tracked():
    pulse = {"dm": 50.0, "burst_width": 4e-4, "scattering_timescale": 0.0}
    da = pm.simulate(nchan=64, period=0.03, nbin=64, dm_coherent=50, snr=14, seed=0, **pulse)
    da = da.assign_coords(dm_coherent=0.0).assign_attrs(dm_coherent_assumed=1)
    assert da.fitburst.fit().dm_coherent_used == 50
    with pytest.warns(pm.PulsemorphWarning, match="so that was used"):
        track = pm.track([da])
    assert track.status.item() == "ok" and abs(track.dm - 50) < 3 * track.dm_total_err
