"""The errors, false alarms and limits of polarimetry, on the pulses of `polarised_pulses`."""

import numpy as np

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.polarised_pulses import Pulsar

NAMES = "rm", "linear_fraction", "circular_fraction"
_EPOCHS = 60
_TRACK_SNR = (10, 30, 100, 300, 1000)


def _shape(seed):
    """A real shape, if there are any."""
    names = [name for name in shapes.names() if name not in shapes.OWN] or ["cone", "shoulder"]
    return names[seed % len(names)]


def _pulls(result, truth):
    return [
        ((result[n] - x) / result[f"{n}_err"]).values for n, x in zip(NAMES, truth, strict=True)
    ]


def one_spectrum(seed):
    """At S/N 10 to 1000, half of them scattered: the three pulls."""
    rng = np.random.default_rng(seed)
    rm, tau = rng.uniform(-30, 30), rng.choice([0, 1]) * rng.random()
    pulsar = Pulsar.random(rng, _shape(seed))
    da, fractions, _ = pulsar.observe(rng, 10 ** rng.uniform(1, 3), rm, tau, rng.normal(0, 2e-4))
    return _pulls(da.fitburst.polarimetry(), (rm, *fractions))


def faint_spectrum(seed, trials=10):
    """For each trial: whether it has no L, whether it gets an RM, and whether its limit holds.

    The trials share one total intensity, and so one fit.
    """
    rng = np.random.default_rng(seed)
    pulsar, snr = Pulsar.random(rng, _shape(seed)), 10 ** rng.uniform(1, 1.7)
    state, fit, outcomes = rng.bit_generator.state, None, []
    for trial in range(trials):
        rng.bit_generator.state = state
        own = np.random.default_rng([seed, trial])
        polarised = trial % 2 * min(own.uniform(5, 20) / snr, 1)
        da, (linear, _), _ = pulsar.observe(rng, snr, 15.0, 0.3, 0.0, polarised, own)
        fit = da.fitburst.fit(components=1, spectrum="gain") if fit is None else fit
        result = da.fitburst.polarimetry(fit)
        holds = not result.linear_fraction_upper < linear
        outcomes.append([not polarised, result.rm.notnull().item(), holds])
    return outcomes


def campaign(seed, snr, epochs=_EPOCHS, shape=None):
    """Spectra, and the truth of each: RM, L/I, V/I and the bound on the RM's error.

    A third of the epochs lie near an eclipse, with more RM, DM and scattering, and less L.
    Half of those have no L at all.
    """
    rng = np.random.default_rng(seed)
    pulsar, quiet_rm = Pulsar.random(rng, shape or _shape(seed)), rng.uniform(-20, 20)
    (linear, circular), spectra, truth = pulsar.fractions(), [], []
    for i in range(epochs):
        wind = rng.random() * (i % 3 == 0)
        polarised = (i % 6 > 0) * (1 - wind)
        rm = quiet_rm + rng.normal(0, 0.5) + 15 * wind
        extra_dm = wind * pulsar.width * pulsar.period / 0.03
        own_snr = snr * rng.lognormal(0, 0.2)
        da, _, bound = pulsar.observe(rng, own_snr, rm, wind, extra_dm, polarised)
        spectra.append(da.assign_coords(mjd=59000.0 + i))
        truth.append((rm, linear * polarised, circular, bound))
    return spectra, np.transpose(truth)


def tracked(seed):
    """Over (quantity, epoch): three pulls, the error over its bound, true L/I and its limit."""
    spectra, (*truth, bound) = campaign(seed, _TRACK_SNR[seed % len(_TRACK_SNR)])
    track = pm.track(spectra, stokes=True)
    ratio = track.rm_err.values / bound
    return [*_pulls(track, truth), ratio, truth[1], track.linear_fraction_upper.values]


def _pull_rows(name, pulls):
    for quantity, values in zip(("RM", "L/I", "V/I"), pulls, strict=True):
        rms = np.sqrt(np.nanmean(np.square(values)))
        text = f"{rms:.2f} ({np.isfinite(values).sum()})"
        yield f"{name}: rms pull of {quantity}", text, "< 1.2", bool(rms < 1.2)


def _rate_rows(name, false, holds):
    text = f"{np.sum(false)} of {len(false)}"
    yield f"{name}: unpolarised, with an RM", text, "< 0.5%", bool(np.mean(false) < 0.005)
    text = f"{np.mean(holds):.1%} of {len(holds)}"
    yield f"{name}: limits on L/I that hold", text, "≥ 95%", bool(np.mean(holds) >= 0.95)


def rows(mapper, scale):
    def seeds(count):
        return range(max(round(scale * count), 2))

    yield from _pull_rows("one spectrum", np.transpose(list(mapper(one_spectrum, seeds(160)))))
    none, found, holds = np.concatenate(list(mapper(faint_spectrum, seeds(120)))).T
    yield from _rate_rows("one spectrum", found[none], holds[~none & ~found])
    *pulls, ratio, linear, limit = np.hstack(list(mapper(tracked, seeds(30))))
    yield from _pull_rows(
        "tracks", [np.where(linear > 0, x, np.nan) for x in pulls[:2]] + pulls[2:]
    )
    median = np.nanmedian(ratio[linear > 0])
    yield "tracks: median RM error over its bound", f"{median:.2f}", "< 1.3", bool(median < 1.3)
    measured, limited = np.isfinite(pulls[2]), np.isfinite(limit) & (linear > 0)
    false = np.isfinite(pulls[0])[measured & (linear == 0)]
    yield from _rate_rows("tracks", false, (limit >= linear)[limited])
