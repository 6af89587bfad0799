"""Starting values: from the search, from the user's guess, and for one component more."""

from dataclasses import dataclass, replace

import numpy as np

from pulsemorph.fitting.detect.search import (
    TRIALS_EACH_SIDE,
    Peak,
    count_trials,
    find_peaks,
)
from pulsemorph.fitting.solve.problem import Model, Problem
from pulsemorph.fitting.solve.subbands import Coarse
from pulsemorph.fitting.solve.whitened import Objective
from pulsemorph.model import parameters as par
from pulsemorph.model.parameters import AREA, ARRIVAL, DM, SIGMA, TAU, TAU_INDEX, rows

_STALE_DM = 10.0
_MOST_TURNS = 4
_MOST_CENTRES = 256


@dataclass(frozen=True, eq=False)
class Found:
    peaks: list[Peak]
    trials: float
    coarse: Problem  # aligned for the first peak
    dm_range: tuple[float, float]


def search(problem: Problem) -> Found:
    """Search the range of DM, then look again around the best peak at full resolution."""
    centres, dm_range = _dm_plan(problem)
    peaks: list[Peak] = []
    for centre in centres:
        coarse, data = problem.coarsened(centre)
        found = find_peaks(_allowed_times(problem, data, centre), centre, dm_range)
        if not peaks or (found and found[0].snr > peaks[0].snr):
            peaks, best = found, (centre, coarse)
    centre, coarse = best
    grid = problem.full_grid
    for _ in range(4):
        if not peaks or abs(peaks[0].dm - centre) * grid.sweep_per_dm < 24 * grid.step:
            break
        centre = peaks[0].dm
        coarse, data = problem.coarsened(centre)
        again = find_peaks(_allowed_times(problem, data, centre), centre, dm_range)
        peaks = sorted([*again, *peaks], key=lambda peak: -peak.snr)
    return Found(peaks, len(centres) * count_trials(grid, dm_range), coarse, dm_range)


def starting_dm(problem: Problem) -> float:
    grid = problem.full_grid
    low, high = problem.options.bounds.get("dm", np.array([[-np.inf, np.inf]]))[0]
    dm = problem.guess.get("dm", [grid.dm_incoherent or grid.dm_coherent])[0]
    return float(np.clip(dm, low, high))


def _dm_plan(problem: Problem) -> tuple[list[float], tuple[float, float]]:
    """Where to centre searches, and the range that they cover."""
    grid, dm = problem.full_grid, starting_dm(problem)
    sweep = grid.sweep_per_dm
    if "dm" in problem.options.fix or not sweep:
        return [dm], (dm, dm)
    reach = grid.span / sweep
    if grid.folded:
        reach = min(max(reach, _STALE_DM), _MOST_TURNS * reach)
    if "dm" not in problem.options.bounds:
        return [dm], (dm - reach, dm + reach)
    low, high = problem.options.bounds["dm"][0]
    low, high = (dm - reach if np.isinf(low) else low), (dm + reach if np.isinf(high) else high)
    count = int((high - low) * sweep / (4 * TRIALS_EACH_SIDE * grid.step))
    others = np.linspace(low, high, 2 * min(count, _MOST_CENTRES) + 1)[1::2]
    return [dm, *others.tolist()], (float(low), float(high))


def _allowed_times(problem: Problem, data: Coarse, dm: float) -> Coarse:
    """Hide from the search whatever lies well outside the bounds on the arrival."""
    if "arrival_time" not in problem.options.bounds:
        return data
    grid, limits = data.grid, problem.options.bounds["arrival_time"]
    low, high = limits[:, 0].min() - 0.05 * grid.span, limits[:, 1].max() + 0.05 * grid.span
    lag = grid.start - grid.delay(dm, problem.sampling.ref_freq)
    time = lag[:, None] + grid.step * np.arange(grid.samples)
    if grid.folded and np.isfinite(low):
        time = low + (time - low) % grid.span
    return replace(data, values=np.where((time >= low) & (time <= high), data.values, np.nan))


