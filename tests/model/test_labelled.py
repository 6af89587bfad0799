"""`model()`, `residual()` and `simulate()`."""

import json

import dask
import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from tests.pulses import TRUTH, burst

K = 1 / 2.41e-4


@pytest.mark.parametrize("name", ["gaussian", "scattered", "smeared-3-components", "two-period"])
def test_model_matches_fitburst(shared, name):
    da = xr.load_dataarray(shared / "reference" / f"fitburst-{name}.nc")
    parameters = json.loads(da.attrs["parameters"])
    model = da.fitburst.model(parameters, upsample=tuple(da.attrs["upsample"]), wrap="two-period")
    assert abs(model - da).max() < 1e-5 * da.max()


@pytest.mark.parametrize(("tau", "area"), [(0.0, np.sqrt(2 * np.pi) * 2e-3), (3e-3, 6e-3)])
def test_amplitude_has_the_papers_normalisation(tau, area):
    da = burst(freq=[600.0], scattering_timescale=tau, amplitude=1.0, snr=None)
    assert float(da.sum()) * 0.98304e-3 == pytest.approx(10 * area, rel=1e-6)


@pytest.mark.parametrize("phase", [0.0, 0.5, 0.999, -3.2])
def test_exact_wrapping_keeps_the_whole_fluence(phase):
    da = burst(
        freq=[600.0], period=0.1, arrival_time=0.1 * phase, scattering_timescale=0.3, snr=None
    )
    assert float(da.mean()) * 0.1 == pytest.approx(10**0.3 * 0.6, rel=1e-6)


def test_dispersion_constant_is_configurable():
    def delay():
        da = burst(freq=[400.0], dm=101, scattering_timescale=0, snr=None)
        return float((da * da.time).sum() / da.sum()) - 0.05

    assert delay() == pytest.approx(K * (400.0**-2 - 600.0**-2))
    with dask.config.set({"pulsemorph.dispersion_constant": 2 * K}):
        assert delay() == pytest.approx(2 * K * (400.0**-2 - 600.0**-2))


def test_model_is_like_its_array_and_stays_lazy(no_compute):
    da = burst(snr=None)
    other = da.isel(freq=slice(None, None, -1)).T
    lazy = other.copy(data=other.chunk(freq=50, time=100).data)
    with no_compute():
        model = lazy.fitburst.model(TRUTH)
    assert (model.dims, model.chunks) == (lazy.dims, lazy.chunks)
    np.testing.assert_allclose(model, other, atol=1e-3 * float(da.max()))


def test_part_of_a_turn_is_a_slice_of_the_whole():
    da = burst(period=0.1, snr=None)
    part = da.isel(phase=slice(100, 180))
    np.testing.assert_allclose(part.fitburst.model(TRUTH), part, atol=1e-7)


def test_components_add_up():
    two = TRUTH | {"arrival_time": [0.03, 0.08], "amplitude": [0, -0.5]}
    da = burst(snr=None, **two)
    parts = [da.fitburst.model(two, component=i) for i in range(2)]
    np.testing.assert_allclose(sum(parts), da, atol=1e-7)


def test_simulation_is_seeded_and_has_the_snr_asked_for():
    xr.testing.assert_identical(burst(seed=3), burst(seed=3))
    clean = burst(snr=None)
    noise = float((burst() - clean).std())
    assert float(np.sqrt(((clean - clean.mean("time")) ** 2).sum())) / noise == pytest.approx(
        150, 0.02
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (TRUTH | {"width": 1}, "Unknown parameter 'width'.*Did you mean 'burst_width'"),
        ({"dm": 1}, "needs a value for arrival_time and burst_width"),
        (TRUTH | {"burst_width": -1}, "must be positive"),
        (TRUTH | {"dm": [1, 2]}, "share one dm"),
        (TRUTH | {"dm": np.nan}, "finite"),
        (TRUTH | {"amplitude": [1, 2], "burst_width": [1, 2, 3]}, "lengths differ"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(pm.PulsemorphError, match=message):
        burst().fitburst.model(parameters)
