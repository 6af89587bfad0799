"""Whether a free-form shape can tell a tail from a pulse that changes with frequency."""

import numpy as np
import pytest

from benchmarks.validation import shapes
from benchmarks.validation.generator import observe
from pulsemorph.fitting.results.free_form import free_form
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.labelled import model_of

FREQ = 300 + (np.arange(32) + 0.5) * 200 / 32


@pytest.mark.parametrize("snr", [300, 1500])
@pytest.mark.parametrize("tau", [0, 1e-4])
def test_only_a_real_tail_is_confirmed(snr, tau, rng):
    shape = shapes.own_shape("shoulder", FREQ)
    da = shape.copy(data=observe(shapes.propagated(shape, tau=tau), snr, rng))
    fit = da.fitburst.fit(components=1, scattering=True, spectrum="gain", noise_model="white")
    estimate = free_form(Spectrum.of(da), model_of(fit))
    assert estimate.has_tail(5)
    assert estimate.confirms_tail(estimate.values[1]) == (tau > 0)