def blank(problem: Problem, dm: float, components: int = 1) -> np.ndarray:
    """θ with this DM and the user's indices, and nothing else set."""
    theta = np.zeros(4 + 5 * components)
    theta[DM] = dm
    for name in ("dm_index", "scattering_index"):
        theta[par.GLOBAL.index(name)] = problem.guess.get(name, [par.DEFAULTS[name]])[0]
    return theta


def place(problem: Problem, theta: np.ndarray, peak: Peak, lag: float = 0.0) -> float:
    """The arrival time that puts a component `lag` before the peak."""
    grid, ref_freq = problem.grid, problem.sampling.ref_freq
    at_peak = replace(grid, freq=np.array([peak.freq]))
    arrival = peak.time - lag - at_peak.delay(theta[DM], ref_freq, theta[par.DM_INDEX])[0]
    if grid.folded:
        bounds = problem.options.bounds.get("arrival_time", np.array([np.inf]))
        middle = bounds.mean() if np.isfinite(bounds).all() else grid.span / 2
        arrival -= grid.span * np.round((arrival - middle) / grid.span)
    return float(arrival)


def tau_factor(problem: Problem, theta: np.ndarray, freq: float) -> float:
    """τ at `freq` over τ at the reference frequency."""
    return float((freq / problem.sampling.ref_freq) ** theta[TAU_INDEX])


def from_peak(problem: Problem, peak: Peak, scattered: bool) -> list[np.ndarray]:
    """One-component shapes that could have made the peak: a Gaussian, and a sharp rise and tail."""
    shapes = []
    for sigma, tau in [(0.36, 0.0), (0.15, 0.55)][: 1 + scattered]:
        theta = blank(problem, peak.dm)
        theta[TAU] = tau * peak.width / tau_factor(problem, theta, peak.freq)
        rows(theta)[0, SIGMA] = sigma * peak.width
        rows(theta)[0, ARRIVAL] = place(problem, theta, peak, 0.7 * tau * peak.width)
        shapes.append(theta)
    return shapes


