"""Each screen against its response in time, and fits with it."""

import numpy as np
import pytest
from scipy.special import ndtr

import pulsemorph as pm
from tests.pulses import TRUTH, assert_recovers, burst

N = np.arange(1, 400)[:, None]
# The share of the flux that arrives later than x scattering times.
LATER = {
    "thin": lambda x: np.exp(-x),
    "anisotropic": lambda x: 2 * ndtr(-np.sqrt(2 * x)),
    "thick": lambda x: (
        4
        / np.pi
        * np.sum((-1.0) ** (N + 1) / (2 * N - 1) * np.exp(-((2 * N - 1) ** 2) * x), axis=0)
    ),
    "uniform": lambda x: 2 * np.sum((-1.0) ** (N + 1) * np.exp(-(N**2) * x), axis=0),
}


@pytest.mark.parametrize("screen", LATER)
def test_a_screen_is_a_convolution_with_its_response(screen):
    sigma, tau, time = 2e-3, 5e-3, (np.arange(128) + 0.5) * 1e-3
    blank = pm.from_array(np.zeros((1, 128)), freq=[600.0], time=time, channel_width=1e-6)
    values = {"arrival_time": 0.03, "burst_width": sigma, "scattering_timescale": tau}
    ours = blank.fitburst.model(values, screen=screen).values[0]

    edges = np.linspace(0, 25, 10001)
    shares = -np.diff(np.append(1, LATER[screen](edges[1:])))
    x = time[:, None] - 0.03 - tau * (edges[1:] + edges[:-1]) / 2
    expected = 2 * tau * (ndtr((x + 5e-4) / sigma) - ndtr((x - 5e-4) / sigma)) @ shares / 1e-3
    np.testing.assert_allclose(ours, expected, atol=2e-4 * expected.max())


@pytest.mark.slow
@pytest.mark.parametrize("screen", LATER)
def test_auto_chooses_the_true_screen(screen, tmp_path):
    da = burst(screen=screen, snr=300, nchan=32, burst_width=1e-3)
    fit = da.fitburst.fit(screen="auto", spectrum="rpl", ref_freq=600)
    assert (fit.screen, fit.n_components) == (screen, 1)
    assert_recovers(fit, TRUTH | {"burst_width": 1e-3})
    assert float(da.fitburst.residual(fit).std() / fit.channel_noise.mean()) < 1.03
    assert (screen in fit.fitburst.summary()) == (screen != "thin")


def test_a_track_takes_a_screen():
    spectra = [burst(screen="thick", period=0.2, nchan=16, nbin=64, seed=i) for i in range(3)]
    track = pm.track(spectra, screen="thick", components=1, ref_freq=600)
    assert (track.screen == "thick").all()
    assert (
        np.abs(track.scattering_timescale - 4e-3) < 4 * track.scattering_timescale_total_err
    ).all()


def test_an_unknown_screen_is_named():
    with pytest.raises(pm.PulsemorphError, match="screen must be"):
        burst(nchan=8).fitburst.fit(screen="thicc")
