"""Starting values: from a peak of the search, from the user's guess, and for one component more."""

from dataclasses import replace
from typing import Any

import numpy as np

from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.search.boxcars import Peak, distinct, find_peaks
from pulsemorph.fitting.solve.in_samples import SampleProblem
from pulsemorph.fitting.solve.problem import Problem
from pulsemorph.model.laws import GAIN, PER_CHANNEL, RUNNING_POWER_LAW
from pulsemorph.model.laws.base import Frequencies
from pulsemorph.model.laws.spectral import SpectralLaw
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN

# As shares of a boxcar's width, σ and τ of a Gaussian, and of a sharp rise with a tail.
_PLAIN, _TAILED = (0.36, 0.0), (0.15, 0.55)


def starting_dm(problem: Problem) -> float:
    grid = problem.full_grid
    low, high = problem.options.bounds.get("dm", np.array([[-np.inf, np.inf]]))[0]
    dm = problem.guess.get("dm", [grid.dm_incoherent or grid.dm_coherent])[0]
    return float(np.clip(dm, low, high))


def blank(problem: Problem, dm: float, components: int = 1) -> PulseModel:
    """A model with this DM and the user's indices, and nothing else set."""
    model = PulseModel.blank(
        problem.ref_freq, components, scattered=problem.options.scattering is not False
    )
    indices = {n: problem.guess[n] for n in ("dm_index", "scattering_index") if n in problem.guess}
    return model.set(dm=dm, **indices)


def rigid(problem: Problem, shape: PulseModel) -> PulseModel:
    """A shape with a gain in each channel, at the expected DM and with its own τ."""
    options, centre = problem.options, problem.full_grid.centre
    parts: dict[str, Any] = {
        "screen": options.screen or THIN,
        "scattered": options.scattering is not False,
    }
    indices = {n: problem.guess[n] for n in ("dm_index", "scattering_index") if n in problem.guess}
    model = replace(shape, spectrum=GAIN, rigid=True, loose=False, **parts).set(**indices)
    tau = model.shape.tau_at(np.array(centre)) / model.tau_factor(centre)
    return problem.free_parameters(
        model.set(dm=starting_dm(problem), scattering_timescale=tau)
    ).start


def arrival_before(problem: Problem, model: PulseModel, peak: Peak, lag: float) -> float:
    """The arrival time that puts a component `lag` before the peak."""
    grid = problem.grid
    at_peak = replace(grid, freq=np.array([peak.freq]))
    arrival = peak.time - lag - at_peak.delay(model.dm, problem.ref_freq, model["dm_index"])[0]
    if grid.folded:
        bounds = problem.options.bounds.get("arrival_time", np.array([np.inf]))
        middle = bounds.mean() if np.isfinite(bounds).all() else grid.span / 2
        arrival -= grid.span * np.round((arrival - middle) / grid.span)
    return float(arrival)


def from_peak(problem: Problem, peak: Peak) -> list[PulseModel]:
    """One-component models that could have made the peak."""
    model = blank(problem, peak.dm)
    return [
        model.set(
            scattering_timescale=tau * peak.width / model.tau_factor(peak.freq),
            burst_width=sigma * peak.width,
            arrival_time=arrival_before(problem, model, peak, 0.7 * tau * peak.width),
        )
        for sigma, tau in (_PLAIN, _TAILED)[: 1 + model.scattered]
    ]


def with_guess(problem: Problem, model: PulseModel, names: tuple[str, ...]) -> PulseModel:
    """With the user's values for `names`, where they suit the number of components."""
    suited = (n for n in names if len(problem.guess.get(n, ())) in (1, model.components))
    given = {name: problem.guess[name] for name in suited if name in model.public_parameters}
    if "amplitude" not in given:
        return model.set(**given)
    return model.from_public(model.with_theta(model.public()).set(**given).theta)


def with_spectra(
    problem: Problem, model: PulseModel, law: SpectralLaw = RUNNING_POWER_LAW
) -> PulseModel:
    """With each component's smooth spectrum matched to its amplitudes in the channels.

    Rigid components share one match, which multiplies the spectra that they have.
    """
    free = (
        model.with_parts(spectrum=GAIN)
        if model.rigid
        else model.with_parts(spectrum=PER_CHANNEL).flat()
    )
    solution, count = (
        problem.value(free).solution,
        free.spectrum.amplitudes_per_channel(model.components),
    )
    linear = solution[:, 1:].reshape(len(solution), 2, -1)[:, :, -count:]
    matches = [_match_spectrum(problem, law, *linear[:, :, i].T) for i in range(count)]
    smooth = free.with_parts(spectrum=law)
    matched = {name: np.array([match[name] for match in matches]) for name in matches[0]}
    return smooth.set(
        **{name: values + smooth[name] * model.rigid for name, values in matched.items()}
    )


