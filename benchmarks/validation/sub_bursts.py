"""Random trains of sub-bursts that step down in frequency, as those of repeating FRBs do."""

import numpy as np

from benchmarks.validation.generator import REF_FREQ, Instrument, observe, pulse, scintles

INSTRUMENT = Instrument(channels=128, samples=256, step=0.25e-3, dm=350.0, slices=1)


def train(seed):
    """A spectrum at S/N 20 to 60, and its true DM. A third of the trains scintillate.

    There are two to six sub-bursts of unequal width, spacing, bandwidth and fluence. Each is
    3.5 to 7 σ later than the one before, and lower by 0.6 to 2 σ of its spectrum.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 7))
    width, bandwidth = rng.uniform(0.4e-3, 1e-3), rng.uniform(25, 60)
    sigma = width * rng.uniform(0.75, 1.25, count)
    arrival = np.cumsum(width * rng.uniform(4, 6) * rng.uniform(0.875, 1.17, count))
    arrival += rng.uniform(0.027, 0.037) - arrival.mean()
    step = min(bandwidth * rng.uniform(0.75, 1.6), 280 / count)
    centre = -np.cumsum(step * rng.uniform(0.8, 1.25, count))
    centre += rng.uniform(560, 640) - centre.mean()
    running = -0.5 * (centre / (bandwidth * rng.uniform(0.8, 1.2, count))) ** 2
    x = np.log(centre / REF_FREQ)
    fluence = rng.uniform(0.4, 1.4, count) * np.exp(running * x * x)
    dm = INSTRUMENT.dm + rng.uniform(-0.3, 0.3)
    clean = pulse(INSTRUMENT, dm, 0.0, arrival, sigma, fluence, -2 * running * x, running)
    if rng.random() < 1 / 3:
        clean *= scintles(INSTRUMENT.channels, rng.uniform(0.5, 4), rng)
    values = observe(clean, rng.uniform(20, 60), rng, masked=rng.uniform(0, 0.2))
    return INSTRUMENT.label(values), dm


def structure_pull(seed):
    """The miss of `structure_dm()` over its error, and that error."""
    da, dm = train(seed)
    found = da.fitburst.structure_dm()
    return float((found.dm - dm) / found.dm_err), float(found.dm_err)


def default_pull(seed):
    """The miss of the default fit's DM over its total error."""
    da, dm = train(seed)
    fit = da.fitburst.fit()
    return float((fit.dm - dm) / fit.dm_total_err)


def rows(mapper, scale):
    within = np.abs(list(mapper(default_pull, range(max(round(100 * scale), 2))))) < 3
    name = f"default fit of {len(within)} trains of sub-bursts: within three total errors"
    yield name, f"{within.mean():.0%}", "≥ 95%", bool(within.mean() >= 0.95)
    pulls, errors = np.transpose(list(mapper(structure_pull, range(max(round(100 * scale), 2)))))
    name = f"structure DM of {len(pulls)} trains of sub-bursts"
    within = np.mean(np.abs(pulls) < 3)
    yield f"{name}: within three errors", f"{within:.0%}", "≥ 95%", bool(within >= 0.95)
    spread = np.sqrt(np.mean(pulls**2))
    yield f"{name}: rms pull", f"{spread:.2f}", "0.7 to 1.3", bool(0.7 < spread < 1.3)
    yield f"{name}: median error", f"{np.median(errors):.3f} pc cm⁻³", "", None
