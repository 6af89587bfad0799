"""Sub-integrations that drift in phase."""

import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.folded.drift import _sums_along_slopes
from pulsemorph.io.opening import open_lazily, open_spectrum
from tests.io import makers as m

pytestmark = pytest.mark.filterwarnings("error::pulsemorph.errors.PulsemorphWarning")
SECONDS = 5.0 + 10 * np.arange(20)


def noisy(rng, centre, level=0.2, **options):
    data = m.folded(len(SECONDS), centre=centre, **options)
    return data + level * rng.normal(size=data.shape)


@pytest.mark.parametrize("options", [{}, {"clean": True, "by_noise": True}])
@pytest.mark.parametrize("terms", [(1e-3, 0), (-7e-3, 0), (5e-4, 5e-6)])
@pytest.mark.parametrize("predictor", ["", m.POLYCO_TEXT])
def test_a_drift_is_removed_and_the_arrival_time_stays_true(path, rng, terms, options, predictor):
    def centre(seconds):
        return 0.3 + terms[0] * seconds + terms[1] * seconds**2

    m.timer(path, noisy(rng, centre(SECONDS)), predictor=predictor)
    with pytest.warns(PulsemorphWarning, match="drifts by"):
        da = open_lazily(path, **options).load()
    np.testing.assert_allclose(da.mean("freq"), m.profile(centre(m.seconds(da))), atol=0.06)
    assert "aligned before summing" in da.assumed


def test_it_can_be_turned_off(path, rng):
    m.timer(path, noisy(rng, 0.3 + 1e-3 * SECONDS))
    mean = open_spectrum(path, subints=True).mean("subint")
    np.testing.assert_allclose(open_spectrum(path, align=False), mean, atol=1e-5)


@pytest.mark.parametrize("case", ["steady", "faint", "jitter", "slight", "tone", "undispersed"])
def test_what_is_no_drift_is_left_alone(path, rng, case):
    centre = {"jitter": 0.3 + 0.01 * rng.normal(size=20), "slight": 0.3 + 2e-5 * SECONDS}
    data = noisy(rng, centre.get(case, 0.3), level=20 if case == "faint" else 0.05)
    if case == "tone":
        data += 3 * np.sin(2 * np.pi * (5 * m.PHASE - 0.01 * SECONDS[:, None, None]))
    if case == "undispersed":
        data += 30 * m.folded(20, dm=0, centre=0.002 * SECONDS)
    m.timer(path, data)
    xr.testing.assert_identical(open_spectrum(path), open_spectrum(path, align=False))


def test_an_eclipse_does_not_hide_a_drift(path, rng):
    data = m.folded(20, centre=0.3 + 1e-3 * SECONDS) * (abs(SECONDS - 60) > 40)[:, None, None]
    m.timer(path, data + 0.1 * rng.normal(size=data.shape))
    with pytest.warns(PulsemorphWarning, match="drifts by 12"):
        da = open_spectrum(path)
    expected = 0.6 * m.profile(0.3 + 1e-3 * m.seconds(da))
    np.testing.assert_allclose(da.mean("freq"), expected, atol=0.04)


@pytest.mark.parametrize("count", [1, 3, 25, 385])
def test_the_search_sums_along_every_slope(rng, count):
    harmonics = rng.standard_normal((9, 24), np.float32).view(np.complex64)
    times, slopes = rng.uniform(-1, 1, 9), (np.arange(count) - count // 2) / 48
    turns = slopes[:, None, None] * times[:, None] * np.arange(1, 13)
    expected = np.sum(harmonics * np.exp(2j * np.pi * turns), axis=1)
    np.testing.assert_allclose(_sums_along_slopes(harmonics, times, slopes), expected, atol=1e-5)
