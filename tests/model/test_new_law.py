"""A spectral law that the package does not have is one class. This file is the recipe."""

import numpy as np
import pytest
import xarray as xr

from pulsemorph.model.laws.spectral import SPECTRAL_LAWS, SpectralLaw
from pulsemorph.model.parameter import Parameter
from tests.pulses import TRUTH, assert_recovers, burst


class FreeFreeAbsorption(SpectralLaw):
    """F(ν) ∝ exp(−d (ν / 1 GHz)^−2.1)"""

    name = "absorbed"
    description = "a flat spectrum behind ionised gas"
    parameters = (Parameter("optical_depth", "", "optical depth at 1 GHz", 0.0, least_channels=2),)

    def log_shape(self, values, where):
        return -values["optical_depth"] * (where.freq / 1000) ** -2.1

    def starts(self, where, held):
        depths = np.array([[0.0], [0.1], [1.0]])
        return {"optical_depth": depths}, np.zeros(len(depths))


@pytest.fixture
def registered():
    SPECTRAL_LAWS.register(FreeFreeAbsorption)
    yield
    del SPECTRAL_LAWS["absorbed"]


@pytest.mark.usefixtures("registered")
def test_a_new_spectral_law_is_fitted_drawn_and_stored(tmp_path):
    flat = {"spectral_index": 0.0, "spectral_running": 0.0}
    pulse = burst(snr=1e9, **flat)
    pulse = pulse * np.exp(-0.4 * (pulse.freq / 1000) ** -2.1)
    noise = np.random.default_rng(1).normal(0, 0.1 * float(pulse.max()), pulse.shape)
    da = burst(**flat).copy(data=pulse.values + noise)

    fit = da.fitburst.fit(spectrum="absorbed", ref_freq=TRUTH["ref_freq"])

    kept = {name: TRUTH[name] for name in ("dm", "scattering_timescale", "burst_width")}
    assert_recovers(fit, kept | {"optical_depth": 0.4})
    assert fit.optical_depth_err < 0.02
    assert float(da.fitburst.residual(fit).std()) == pytest.approx(noise.std(), rel=0.01)
    assert "optical_depth" in fit.fitburst.summary()
    fit.fitburst.save(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").optical_depth == fit.optical_depth
