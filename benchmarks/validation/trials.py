"""Single seeded trials. Each takes a seed last, and returns plain numbers."""

from functools import cache

import numpy as np
import xarray as xr

import pulsemorph as pm
from benchmarks.validation.generator import REF_FREQ, Instrument, K, observe, pulse, scintles

PULLED = ("dm", "scattering_timescale", "burst_width", "arrival_time")
PULSAR = Instrument(channels=128, samples=256, step=0.577 / 256, folded=True, dm=83.5)


def pulls(fit, dm, tau, sigma, arrival):
    """(fit − truth) / error in the order of `PULLED`, for the first component."""
    first = fit.isel(component=0)
    misses = [float(first[n]) - t for n, t in zip(PULLED, (dm, tau, sigma, arrival), strict=True)]
    if "period" in fit.coords:
        misses[3] -= float(fit.period) * round(misses[3] / float(fit.period))
    return [miss / float(first[f"{name}_err"]) for name, miss in zip(PULLED, misses, strict=True)]


@cache
def _simpulse(path):
    return xr.load_dataarray(path)


def simpulse(path, snr, components, seed, **settings):
    """The paper's section 3.2: noise on simpulse's burst, or on it and a later copy."""
    da = _simpulse(path)
    truth = {name.removeprefix("true_"): value for name, value in da.attrs.items()}
    clean = da.values
    if components == 2:
        lag = clean.shape[1] // 3
        clean = clean + np.pad(clean, ((0, 0), (lag, 0)))[:, :-lag]
    noisy = da.copy(data=observe(clean, snr * np.sqrt(components), np.random.default_rng(seed)))
    settings = settings or {"fix": {"scattering_index": truth["scattering_index"]}}
    fit = noisy.fitburst.fit(
        components=components, scattering=True, ref_freq=truth["ref_freq"], **settings
    )
    found = pulls(fit, *(truth[name] for name in PULLED))
    if "free" in settings:
        found.append(
            float((fit.scattering_index - truth["scattering_index"]) / fit.scattering_index_err)
        )
    return found


def smeared(seed):
    """Dispersion smears the lowest channels over six times σ."""
    rng = np.random.default_rng(seed)
    burst = Instrument(channels=1024, samples=128, dm=120.0, coherent=False)
    dm, arrival = 120 + rng.uniform(-0.3, 0.3), rng.uniform(0.03, 0.05)
    clean = pulse(burst, dm, 2e-3, arrival, 1e-3, index=-1.0)
    fit = burst.label(observe(clean, 100, rng)).fitburst.fit(ref_freq=REF_FREQ)
    return pulls(fit, dm, 2e-3, 1e-3, arrival)


def wrapped(seed, tau=None, phase=None):
    """τ at the band centre is 5% to 50% of the period, so there is no off-pulse region."""
    rng, period = np.random.default_rng(seed), PULSAR.samples * PULSAR.step
    tau = period * (tau or np.exp(rng.uniform(np.log(0.05), np.log(0.5))))
    dm, arrival = 83.5 + rng.uniform(-1, 1), period * (rng.random() if phase is None else phase)
    clean = pulse(PULSAR, dm, tau, arrival, 6e-3, index=-1.5)
    fit = PULSAR.label(observe(clean, 150, rng)).fitburst.fit(ref_freq=REF_FREQ)
    return pulls(fit, dm, tau, 6e-3, arrival)


def scintillating(seed, spectrum="gain"):
    """An S/N of 1 in each of 2048 channels."""
    rng = np.random.default_rng(seed)
    burst = Instrument(channels=2048, samples=96, slices=1)
    dm, arrival = 100 + rng.uniform(-0.3, 0.3), rng.uniform(0.025, 0.035)
    clean = pulse(burst, dm, 4e-3, arrival, 2e-3) * scintles(2048, 1.0, rng)
    da = burst.label(observe(clean, np.sqrt(2048), rng))
    fit = da.fitburst.fit(spectrum=spectrum, components=1, scattering=True, ref_freq=REF_FREQ)
    return pulls(fit, dm, 4e-3, 2e-3, arrival)


def random_pulse(low, high, seed):
    """A random pulse of S/N between `low` and `high`, and its true parameters."""
    rng = np.random.default_rng(seed)

    def log_uniform(a, b):
        return float(np.exp(rng.uniform(np.log(a), np.log(b))))

    folded, samples = rng.random() < 0.5, int(rng.choice([128, 256, 512]))
    instrument = Instrument(int(rng.choice([64, 128, 256])), samples, 1e-3, folded)
    span = samples * instrument.step
    sigma = log_uniform(0.7e-3, span / 60)
    tau = 0.0 if rng.random() < 0.35 else log_uniform(0.3 * sigma, span / (4 if folded else 15))
    dm = 100 + rng.uniform(-20, 20) * sigma / (K * (400.0**-2 - 800.0**-2))
    arrival = span * (rng.random() if folded else rng.uniform(0.25, 0.6))
    index, running = rng.uniform(-4, 2), 0.0
    if rng.random() < 0.5:
        running = -log_uniform(20, 400)
        index = -2 * running * np.log(rng.uniform(430, 770) / REF_FREQ)
    clean = pulse(instrument, dm, tau, arrival, sigma, 1.0, index, running)
    da = instrument.label(observe(clean, log_uniform(low, high), rng, rng.uniform(0, 0.4)))
    truth = {"dm": dm, "scattering_timescale": tau, "arrival_time": arrival, "burst_width": sigma}
    return da, truth | {"spectral_index": index, "spectral_running": running, "ref_freq": REF_FREQ}