def _match_spectrum(
    problem: Problem, law: SpectralLaw, amplitude: np.ndarray, variance: np.ndarray
) -> dict[str, float]:
    """The best of the law's trial spectra."""
    where = Frequencies.of(problem.grid, problem.ref_freq)
    trials, prices = law.starts(where, problem.held)
    logs = law.evaluate({**trials, "log_fluence": 0.0}, where)
    top = logs.max(axis=1)
    spectra = np.exp(np.maximum(logs - top[:, None], -100))
    weight = np.divide(1, variance, out=np.zeros(len(variance)), where=variance > 0)
    norm = spectra**2 @ weight + 1e-100
    snr = spectra @ (weight * amplitude) / np.sqrt(norm)
    best = np.argmax(snr * np.abs(snr) - prices)
    log_fluence = np.log(max(snr[best], 1.0) / np.sqrt(norm[best])) - top[best]
    return {"log_fluence": log_fluence} | {name: values[best, 0] for name, values in trials.items()}


def with_one_more(problem: SampleProblem, model: PulseModel) -> list[PulseModel]:
    """Models with another component: where the residuals peak, or split from a present one."""
    grid, residual = problem.grid, problem.residual(model)
    peaks = distinct(find_peaks(residual, model.dm, (model.dm, model.dm)), grid.span, 2)
    models = [model.plus(_at_peak(problem, model, residual, peak)) for peak in peaks]
    brightness = model.log_spectra(problem.outline.freq)
    power = np.log(np.exp(2 * (brightness - brightness.max())).sum(axis=1) + 1e-300)
    tau = model.tau * model.tau_factor(grid.centre)
    for rank, index in enumerate(np.argsort(-power)[:3]):
        sigma = max(model["burst_width"][index], grid.step / 2)
        models.append(split(model, index, [-0.7 * sigma, 0.7 * sigma], [0.65 * sigma] * 2))
        if rank == 0:
            models.append(split(model, index, [0.0, 0.0], [0.6 * sigma, 1.6 * sigma]))
            if tau > 0.3 * sigma and "scattering_timescale" not in problem.options.fix:
                # The second half takes over most of the tail.
                trailing = split(model, index, [0.0, 1.4 * tau], [sigma, max(sigma, 0.5 * tau)])
                models.append(trailing.set(scattering_timescale=0.3 * model.tau))
    return models


def split(model: PulseModel, index: int, shifts: list[float], widths: list[float]) -> PulseModel:
    """With one component in two halves, the second of which comes last."""
    split, pair = model.plus(model.only([index])), [index, model.components]
    split["arrival_time"][pair] += shifts
    split["burst_width"][pair] = widths
    if model.spectrum.relative or not model.spectrum.free_amplitudes:
        split["log_fluence"][pair] -= np.log(2)
    return split


def _at_peak(
    problem: SampleProblem, model: PulseModel, residual: Subbands, peak: Peak
) -> PulseModel:
    """A component for this peak in the model's residuals."""
    tau = model.tau * model.tau_factor(peak.freq)
    one = (
        model.only([0])
        .flat()
        .set(
            burst_width=np.sqrt(
                max((_PLAIN[0] * peak.width) ** 2 - tau**2 / 4, peak.width**2 / 50)
            ),
            arrival_time=arrival_before(problem, model, peak, min(tau, 0.4 * peak.width)),
        )
    )
    on_residual = problem.on(residual)
    if not model.spectrum.free_amplitudes:
        return with_spectra(on_residual, one, model.spectrum)
    if not model.spectrum.relative:
        return one
    # Regress the new component's amplitudes on the gains.
    gain = problem.value(model).solution[problem.data.live, 1 + problem.data.baseline]
    solution = on_residual.value(one).solution
    amplitude, variance = solution[:, 1 + problem.data.baseline], solution[:, -1]
    weight = gain / np.where(variance > 0, variance, np.inf)
    return one.set(
        log_fluence=np.log(np.clip(weight @ amplitude / (weight @ gain + 1e-300), 1e-3, 10))
    )
