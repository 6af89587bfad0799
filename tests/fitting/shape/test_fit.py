"""One folded spectrum against a template."""

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import observe
from tests.pulses import burst

SHAPE = shapes.own_shape("cone", shapes.FREQ[::4])


def observed(seed, extra_dm=0.0, tau=0.0):
    rng = np.random.default_rng(seed)
    return SHAPE.copy(data=observe(shapes.propagated(SHAPE, rng.random(), extra_dm, tau), 300, rng))


@pytest.fixture(scope="module")
def own():
    return observed(0).fitburst.fit(shape="template", ref_freq=400)


def test_its_own_shape_leaves_noise(own, tmp_path):
    assert (own.status, own.scattering_detected) == ("ok", False)
    assert float(own.chi2_reduced) == pytest.approx(1, abs=0.06)
    own.fitburst.save(tmp_path / "fit.nc")
    residual = observed(0).fitburst.residual(xr.load_dataset(tmp_path / "fit.nc"))
    assert float((residual / own.channel_noise).std()) == pytest.approx(1, abs=0.05)
    assert "total error" in own.fitburst.summary()


def test_the_dm_of_a_shape_that_does_not_evolve(rng):
    fixed = SHAPE.copy(data=np.broadcast_to(SHAPE[4], SHAPE.shape))
    da = fixed.copy(data=observe(shapes.propagated(fixed, 0.3, 0.002), 300, rng))
    fit = da.fitburst.fit(shape="template")
    assert abs(fit.dm - shapes.DM - 0.002) < 3 * fit.dm_total_err < 0.002


def test_a_given_template_measures_a_change(own):
    fit = observed(1, 0.01, 1e-4).fitburst.fit(shape=own.fitburst.template())
    assert abs(fit.dm - own.dm - 0.01) < 4 * np.hypot(fit.dm_err, own.dm_err)
    assert float(fit.scattering_timescale) == pytest.approx(1e-4, rel=0.15)


def test_noise_has_no_shape():
    assert burst(period=0.2, nchan=16, snr=1e-3).fitburst.fit(shape="template").status == "no pulse"


def test_what_a_template_cannot_do_is_said(own):
    with pytest.raises(pm.PulsemorphError, match="not folded"):
        burst(nchan=8).fitburst.fit(shape="template")
    with pytest.raises(pm.PulsemorphError, match="components= applies to Gaussians"):
        observed(0).fitburst.fit(shape="template", components=2)
    with pytest.raises(pm.PulsemorphError, match="Unknown parameter 'burst_width"):
        observed(0).fitburst.scan(own, **{"burst_width[0]": 5})
