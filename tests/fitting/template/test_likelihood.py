"""The Fourier engine against the analytic one, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest

import pulsemorph as pm
from pulsemorph.fitting.template.likelihood import Likelihood
from pulsemorph.fitting.template.residuals.band_sums import band_sums
from pulsemorph.fitting.template.spectrum import harmonics_of, in_subbands
from pulsemorph.model.engines import fourier
from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.engines.fourier import placed
from pulsemorph.model.grid import Sampling
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.shapes.template import Template
from pulsemorph.noise.harmonic import HarmonicNoise

PLACEMENT = np.array([100.3, -2.0, 0.03, -4.0, 0.19])
GAUSSIAN = PulseModel.blank(600.0).set(burst_width=3e-3)


def spectrum_of(nchan, snr, dm_coherent=100):
    da = pm.simulate(
        period=0.2, nchan=nchan, nbin=128, dm=100.3, dm_incoherent=100, dm_coherent=dm_coherent,
        scattering_timescale=0.03, arrival_time=0.19, burst_width=3e-3, snr=snr, seed=0,
    )  # fmt: skip
    return harmonics_of(da)[0]


def template_for(grid):
    return Template.of_gaussians(GAUSSIAN, 0.2, np.array([600.0]), 63)


@pytest.mark.parametrize("dm_coherent", [0, 100])
def test_the_two_engines_agree_on_a_smeared_tail_that_wraps(dm_coherent):
    grid = spectrum_of(512, None, dm_coherent).grid
    analytic = render(grid, placed(GAUSSIAN, PLACEMENT), Sampling()) * grid.span
    rendered = template_for(grid).render(grid, PLACEMENT, 600.0)
    assert np.abs(rendered - analytic).max() < 1e-3 * analytic.max()


@pytest.fixture(params=[0, 30])
def likelihood(rng, request):
    interference = request.param
    spectrum = spectrum_of(24, 300)
    series = interference * rng.normal(size=63) / np.arange(1, 64) * spectrum.values[:, 40:].std()
    series = series * fourier.delayed(spectrum.undispersed, 63)
    spectrum = replace(spectrum, values=spectrum.values + series)
    shape = template_for(spectrum.grid).intrinsic(spectrum.grid)
    white = HarmonicNoise.of_levels(np.var(spectrum.values[:, 40:], axis=1) / 2, 63)
    likelihood = Likelihood(spectrum, shape, white, 600.0, 100.3, np.zeros(0)).adapted(PLACEMENT)
    noise = HarmonicNoise.measure(likelihood.at(PLACEMENT).residual, spectrum.undispersed)
    assert bool(len(noise.modes)) == bool(interference)
    return likelihood.in_noise(noise).adapted(PLACEMENT)


def test_the_compiled_sums_are_those_of_the_plain_model(likelihood):
    likelihood = likelihood.with_shape(likelihood.shape[:, :37])
    pulse, spectrum, noise = likelihood.at(PLACEMENT), likelihood.spectrum, likelihood.noise
    where, omega = (spectrum.grid, PLACEMENT, 600.0), fourier.angular_frequencies(0.2, 63)
    delay = np.exp(-1j * np.outer(fourier.arrivals(*where), omega))
    shape = np.pad(likelihood.shape * spectrum.smearing(100.3, 37), ((0, 0), (0, 26)))
    per_gain = shape * delay / (1 + 1j * np.outer(fourier.tails(*where), omega))
    residual = spectrum.values - pulse.gains[:, None] * per_gain
    np.testing.assert_allclose(pulse.residual, residual, rtol=1e-9)
    scale = noise.variance**-0.5
    left = noise.without_shared(residual * scale)
    assert pulse.chi2 == pytest.approx(np.vdot(residual * scale, left).real)
    spare = (pulse.separate_amplitudes - pulse.amplitudes) / pulse.norm
    aligned = (left - spare[:, None] * per_gain * scale) / delay * scale
    aligned *= np.abs(pulse.gains)[:, None]
    np.testing.assert_allclose(band_sums(pulse).residual, aligned.reshape(8, 3, 63).sum(axis=1))


def test_the_score_and_the_curvature_are_those_of_chi2(likelihood):
    chi2, score, matrix = likelihood.at(PLACEMENT).equations(np.ones(5, bool))
    for index, step in enumerate(0.05 * np.diag(matrix.diagonal() ** -0.5)):
        above, below = (-likelihood.at(PLACEMENT + sign * step).explained for sign in (1, -1))
        assert (below - above) / 4 == pytest.approx(score @ step, abs=1e-4), index
        assert (above + below) / 2 - chi2 == pytest.approx(step @ matrix @ step, rel=0.1), index


def test_a_huge_baseline_adds_no_rounding_to_the_harmonics(rng):
    values = (2048 + 0.002 * rng.normal(size=(4, 256))).astype(np.float32)
    raised, level = (
        harmonics_of(pm.from_array(each, freq=[400, 401, 402, 403], period=1.0))[0].values
        for each in (values, values - 2048)
    )
    np.testing.assert_allclose(raised, level, atol=1e-10)


def test_subbands_know_how_much_a_wrong_alignment_smears_them():
    small = in_subbands(spectrum_of(1024, 500), 125.0)
    shape = template_for(small.grid).intrinsic(small.grid)
    noise = HarmonicNoise.of_levels(np.ones(len(shape)), 63)
    left = []
    for spectrum in small, replace(small, delay_spread=None):
        scaled = replace(spectrum, values=spectrum.values * 1e6)
        likelihood = Likelihood(scaled, shape, noise, 600.0, 100.3, np.zeros(0))
        left.append(np.linalg.norm(likelihood.adapted(PLACEMENT).at(PLACEMENT).residual))
    variance = left[0] ** 2 / (2 * small.values.size)
    assert (left[1] ** 2 - left[0] ** 2) / variance > 100