def blind(low, high, seed):
    """Whether the pulse is found, and χ² less that of a fit from the truth: with no arguments
    on both sides, then with one scattered component on both sides.
    """
    da, truth = random_pulse(low, high, seed)
    excess = []
    for settings in {}, {"components": 1, "scattering": True, "spectrum": "rpl"}:
        fit = da.fitburst.fit(**settings)
        excess.append(float(fit.chi2 - da.fitburst.fit(guess=truth, **settings).chi2))
    return [fit.status == "ok", *excess]


def drifting(seed):
    """Six narrow-band components, 9 ms and 45 MHz apart: the count, and the drift's pull."""
    rng = np.random.default_rng(seed)
    burst, order = Instrument(channels=256, samples=162, slices=1), np.arange(6)
    running = -rng.uniform(80, 160, 6)
    x = np.log((720 - 45 * order) / REF_FREQ)
    fluence = rng.uniform(0.6, 1.4, 6) * np.exp(running * x * x)
    sigma = rng.uniform(1e-3, 2e-3, 6)
    clean = pulse(
        burst, 100.1, 0.0, 0.05 + 0.009 * order, sigma, fluence, -2 * running * x, running
    )
    fit = burst.label(observe(clean, 80, rng)).fitburst.fit()
    derived = fit.fitburst.derived()
    return [
        int(fit.n_components),
        float((derived.drift_rate + 45 / 0.009) / derived.drift_rate_err),
    ]


def noise(seed):
    """Whether a pulse is claimed in noise, and the best candidate's S/N."""
    rng = np.random.default_rng(seed)
    shape = int(rng.choice([16, 64, 256, 1024])), int(rng.choice([64, 162, 512]))
    instrument = Instrument(*shape, folded=rng.random() < 0.5)
    fit = instrument.label(rng.normal(size=shape)).fitburst.fit()
    return [fit.status != "no pulse", float(fit.snr)]


def unscattered(seed):
    """Whether scattering, or a second component, is claimed in a plain Gaussian."""
    rng = np.random.default_rng(seed)
    instrument = Instrument(samples=128, folded=rng.random() < 0.5)
    clean = pulse(instrument, 100 + rng.uniform(-0.3, 0.3), 0.0, 0.06, rng.uniform(1e-3, 5e-3))
    fit = instrument.label(observe(clean, rng.uniform(15, 300), rng)).fitburst.fit()
    return [bool(fit.scattering_detected), int(fit.n_components) != 1, bool(fit.warnings != "")]


def limit(seed):
    """Whether weak scattering is detected, and if not, whether its upper limit holds."""
    rng = np.random.default_rng(seed)
    instrument, tau = Instrument(samples=128), rng.uniform(0, 1.5e-3)
    da = instrument.label(observe(pulse(instrument, 100, tau, 0.06, 3e-3), 50, rng))
    fit = da.fitburst.fit(ref_freq=REF_FREQ)
    return [bool(fit.scattering_detected), not fit.scattering_timescale_upper < tau]


def intervals(seed, draws=2500):
    """The scan's and the MCMC's errors of DM and τ, over the Hessian's."""
    instrument = Instrument(channels=32, samples=96, slices=4)
    clean = pulse(instrument, 100.1, 4e-3, 0.03, 2e-3, index=-1.0)
    da = instrument.label(observe(clean, 150, np.random.default_rng(seed)))
    fit = da.fitburst.fit()
    scan = da.fitburst.scan(fit, dm=17, scattering_timescale=17)
    posterior = da.fitburst.sample(fit, draws=draws, seed=seed).posterior
    return [
        float(error / fit[f"{name}_err"])
        for name in PULLED[:2]
        for error in (scan[f"{name}_err"], posterior[name].std())
    ]


def campaign(epochs, seed, channels=256):
    """A two-component, scintillating pulsar: the track, and each epoch's true DM, τ and eclipse."""
    rng = np.random.default_rng(seed)
    instrument = Instrument(channels, 256, PULSAR.step, True, 83.5, slices=1)
    dm = 83.5 + rng.uniform(-3, 3, epochs)
    tau = np.exp(rng.uniform(np.log(2e-3), np.log(0.15), epochs))
    eclipsed = np.arange(epochs) % 20 >= 17
    spectra = []
    for i in range(epochs):
        arrival = rng.uniform(0, 0.577) + np.array([0, 0.02])
        clean = pulse(instrument, dm[i], tau[i], arrival, [5e-3, 8e-3], [1, 0.6], [-1.5, -2.0])
        clean *= scintles(channels, 2.0, rng)
        values = observe(clean, 0 if eclipsed[i] else rng.uniform(50, 150), rng, masked=0.1)
        spectra.append(instrument.label(values).assign_coords(mjd=59000.0 + i))
    return pm.track(xr.concat(spectra, "epoch", coords=["mjd"], compat="equals")), dm, tau, eclipsed


def tracked(epochs, seed):
    """For each epoch: whether it is eclipsed, whether it has a DM, and the pulls of DM and τ."""
    track, dm, tau, eclipsed = campaign(epochs, seed)
    tau_pull = (track.scattering_timescale - tau) / track.scattering_timescale_err
    return np.transpose([eclipsed, track.dm.notnull(), (track.dm - dm) / track.dm_err, tau_pull])
