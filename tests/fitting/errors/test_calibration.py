"""A small version of benchmarks/validation. Tolerances are three standard errors of each sample."""

import numpy as np
import pytest

from benchmarks.validation import trials


def assert_standard_normal(pulls):
    count = len(pulls)
    assert np.abs(np.mean(pulls, axis=0)).max() < 3 / np.sqrt(count)
    assert np.abs(np.std(pulls, axis=0) - 1).max() < 3 / np.sqrt(2 * count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "count"), [(trials.smeared, 20), (trials.wrapped, 30), (trials.scintillating, 80)]
)
def test_errors_are_calibrated(trial, count):
    assert_standard_normal([trial(seed) for seed in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "components"), [(200, 1), (20, 1), (20, 2)])
def test_the_papers_simulations(shared, snr, components):
    path = shared / "reference" / "simpulse-scattered.nc"
    assert_standard_normal([trials.simpulse(path, snr, components, seed) for seed in range(10)])


@pytest.mark.slow
def test_blind_fits_reach_the_minimum():
    found, *excess = np.transpose([trials.blind(15, 300, seed) for seed in range(30)])
    assert found.all()
    assert np.max(excess) < 2


@pytest.mark.parametrize("seed", [0, 26])
def test_six_drifting_components(seed):
    count, pull = trials.drifting(seed)
    assert count == 6
    assert abs(pull) < 3


@pytest.mark.slow
def test_no_false_pulses_or_scattering():
    assert not any(trials.noise(seed)[0] for seed in range(40))
    assert not np.any([trials.unscattered(seed)[:2] for seed in range(40)])


@pytest.mark.slow
def test_scan_mcmc_and_hessian_agree():
    np.testing.assert_allclose(trials.intervals(0, draws=1200), 1, atol=0.1)