def overlay(problem: Problem, theta: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """θ with the user's values for `names`, where they suit its number of components."""
    public, count = par.to_public(theta), len(rows(theta))
    given = [name for name in names if len(problem.guess.get(name, ())) in (1, count)]
    for name in given:
        public[par.slots(name, count)] = problem.guess[name]
    merged = par.from_public(public)
    if "amplitude" not in given:
        rows(merged)[:, AREA] = rows(theta)[:, AREA]
    return merged


def with_spectra(problem: Problem, theta: np.ndarray, rigid: bool = False) -> np.ndarray:
    """θ with each component's running power law matched to its amplitudes in the channels."""
    theta = theta.copy()
    if not rigid:
        rows(theta)[:, :ARRIVAL] = 0
    count = 1 if rigid else len(rows(theta))
    sums = problem.value(Model(theta, "gain" if rigid else "per-channel"))
    linear = sums.solution[:, 1:].reshape(len(sums.solution), 2, -1)[:, :, -count:]
    for i in range(count):
        spectrum = _match_spectrum(problem, *linear[:, :, i].T)
        rows(theta)[slice(None) if rigid else i, :ARRIVAL] += spectrum
    return theta


def _match_spectrum(problem: Problem, amplitude: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The best (ln area, γ, β) among power laws and bumps of every place and width."""
    x = np.log(problem.grid.freq / problem.sampling.ref_freq)
    low, span = x.min(), np.ptp(x)
    shapes = [(0.0, 0.0)]
    if "spectral_index" not in problem.held:
        shapes += [(slope / span, 0.0) for slope in (-6, -4, -2, -1, 1, 2, 4, 6)]
    if "spectral_running" not in problem.held:
        for parts in (3, 6, 12, 24, 48):
            running = -0.5 * (parts / span) ** 2
            peaks = low + span * np.linspace(0, 1, parts + 1)
            shapes += [(-2 * running * peak, running) for peak in peaks.tolist()]
    index, running = np.array(shapes).T
    logs = x * (index[:, None] + x * running[:, None])
    top = logs.max(axis=1)
    templates = np.exp(np.maximum(logs - top[:, None], -100))
    weight = np.divide(1, variance, out=np.zeros(len(x)), where=variance > 0)
    norm = templates**2 @ weight + 1e-100
    snr = templates @ (weight * amplitude) / np.sqrt(norm)
    # A bump must do clearly better than a power law, because noise offers many bumps.
    best = np.argmax(snr * np.abs(snr) - 4 * (running < 0))
    area = np.log(max(snr[best], 1.0) / np.sqrt(norm[best])) - top[best]
    return np.array([area, index[best], running[best]])


def with_one_more(problem: Problem, model: Model) -> list[Model]:
    """Models with another component: where the residuals peak, or split from a present one."""
    theta, grid = model.theta, problem.grid
    residual = problem.residual(model)
    peaks = find_peaks(residual, theta[DM], (theta[DM], theta[DM]))
    options = [_added(problem, model, residual, peak) for peak in distinct(peaks, grid.span, 2)]

    each = rows(theta)
    brightness = par.log_spectra(theta, problem.outline.freq, problem.sampling.ref_freq)
    power = np.log(np.exp(2 * (brightness - brightness.max())).sum(axis=1) + 1e-300)
    tau = theta[TAU] * tau_factor(problem, theta, grid.centre)
    for rank, i in enumerate(np.argsort(-power)[:3]):
        sigma = max(each[i, SIGMA], grid.step / 2)
        # (shift, width factor) of the two halves, and the factor on τ
        splits = [([-0.7 * sigma, 0.7 * sigma], [0.65, 0.65], 1.0)]
        if rank == 0:
            splits.append(([0.0, 0.0], [0.6, 1.6], 1.0))
            if tau > 0.3 * sigma and "scattering_timescale" not in problem.options.fix:
                splits.append(([0.0, 1.4 * tau], [1.0, max(1, 0.5 * tau / sigma)], 0.3))
        for shifts, factors, tau_share in splits:
            split = np.append(theta, each[i])
            pair = [i, len(each)]
            split[TAU] *= tau_share
            rows(split)[pair, ARRIVAL] += shifts
            rows(split)[pair, SIGMA] = sigma * np.array(factors)
            rows(split)[pair, AREA] -= np.log(2) * (model.spectrum != "per-channel")
            options.append(split)
    return [replace(model, theta=option) for option in options]


def _added(problem: Problem, model: Model, residual: Coarse, peak: Peak) -> np.ndarray:
    theta = model.theta
    tau = theta[TAU] * tau_factor(problem, theta, peak.freq)
    one = np.append(theta[:4], np.zeros(5))
    rows(one)[0, SIGMA] = np.sqrt(max((0.36 * peak.width) ** 2 - tau**2 / 4, peak.width**2 / 50))
    rows(one)[0, ARRIVAL] = place(problem, theta, peak, min(tau, 0.4 * peak.width))
    left = Objective(residual.values, residual.grid, residual.noise, problem.data.baseline, True)
    on_residual = replace(problem, data=left, true_noise=None)
    if model.spectrum == "rpl":
        one = with_spectra(on_residual, one)
    elif model.spectrum == "gain":
        # Regress the new component's amplitudes on the gains.
        gain = problem.value(model).solution[problem.data.live, 1 + problem.data.baseline]
        solution = on_residual.value(Model(one, "gain")).solution
        amplitude, variance = solution[:, 1 + problem.data.baseline], solution[:, -1]
        weight = gain / np.where(variance > 0, variance, np.inf)
        rows(one)[0, AREA] = np.log(
            np.clip(weight @ amplitude / (weight @ gain + 1e-300), 1e-3, 10)
        )
    return np.append(theta, rows(one)[0])


def distinct(peaks: list[Peak], span: float, most: int) -> list[Peak]:
    """The brightest peaks that differ in place or much in width, and are not far fainter."""
    kept: list[Peak] = []
    for peak in peaks:

        def same(other: Peak, peak: Peak = peak) -> bool:
            gap = abs((peak.time - other.time + span / 2) % span - span / 2)
            wide, narrow = max(peak.width, other.width), min(peak.width, other.width)
            return gap < wide and wide < 3.5 * narrow

        if peak.snr > 0.75 * peaks[0].snr and not any(map(same, kept)):
            kept.append(peak)
    return kept[:most]
