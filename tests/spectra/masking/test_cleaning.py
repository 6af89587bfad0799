import astropy.units as u
import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.io.opening import open_spectrum
from pulsemorph.spectra.masking.cleaning import clean, find_bad_channels
from pulsemorph.spectra.masking.flat import nearly_flat
from tests.spectra.pulses import band, folded, profiles

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TURN = 2 * np.pi * np.arange(256) / 256
INTERFERENCE = {
    "loud": ("variance", lambda rows, rng: rows + 3 * rng.normal(size=rows.shape)),
    "shared noise": ("variance", lambda rows, rng: rows + 3 * rng.normal(size=256)),
    "quiet": ("variance", lambda rows, rng: rows / 100),
    "constant": ("dead", lambda rows, rng: 0 * rows + 0.1),
    "dropouts": ("skewness", lambda rows, rng: rows - 10 * np.eye(len(rows), 256, 30)),
    "mains": ("ripple", lambda rows, rng: rows + np.sin(17.4 * TURN)),
}
SHAPES = {
    "narrow": {"width": 0.004},
    "scattered": {"tau": 0.08},
    "stale DM": {"dm": 8, "centre": 0.98},
    "no off-pulse": {"width": 0.12},
}
GAINS = {
    "flat": lambda freq, rng: np.ones(freq.size),
    "scintillating": lambda freq, rng: rng.exponential(size=freq.size) ** 2,
    "one bright": lambda freq, rng: np.where(freq == rng.choice(freq), 50, 1),
    "band-limited": lambda freq, rng: np.exp(-0.5 * ((freq - 520) / 20) ** 2),
}


def flagged(values, **options):
    found = find_bad_channels(values, band(len(values)), **options)
    return {reason: np.flatnonzero(bad).tolist() for reason, bad in found.items() if bad.any()}


def masked(da):
    return np.flatnonzero(da.isnull().all("phase").values).tolist()


@pytest.mark.parametrize("kind", INTERFERENCE)
@pytest.mark.parametrize("bad", [[0], [100], list(range(60, 72))])
def test_interference_is_found_beside_a_pulse_on_a_sloping_band(rng, kind, bad):
    reason, spoil = INTERFERENCE[kind]
    values = 2 * profiles(band(256), tau=0.02) + rng.normal(size=(256, 256))
    values[bad] = spoil(values[bad], rng)
    assert flagged((values + 50) * np.geomspace(1, 8, 256)[:, None]) == {reason: bad}


def test_a_spike_is_found_beside_a_bright_pulse(rng):
    values = 20 * profiles(band(128)) + rng.normal(size=(128, 256))
    values[50, 220] += 20
    assert list(flagged(values).values()) == [[50]]


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_pulse_is_kept(rng, shape, gain):
    for nchan in (1, 8, 16, 256):
        for peak in (3, 100):
            freq = band(nchan)
            pulse = peak * GAINS[gain](freq, rng)[:, None] * profiles(freq, **SHAPES[shape])
            self_noise = 1 + 0.03 * pulse
            assert flagged(pulse + self_noise * rng.normal(size=pulse.shape)) == {}


def test_a_pulse_without_noise_is_kept():
    assert flagged(profiles(band(64), tau=0.02, dm=2)) == {}


@pytest.mark.parametrize("levels", [None, [0.3], [-1, 0, 1]])
def test_noise_is_kept(rng, levels):
    values = rng.normal(size=(2048, 128))
    values = values if levels is None else np.digitize(values, levels).astype(np.uint8)
    assert sum(map(len, flagged(values).values())) <= 1


def test_masked_samples_and_extreme_units_change_nothing(rng):
    values = rng.normal(size=(64, 256))
    values[7] *= 4
    values[rng.random(values.shape) < 0.1] = np.nan
    values[20, 3:] = np.nan
    for scale in (1e-30, 1, 1e30):
        assert flagged(scale * (values + 1e4)) == {"variance": [7]}


def test_the_threshold_sets_the_sensitivity(rng):
    values = rng.normal(size=(64, 256))
    values[9] += np.sin(20 * TURN)
    assert flagged(values) == {"ripple": [9]}
    assert flagged(values, threshold=20) == {}


def test_requests_and_the_account(rng):
    da = folded(64).copy(data=rng.normal(size=(64, 256)))
    da[3], da[4], da[30] = np.nan, 0, 5 * da[30]
    first = clean(da, mask=(410, 400), channels=[-1], auto=False)
    assert masked(first) == [0, 1, 3, 63]
    second = clean(first, mask=[(0.79, 0.795)] * u.GHz)
    assert masked(second) == [0, 1, 3, 4, 30, 62, 63]
    assert second.masked.splitlines() == [
        "3 of 64 channels (3 by request)",
        "3 of 64 channels (1 by request, 1 dead, 1 variance)",
    ]
    xr.testing.assert_equal(second[5:30], da[5:30])
    assert clean(da, mask=(0, np.inf)).isnull().all()


@pytest.mark.parametrize(
    "options",
    [
        {"mask": [1, 2, 3]},
        {"mask": "400-500"},
        {"mask": 400},
        {"channels": [16]},
        {"channels": [1.5]},
        {"threshold": 0},
    ],
)
def test_a_bad_request_is_refused(options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        clean(folded(), **options)


@pytest.mark.parametrize(
    ("name", "count"),
    [("simulated_chime_timer.ar", 10), ("J1644-4559_meerkat.ar", 0), ("J1341-6220_meerkat.ar", 0)],
)
def test_real_archives(shared, name, count):
    da = open_spectrum(shared / "data/folded" / name)
    assert len(masked(clean(da))) - len(masked(da)) == count


def test_nearly_flat_channels_are_dead_amid_noise_but_not_without_it(rng):
    values, freq = rng.normal(size=(64, 256)), np.linspace(400, 800, 64)
    # Dedispersion has carried a few samples into channels that a pipeline had blanked.
    values[10:50, 5:] = 0
    values[12, 100:] = np.nan
    assert np.flatnonzero(find_bad_channels(values, freq)["dead"]).tolist() == [*range(10, 50)]
    for honest in (values > 2) * 1.0, np.tile(np.exp(-((np.arange(256.0) - 90) ** 2)), (64, 1)):
        assert not nearly_flat(honest).any()
