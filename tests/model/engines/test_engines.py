"""The engines against the NumPy reference, and their derivatives against differences."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsemorph.model.engines import reference
from pulsemorph.model.engines.analytic import packing
from pulsemorph.model.engines.analytic.engine import AnalyticEngine
from pulsemorph.model.engines.base import CURVATURE, SLOPES, VALUE, Block, Request
from pulsemorph.model.engines.dispatch import evaluate, frequency_plan, render
from pulsemorph.model.engines.fourier_engine import FourierEngine
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.laws import SPECTRAL_LAWS
from pulsemorph.model.laws.optional import laws_for
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import SCREENS

STEP = 1e-3


def make_grid(channels, samples, folded, rng, dm_coherent=3.0):
    return Grid(
        freq=np.linspace(500, 700, channels),
        width=np.full(channels, 4.0),
        start=STEP * rng.uniform(0, 1, channels),
        blur=np.zeros(channels),
        step=STEP,
        samples=samples,
        folded=folded,
        dm_incoherent=3.0,
        dm_coherent=dm_coherent,
        constant=1 / 2.41e-4,
    )


@dataclass
class Case:
    grid: Grid
    request: Request
    data: np.ndarray
    weight: np.ndarray
    scale: np.ndarray

    def __post_init__(self):
        noise = 1 / np.where(self.weight > 0, self.weight, np.nan)
        self.block = Block.pack(self.grid, self.data * noise[:, None], noise)
        self.rules = frequency_plan(self.grid, self.request.model, self.request.sampling)
        self.rules[:] = self.rules.max()

    def sums(self, order, shift=0.0, engine=AnalyticEngine):
        moved = self.request.model.with_theta(self.request.model.theta + shift)
        request = replace(self.request, model=moved, order=order)
        return engine().evaluate(self.block, request, self.rules)

    def differences(self, function, h=2e-4):
        """Five-point derivatives by each free parameter, in units of its scale."""
        out = []
        for i in np.flatnonzero(self.request.free):
            shift = h * self.scale[i] * np.eye(len(self.scale))[i]
            f = {k: function(k * shift) for k in (-2, -1, 1, 2)}
            out.append((8 * (f[1] - f[-1]) - (f[2] - f[-2])) / (12 * h))
        return np.array(out)


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    wrap = draw(st.sampled_from([None, "exact", "two-period"]))
    upsample = draw(st.sampled_from([None, (1, 1), (3, 2)]))
    spectrum = draw(st.sampled_from(["rpl", "gain", "per-channel"]))
    count = draw(st.integers(1, 3))
    channels, samples = draw(st.sampled_from([3, 8, 11])), 48
    grid = make_grid(channels, samples, wrap is not None, rng, draw(st.sampled_from([0.0, 3.0])))
    sigma = STEP * draw(st.floats(0.6, 5))
    tau = draw(st.just(0.0) | st.floats(-4, 4).map(lambda power: sigma * 10**power))
    first = draw(st.floats(-60, 100) if wrap == "exact" else st.floats(4, 14))
    pulse = PulseModel.blank(600.0, count, spectrum=SPECTRAL_LAWS[spectrum])
    pulse = pulse.set(
        dm=3 + rng.uniform(-0.2, 0.2),
        dm_index=-2 + rng.uniform(-2e-3, 2e-3),
        scattering_timescale=tau,
        scattering_index=rng.uniform(-5, -3),
        arrival_time=STEP * (first + 12 * np.arange(count)),
        burst_width=sigma * rng.uniform(1, 1.3, count),
        **{name: rng.uniform(-1, 1, count) for name in pulse.spectral_names},
    )
    sampling = Sampling(upsample, wrap or "exact")

    model = reference.components(grid, pulse, sampling).sum(axis=0)
    weight = rng.uniform(0.5, 2, channels) * 10 / np.ptp(model)
    data = (model * weight[:, None] + rng.normal(size=model.shape)).astype(np.float32)
    if draw(st.booleans()):
        data[rng.random(data.shape) < 0.1] = np.nan
        data[1], weight[1] = np.nan, 0
    free = np.ones(len(pulse.theta), bool)
    free[pulse.mask("dm_index", "scattering_index")] = draw(st.booleans())
    free[pulse.place("scattering_timescale")] = tau > 0
    for name in pulse.spectral_names if spectrum != "rpl" else ():
        free[pulse.entries(name)[: 1 if spectrum == "gain" else None]] = False
    scale = (
        pulse.with_theta(np.ones(len(free)))
        .set(dm=0.2, dm_index=0.01, scattering_timescale=tau, arrival_time=sigma, burst_width=sigma)
        .theta
    )
    request = Request(pulse, free, VALUE, sampling, draw(st.booleans()))
    return Case(grid, request, data, weight, scale)


def reference_chi2(case):
    request, total = case.request, 0.0
    parts = reference.components(case.grid, request.model, request.sampling)
    spectrum = request.model.spectrum.name
    for k in np.flatnonzero(case.weight):
        live = np.isfinite(case.data[k])
        shapes, residual = parts[:, k, live] * case.weight[k], case.data[k, live].astype(float)
        basis = {"rpl": [], "gain": [shapes.sum(axis=0)], "per-channel": list(shapes)}
        basis = basis[spectrum] + [np.ones(live.sum())] * request.baseline
        if spectrum == "rpl":
            residual -= shapes.sum(axis=0)
        if basis:
            basis = np.transpose(basis)
            residual -= basis @ np.linalg.lstsq(basis, residual)[0]
        total += residual @ residual
    return total


@settings(max_examples=200)
@given(cases())
def test_kernel_gives_the_reference_model_and_chi2(case):
    pulse, sampling = case.request.model, case.request.sampling
    expected = reference.components(case.grid, pulse, sampling).sum(axis=0)
    # With "auto" the reference takes the finest rule that any channel needs.
    tolerance = 1e-7 if sampling.upsample else 1e-3
    assert np.abs(render(case.grid, pulse, sampling) - expected).max() < tolerance * expected.max()
    assert case.sums(VALUE).chi2 == pytest.approx(reference_chi2(case), rel=1e-6)
    assert case.sums(CURVATURE).chi2 == pytest.approx(case.sums(VALUE).chi2, rel=1e-12)


@settings(max_examples=200)
@given(cases())
def test_gradient_and_hessian_match_differences(case):
    sums, scale = case.sums(CURVATURE), case.scale[case.request.free]
    hessian = 2 * sums.newton * np.outer(scale, scale)
    size = np.sqrt(np.abs(hessian.diagonal()) + 2 * sums.gauss_newton.diagonal() * scale**2 + 1)
    gradient = case.differences(lambda shift: case.sums(VALUE, shift).chi2)
    np.testing.assert_allclose(
        -2 * sums.score * scale / size, gradient / size, atol=2e-3, rtol=1e-5
    )
    numeric = case.differences(lambda shift: -2 * case.sums(SLOPES, shift).score * scale)
    # Each mixed derivative was taken twice, with different rounding errors.
    numeric, norm = (numeric + numeric.T) / 2, np.outer(size, size)
    np.testing.assert_allclose(hessian / norm, numeric / norm, atol=1e-3)


@settings(max_examples=150)
@given(cases())
def test_the_fourier_engine_gives_the_sums_of_the_kernel(case):
    exact, general = (case.sums(SLOPES, engine=each) for each in (AnalyticEngine, FourierEngine))
    scale = case.scale[case.request.free]
    size = np.sqrt(exact.gauss_newton.diagonal() + scale**-2.0)
    assert general.chi2 == pytest.approx(exact.chi2, rel=1e-4)
    np.testing.assert_allclose(general.score / size, exact.score / size, atol=2e-2)
    both = np.outer(size, size)
    np.testing.assert_allclose(general.gauss_newton / both, exact.gauss_newton / both, atol=2e-3)


@pytest.mark.slow
@settings(max_examples=60)
@given(cases(), st.sampled_from(list(SCREENS)), st.integers(0, 2**32))
def test_derivatives_under_every_screen_and_optional_law(case, screen, seed):
    rng, paper = np.random.default_rng(seed), case.request.model
    units = {"width_index": 1.0, "component_dm": 0.2, "drift": 1e-5}
    parts = {"screen": SCREENS[screen], "extra_laws": laws_for(units)}
    model = paper.with_parts(**parts)
    model = model.set(**{n: u * rng.uniform(-1, 1, model.components) for n, u in units.items()})
    scale = paper.with_theta(case.scale).with_parts(**parts).set(**units).theta
    free = paper.with_theta(case.request.free * 1.0).with_parts(**parts).set(**units).theta > 0
    case = replace(case, request=replace(case.request, model=model, free=free), scale=scale)
    sums = case.sums(SLOPES, engine=FourierEngine)
    size = np.sqrt(2 * sums.gauss_newton.diagonal() * scale[free] ** 2 + 1)
    gradient = case.differences(lambda shift: case.sums(VALUE, shift, FourierEngine).chi2)
    np.testing.assert_allclose(
        -2 * sums.score * scale[free] / size, gradient / size, atol=2e-2, rtol=1e-3
    )


def test_derivatives_by_tau_are_continuous_at_zero(rng):
    grid = make_grid(8, 48, False, rng)
    block = Block.pack(grid, rng.normal(0, 100, (8, 48)), np.full(8, 100.0))
    sampling = Sampling()

    def at(tau):
        pulse = PulseModel.blank(600.0).set(
            dm=3, scattering_timescale=tau, arrival_time=0.02, burst_width=0.002
        )
        request = Request(pulse, np.ones(9, bool), CURVATURE, sampling)
        return evaluate(block, request, frequency_plan(grid, pulse, sampling))

    tau = PulseModel.blank(600.0).place("scattering_timescale")
    np.testing.assert_allclose(at(0).score[tau], at(1e-10).score[tau], rtol=1e-5)
    np.testing.assert_allclose(at(0).newton[tau, tau], at(1e-10).newton[tau, tau], rtol=1e-5)


@pytest.mark.parametrize("sigma", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("width", [0.05, 1.0, 25.0])
@pytest.mark.parametrize("running", [0.0, -198.0])
def test_auto_upsampling_is_good_to_a_thousandth_of_the_peak(rng, sigma, width, running):
    grid = replace(make_grid(9, 64, False, rng, 0.0), width=np.full(9, width))
    pulse = PulseModel.blank(600.0).set(dm=3.1, scattering_timescale=1e-3, arrival_time=0.03)
    pulse = pulse.set(spectral_index=-2, spectral_running=running, burst_width=sigma)
    fine = render(grid, pulse, Sampling((400, 100)))
    assert np.abs(render(grid, pulse, Sampling()) - fine).max() < 1e-3 * fine.max()


@pytest.mark.parametrize("tape_length", [0, 40])
def test_the_curvature_does_not_depend_on_what_the_tape_holds(rng, monkeypatch, tape_length):
    grid = make_grid(11, 48, True, rng)
    block = Block.pack(grid, rng.normal(0, 100, (11, 48)), np.full(11, 100.0))
    pulse = PulseModel.blank(600.0, 2).set(
        dm=3, scattering_timescale=2e-3, arrival_time=[0.01, 0.03], burst_width=[2e-3, 1e-3]
    )
    request = Request(pulse, np.ones(14, bool), CURVATURE, Sampling((3, 2)))
    rules, allocate = frequency_plan(grid, pulse, request.sampling), packing.allocate
    expected = evaluate(block, request, rules).newton

    def with_short_tape(job, order):
        work = allocate(job, order)
        return work._replace(tape=work.tape._replace(terms=work.tape.terms[:tape_length]))

    monkeypatch.setattr(packing, "allocate", with_short_tape)
    np.testing.assert_array_equal(evaluate(block, request, rules).newton, expected)


@pytest.mark.parametrize("upsample", [None, (1, 3)])
def test_the_series_for_short_tails_meets_the_closed_form(rng, upsample):
    grid = replace(make_grid(1, 48, False, rng), width=np.zeros(1))
    block = Block.pack(grid, rng.normal(0, 100, (1, 48)), np.full(1, 100.0))

    def at(share):
        pulse = PulseModel.blank(grid.freq[0]).set(
            dm=3, scattering_timescale=share * 2e-3, arrival_time=0.02, burst_width=2e-3
        )
        free = pulse.mask("scattering_timescale", "log_fluence", "arrival_time", "burst_width")
        request = Request(pulse, free, CURVATURE, Sampling(upsample))
        return evaluate(block, request, frequency_plan(grid, pulse, request.sampling))

    series, closed_form = at(0.04 - 1e-12), at(0.04 + 1e-12)
    assert series.chi2 == pytest.approx(closed_form.chi2, rel=1e-8)
    np.testing.assert_allclose(series.score, closed_form.score, rtol=1e-6)
    np.testing.assert_allclose(series.newton, closed_form.newton, rtol=1e-5)
