"""The likelihood in harmonics against that in samples, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest

import pulsemorph as pm
from pulsemorph.fitting.likelihood.harmonics import HarmonicLikelihood
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.residuals.band_sums import band_sums
from pulsemorph.fitting.solve.in_harmonics import HarmonicProblem
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.model.engines import fourier, propagation
from pulsemorph.model.engines.base import SLOPES, VALUE
from pulsemorph.model.engines.dispatch import render
from pulsemorph.model.grid import Sampling
from pulsemorph.model.laws import GAIN, RUNNING_POWER_LAW
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS
from pulsemorph.model.shapes.template import Template

TRUTH = {"dm": 100.3, "scattering_timescale": 0.03, "arrival_time": 0.19, "burst_width": 3e-3}
MODEL = PulseModel.of(TRUTH, 600.0)
TEMPLATE = Template.of_gaussians(MODEL.flat().delayed(-0.19), 0.2, np.array([600.0]), 128)
RIGID = replace(MODEL.flat(), shape=TEMPLATE, spectrum=GAIN, rigid=True)


def spectrum_of(nchan, snr, dm_coherent=100, **changes):
    dms = {"dm_incoherent": 100, "dm_coherent": dm_coherent}
    pulse = TRUTH | changes
    return Spectrum.of(
        pm.simulate(period=0.2, nchan=nchan, nbin=128, snr=snr, seed=0, **dms, **pulse)
    )


@pytest.mark.parametrize("screen", SCREENS.values(), ids=SCREENS)
@pytest.mark.parametrize("dm_coherent", [0, 100])
def test_a_template_of_a_gaussian_is_that_gaussian(dm_coherent, screen):
    grid = spectrum_of(512, None, dm_coherent).grid
    exact = render(grid, replace(MODEL.flat(), screen=screen), Sampling()) * grid.span
    rendered = TEMPLATE.render(grid, replace(RIGID, screen=screen))
    assert np.abs(rendered - exact).max() < 1.5e-3 * exact.max()


@pytest.mark.parametrize("screen", SCREENS.values(), ids=SCREENS)
def test_the_table_of_a_screen_is_its_response(screen):
    omega, tau = np.geomspace(1e-4, 300, 200), np.ones(1)
    np.testing.assert_allclose(
        propagation.response(screen, tau, omega)[0], screen.response(1j * omega), atol=3e-6
    )
    slope = 1j * omega * screen.log_slope(1j * omega)
    np.testing.assert_allclose(propagation.tail_slope(screen, tau, omega)[0], slope, rtol=1e-4)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("law", [RUNNING_POWER_LAW, GAIN])
def test_the_two_likelihoods_agree(law, masked):
    two = {"arrival_time": [0.19, 0.05], "amplitude": [0, -0.3], "spectral_index": [0, -1]}
    spectrum = spectrum_of(64, 200, **two)
    spectrum.values[::2, 100 : 100 + 24 * masked] = np.nan
    model = PulseModel.of(TRUTH | two | {"dm": 100.33}, 600.0).with_parts(spectrum=law)
    problem = SampleProblem.of(spectrum, Options())
    free = problem.free_parameters(model).free
    ours = HarmonicLikelihood(problem.data.in_harmonics, free_gains=True).adapted(model)
    ours, theirs = ours.evaluate(model, free, SLOPES), problem.slopes(model, free)
    scale = theirs.gauss_newton.diagonal() ** -0.5
    # A gap puts a little of the pulse into the Nyquist harmonic, which is not fitted.
    assert ours.chi2 == pytest.approx(theirs.chi2, abs=10 if masked else 2)
    np.testing.assert_allclose(ours.score * scale, theirs.score * scale, atol=0.15)
    for name in "gauss_newton", "newton":
        matrices = (getattr(each, name) * scale * scale[:, None] for each in (ours, theirs))
        np.testing.assert_allclose(*matrices, atol=0.02)
    np.testing.assert_allclose(ours.solution[:, 1:3], theirs.solution[:, 1:3], rtol=0.01, atol=0.01)


@pytest.fixture(params=[0, 30])
def problem(rng, request):
    interference = request.param
    problem = HarmonicProblem.of(spectrum_of(24, 300), Options())
    spectrum = problem.spectrum
    series = interference * rng.normal(size=63) / np.arange(1, 64) * spectrum.values[:, 40:].std()
    series = series * fourier.delayed(spectrum.undispersed, 63)
    problem = problem.on(replace(spectrum, values=spectrum.values + series))
    noise = problem.noise_of(problem.place(RIGID).residual)
    assert bool(len(noise.modes)) == bool(interference)
    return problem.in_noise(noise)


def test_the_compiled_sums_are_those_of_the_plain_model(problem):
    pulse = replace(problem.likelihood, most=37).adapted(RIGID).at(RIGID)
    spectrum, noise, grid = problem.spectrum, problem.data.noise_model, problem.grid
    omega = fourier.angular_frequencies(0.2, 63)
    delay = np.exp(-1j * np.outer(0.19 + grid.delay(100.3, 600.0), omega))
    shape = np.pad(TEMPLATE.harmonics[:, 1:38] * spectrum.smearing(100.3, 37), ((0, 0), (0, 26)))
    per_gain = shape * delay / (1 + 1j * np.outer(0.03 * (grid.freq / 600) ** -4, omega))
    residual = spectrum.values - pulse.gains[:, None] * per_gain
    np.testing.assert_allclose(pulse.residual, residual, rtol=1e-8)

    scale = noise.variance**-0.5
    left = noise.solve(residual * scale)
    spare = (pulse.separate_amplitudes - pulse.amplitudes) / pulse.norm
    aligned = (left - spare[:, None] * per_gain * scale) / delay * scale
    aligned *= np.abs(pulse.gains)[:, None]
    np.testing.assert_allclose(band_sums(pulse).residual, aligned.reshape(8, 3, 63).sum(axis=1))


@pytest.mark.parametrize("screen", ["thin", "thick"])
@pytest.mark.parametrize(
    "model", [RIGID, replace(MODEL, spectrum=GAIN), MODEL, replace(MODEL, rigid=True)]
)
def test_the_score_and_the_curvature_are_those_of_chi2(problem, model, screen):
    fitted = problem.solve(replace(model, screen=SCREENS[screen]), problem.final)
    likelihood, model = fitted.term.likelihood, fitted.model
    entries = model.mask("dm", "scattering_timescale", "scattering_index", "arrival_time")
    sums = likelihood.evaluate(model, entries, SLOPES)
    for index, step in enumerate(0.05 * np.diag(sums.gauss_newton.diagonal() ** -0.5)):
        moves = (model.theta + sign * step @ np.eye(len(entries))[entries] for sign in (1, -1))
        above, below = (
            likelihood.evaluate(model.with_theta(t), entries, VALUE).chi2 for t in moves
        )
        assert (below - above) / 4 == pytest.approx(sums.score @ step, abs=1e-4), index
        if screen == "thin":
            rise = (above + below) / 2 - sums.chi2
            assert rise == pytest.approx(step @ sums.gauss_newton @ step, rel=0.1), index


def test_a_huge_baseline_adds_no_rounding_to_the_harmonics(rng):
    values = (2048 + 0.002 * rng.normal(size=(4, 256))).astype(np.float32)
    raised, level = (
        Spectrum.of(pm.from_array(each, freq=[400, 401, 402, 403], period=1.0))
        .harmonics()[0]
        .values
        for each in (values, values - 2048)
    )
    np.testing.assert_allclose(raised, level, atol=1e-10)


def test_subbands_know_how_much_a_wrong_alignment_smears_them():
    small = HarmonicProblem.of(spectrum_of(1024, 500), Options()).coarsened(125.0)
    unaware = small.on(replace(small.spectrum, delay_spread=None))
    left = [np.linalg.norm(each.place(RIGID).residual) for each in (small, unaware)]
    variance = left[0] ** 2 / (2 * small.spectrum.values.size)
    assert (left[1] ** 2 - left[0] ** 2) / variance > 100
