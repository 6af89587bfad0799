"""Seeded single fits of pulses that are not Gaussians, and of pulses in interference."""

from itertools import product

import numpy as np

import pulsemorph as pm
from benchmarks.validation import interference, shapes
from benchmarks.validation.generator import observe
from benchmarks.validation.tracks import rms

SCATTERINGS = (0.03, 500), (0.01, 1000), (0.1, 100), (0.02, 200)  # τ in periods, and S/N
BURST_KINDS = ("red channels", "impulses", "blips", "blanked", "smoothed")


def scattered_shape(name, share, snr, seed):
    """The miss in τ and its total error, both over the true τ."""
    shape, rng = shapes.shape(name), np.random.default_rng(seed)
    tau, spectrum = (
        share * float(shape.period),
        (shape.freq.values[:, None] / shapes.CENTRE) ** -1.5,
    )
    da = shape.copy(
        data=observe(shapes.propagated(shape, rng.random(), 0, tau) * spectrum, snr, rng)
    )
    fit = da.fitburst.fit(ref_freq=shapes.CENTRE)
    return float(fit.scattering_timescale / tau - 1), float(
        fit.scattering_timescale_total_err / tau
    )


def gaussian(seed):
    """The pulls of DM and τ with total errors."""
    da = pm.simulate(nchan=32, nbin=128, period=0.2, dm=30, scattering_timescale=4e-3, seed=seed)
    fit = da.fitburst.fit(ref_freq=600)
    tau = (fit.scattering_timescale - 4e-3) / fit.scattering_timescale_total_err
    return float((fit.dm - 30) / fit.dm_total_err), float(tau)


def spoiled(kind, folded, snr, seed):
    """A scattered Gaussian at DM 30, in noise of unit variance with one kind of interference."""
    rng, bins, period = np.random.default_rng(seed), interference.BINS, interference.PERIOD
    freq = 380 + (np.arange(32) + 0.5) * 40 / 32
    axis = {"period": period} if folded else {"time": (np.arange(bins) + 0.5) * period / bins}
    pulse = {"dm": 30, "dm_coherent": 30, "burst_width": 3e-3, "scattering_timescale": 6e-3}
    da = pm.simulate(freq=freq, nbin=bins, snr=None, **axis, **pulse)
    values = da.values * snr / np.linalg.norm(da.values) + rng.normal(size=da.shape)
    if kind == "blanked":
        values[8:14, rng.integers(30) : rng.integers(150, 240)] = 0
    elif kind == "smoothed":
        noise = rng.normal(size=da.shape)
        values += noise + np.roll(noise, 1, axis=1) + np.roll(noise, 2, axis=1)
    else:
        values += interference.interference(kind, rng, 1, freq, 30.0)[0]
    return da.copy(data=values)


def pull_in_interference(kind, folded, snr, seed):
    """Of DM, with its total error. NaN unless the fit is "ok"."""
    fit = spoiled(kind, folded, snr, seed).fitburst.fit()
    return float((fit.dm - 30) / fit.dm_total_err) if fit.status == "ok" else np.nan


def crowd_is_found(seed):
    """Three to six faint, scattered components at DM 0, which fill the window like a ripple."""
    rng = np.random.default_rng(seed)
    count, snr = rng.integers(3, 7), rng.uniform(20, 30)
    arrivals = np.linspace(0.015, 0.13, count) + rng.normal(0, 0.003, count)
    pulse = {"arrival_time": arrivals, "scattering_timescale": rng.uniform(3e-3, 10e-3)}
    return pm.simulate(nchan=32, snr=snr, seed=seed, **pulse).fitburst.fit().status.item() == "ok"


def ripple_is_found(seed):
    """A sine, a random walk or a sawtooth that all channels share, where DM 0 is expected."""
    rng, noise = np.random.default_rng(seed), pm.simulate(nchan=32, snr=1e-3, seed=seed)
    turns = rng.uniform(3, 7) * np.linspace(0, 1, noise.sizes["time"]) + rng.random()
    ripple = np.sin(2 * np.pi * turns), np.cumsum(rng.normal(size=len(turns))), -(turns % 1)
    ripple = ripple[seed % 3] - ripple[seed % 3].mean()
    ripple *= 20 * 10 ** rng.random() / np.linalg.norm(ripple) / np.sqrt(32)
    return (noise / noise.std() + ripple).fitburst.fit().status.item() == "ok"


def rows(run, share):
    cases = [(name, *each) for name, each in product(shapes.names(), SCATTERINGS)]
    miss, error = np.transpose(
        list(run(scattered_shape, *zip(*cases, strict=True), range(len(cases))))
    )
    held = np.abs(miss) < 2 * error
    yield (
        "real shapes: true τ within two total errors",
        f"{held.sum()} of {held.size}",
        "≥ 90%",
        held.mean() >= 0.9,
    )
    yield "real shapes: median miss in τ", f"{np.median(np.abs(miss)):.0%}", "", None
    typical = np.median(error[:: len(SCATTERINGS)])
    yield (
        "real shapes: median total error at S/N 500, 0.03 periods",
        f"{typical:.0%}",
        "< 15%",
        typical < 0.15,
    )
    spreads = np.std(list(run(gaussian, range(round(200 * share)))), axis=0)
    text, met = "{:.2f}, {:.2f}".format(*spreads), np.all((spreads > 0.8) & (spreads < 1.1))
    yield "Gaussians: spread of the pulls of DM and τ", text, "0.8 to 1.1", met
    seeds = range(3000, 3000 + round(300 * share))
    for name, trial in ("crowded windows", crowd_is_found), ("shared ripples", ripple_is_found):
        yield f"{name} at DM 0: found", f"{sum(run(trial, seeds))} of {len(seeds)}", "", None
    for folded, kinds in (True, (*interference.KINDS, "blanked")), (False, BURST_KINDS):
        label = "folded" if folded else "bursts"
        count = round(250 * share)
        drawn = [kinds[i % len(kinds)] for i in range(count)]
        pulls, empty = (
            np.array(
                list(
                    run(pull_in_interference, drawn, [folded] * count, [snr] * count, range(count))
                )
            )
            for snr in (60, 0)
        )
        found, false = pulls[np.isfinite(pulls)], np.isfinite(empty)
        yield f"{label} in interference: found", f"{len(found)} of {count}", "", None
        yield (
            f"{label} in interference: rms pull of DM",
            f"{rms(found):.2f}",
            "0.85 to 1.2",
            0.85 <= rms(found) <= 1.2,
        )
        far = np.sum(np.abs(found) > 5)
        yield f"{label} in interference: ok and five errors off", str(far), "none", not far
        yield (
            f"{label}, interference alone: false pulses",
            f"{false.sum()} of {count}",
            "≤ 1%",
            false.mean() <= 0.01,
        )
