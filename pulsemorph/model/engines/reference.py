"""The paper's model in plain NumPy, to be read beside it. The engines are tested against this."""

import numpy as np
from scipy.special import erfc, erfcx, ndtr

from pulsemorph.model.engines.quadrature import choose_rules, frequency_rules
from pulsemorph.model.grid import Grid, Sampling
from pulsemorph.model.pulse import PulseModel


def scattered_gaussian(x: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The unit-area pulse, exp(σ²/2τ² − x/τ) erfc(u) / 2τ with u = (σ/τ − x/σ) / √2."""
    gaussian = np.exp(-0.5 * (x / sigma) ** 2)
    if not np.any(tau):
        return gaussian / (np.sqrt(2 * np.pi) * sigma)
    u = (sigma / tau - x / sigma) / np.sqrt(2)
    rising = gaussian * erfcx(np.abs(u))
    falling = np.exp(np.minimum(0.5 * (sigma / tau) ** 2 - x / tau, 0)) * erfc(u)
    return np.where(u > 0, rising, falling) / (2 * tau)


def sampled(
    x: np.ndarray, sigma: np.ndarray, tau: np.ndarray, step: float, parts: int
) -> np.ndarray:
    """The pulse's mean over a sample centred on x: of `parts` points, or exact if that is 0."""
    if parts:
        offsets = ((np.arange(parts) + 0.5) / parts - 0.5) * step
        return np.mean([scattered_gaussian(x + offset, sigma, tau) for offset in offsets], axis=0)
    early, late = x - step / 2, x + step / 2
    rise = scattered_gaussian(late, sigma, tau) - scattered_gaussian(early, sigma, tau)
    return (ndtr(late / sigma) - ndtr(early / sigma) - tau * rise) / step


def profile(
    x: np.ndarray, sigma: np.ndarray, tau: np.ndarray, grid: Grid, sampling: Sampling
) -> np.ndarray:
    """The sampled pulse, with the other turns added if it is folded."""
    parts, period = sampling.upsample[1] if sampling.upsample else 0, grid.span

    def at(x: np.ndarray) -> np.ndarray:
        return sampled(x, sigma, tau, grid.step, parts)

    if not grid.folded:
        return at(x)
    if sampling.wrap == "two-period":
        return (at(x) + at(x + period)) / 2
    x = x % period
    turns = int(np.ceil((9 * sigma.max() + grid.step) / period))
    total = sum(at(x + turn * period) for turn in range(-turns - 1, turns))
    # From here on only the tail is left, which falls by the same factor in each turn.
    with np.errstate(divide="ignore"):
        return total + at(x + turns * period) / -np.expm1(-period / tau)


def components(grid: Grid, pulse: PulseModel, sampling: Sampling) -> np.ndarray:
    """The model over (component, channel, sample)."""
    dm, dm_index, tau_ref, tau_index = (
        pulse.dm,
        pulse["dm_index"],
        pulse.tau,
        pulse["scattering_index"],
    )
    each = np.transpose(
        [pulse[name] for name in (*pulse.spectral_names, "arrival_time", "burst_width")]
    )
    ref, centre = pulse.ref_freq, grid.freq[:, None]
    time = grid.start[:, None] + grid.step * np.arange(grid.samples)
    starts, nodes, weights = frequency_rules(sampling.upsample[0] if sampling.upsample else None)
    rule = 0 if sampling.upsample else choose_rules(grid, pulse).max()
    model = np.zeros((len(each), *time.shape))
    for node in range(starts[rule], starts[rule + 1]):
        freq = centre + nodes[node] * grid.width[:, None]
        x = np.log(freq / ref)
        tau = tau_ref * (freq / ref) ** tau_index
        delay = grid.constant * (
            dm * (freq**dm_index - ref**dm_index)
            - grid.dm_incoherent * (centre**-2.0 - ref**-2.0)
            - grid.dm_coherent * (freq**-2.0 - centre**-2.0)
        )
        for out, (area, index, running, arrival, sigma) in zip(model, each, strict=True):
            width = np.sqrt(sigma**2 + grid.blur[:, None])
            spectrum = np.exp(area + index * x + running * x**2)
            out += (
                weights[node]
                * spectrum
                * profile(time - arrival - delay, width, tau, grid, sampling)
            )
    return model
