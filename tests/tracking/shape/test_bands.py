"""Bands that touch, and bands that were observed at once."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import bands
from pulsemorph.model.shapes.template import Template
from pulsemorph.tracking.epochs.duplicates import find_duplicates


def test_each_band_of_a_template_keeps_to_its_own_nodes():
    parts = [
        Template(np.linspace(low, low + 90, 9), np.full((9, 3), value), np.full(9, tau))
        for low, value, tau in ((305, 1 + 0j, 0.0), (405, 2j, 1e-3))
    ]
    template = Template.from_dict(Template.join(parts, [400]).to_dict())
    freq = np.array([300, 390, 399, 401, 410, 500.0])
    np.testing.assert_allclose(template.observed(freq)[:, 1], [1, 1, 1, 2j, 2j, 2j], atol=1e-12)
    np.testing.assert_allclose(template.tau_at(freq), [0, 0, 0, 1e-3, 1e-3, 1e-3])


def test_only_a_spectrum_in_the_same_band_is_a_duplicate():
    signatures = [
        {"date": 59000.0, "band": band, "checksum": str(band), "sketch": [0.6, 0.8]}
        for band in ([300, 399], [401, 500], [310, 390])
    ]
    assert find_duplicates(signatures) == {2: 0}


@pytest.mark.slow
def test_adjacent_bands_have_true_errors():
    assert 0.7 < np.std([bands.adjacent_bands(seed) for seed in range(2)]) < 1.3


@pytest.mark.slow
def test_eight_real_bands_give_one_dm(shared):
    pulls, _ = bands.real_bands("J0711-6830")
    assert (np.abs(pulls) < 4).all()


@pytest.mark.slow
def test_a_pulse_that_teaches_no_template_is_still_tracked(shared):
    track = pm.track(shared / "data/cases/J1453-6413_iar.nc")
    assert track.status.item() == "ok" and track.snr > 22
    assert abs(track.dm - 71.3) < 3 * track.dm_total_err
