"""Simulated eclipses, and how well they are recovered. The pulses are not pulsemorph's model."""

import tempfile
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import expit

import pulsemorph as pm
from benchmarks.validation import shapes, spiders
from benchmarks.validation.generator import K
from pulsemorph.io.text.par import parse_par
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

FREQ = 300 + (np.arange(8) + 0.5) * 25
BINS, INDEX, FIRST_MJD = 64, -0.4, 59000.25
PER_TURN = 1 / (K * (300.0**-2 - 500.0**-2))  # the DM that sweeps 1 s across the band


@dataclass(frozen=True)
class Binary:
    orbit: float  # in days
    period: float
    epochs: int
    step: float  # between epochs, in days
    subints: bool
    snr: float = 40.0
    scatter: float = 0.15  # of the flux; half its variance is shared by all channels
    half_duration: float = 0.1  # at 400 MHz, in turns; 0 for no eclipse
    edge: float = 0.012  # the Fermi-Dirac scale, in turns
    tail: float = 0.005  # τ at 400 MHz and half flux, in turns
    first: float = -0.15  # the orbital phase of the first epoch
    wander: float = 0.0  # what the ephemeris misses, in turns at the orbital period

    @property
    def par(self):
        return (
            f"PSRJ J1810+1744\nRAJ 18:10:37\nDECJ +17:44:37\nF0 {1 / self.period}\nPEPOCH 59000\n"
            f"DM {shapes.DM}\nBINARY ELL1\nPB {self.orbit}\nA1 0.1\nTASC 59000.1\nEPS1 0\nEPS2 0\n"
        )


DAILY = Binary(269.0, 0.577, 135, 1.0, False, tail=0, first=0)
SUBINTS = Binary(1 / 6, 0.005, 60, 1 / 720, True, first=0)
WHOLE_ORBIT = replace(SUBINTS, epochs=120, first=-0.25)


@dataclass(frozen=True, eq=False)
class Observation:
    spectra: xr.DataArray
    par: str
    phase: np.ndarray
    centre: float
    half_duration: float
    flux: np.ndarray  # of each channel, outside the eclipse
    edge: float
    dm: np.ndarray
    tau: np.ndarray

    def track(self, **options):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pulsar.par").write_text(self.par)
            return pm.track(self.spectra, Path(folder, "pulsar.par"), **options)

    def edges(self):
        """Where the flux of the whole band, without its scatter, is half."""
        away = np.linspace(0, 0.5, 2001)
        flux = _transmission(away, self.half_duration, self.edge) @ self.flux / self.flux.sum()
        return self.centre + np.interp(0.5, flux, away) * np.array([-1, 1])


def _transmission(away, half_duration, edge):
    half = half_duration * (FREQ / shapes.CENTRE) ** INDEX
    return expit((away[:, None] - half) / edge) + expit((-away[:, None] - half) / edge)


def observe(binary, seed, shape="shoulder"):
    """Near the edges, DM and τ rise.

    Daily epochs each have any pulse phase. Sub-integrations share an offset and a drift.
    """
    rng, count = np.random.default_rng(seed), binary.epochs
    ephemeris = Ephemeris.from_par(parse_par(binary.par))
    start = 59000.1 + binary.orbit * binary.first + binary.step * rng.random()
    mjd = start + binary.step * np.arange(count)
    phase = orbit_columns(ephemeris, mjd)["orbital_phase"]
    centre, half = 0.25 + rng.uniform(-0.02, 0.02), binary.half_duration * rng.uniform(0.8, 1.2)
    away = (phase - centre + 0.5) % 1 - 0.5
    plasma = np.minimum(np.exp((half - np.abs(away)) / 0.02), 2) * (half > 0)
    extra, tau = 0.02 * binary.period * PER_TURN * plasma, binary.tail * binary.period * plasma
    turns = rng.random(count)
    if binary.subints:
        turns = rng.random() + rng.normal(0, 0.02) * np.linspace(-1, 1, count)
        turns += binary.wander * np.sin(4 * np.pi * phase)
        turns += K * extra * shapes.CENTRE**-2 / binary.period
    profile = shapes.own_shape(shape, FREQ, BINS, binary.period)
    profile = profile * (FREQ[:, None] / shapes.CENTRE) ** -1.5
    profile *= binary.snr / np.linalg.norm(profile - profile.mean("phase"))
    gains = _transmission(away, half, binary.edge) if half else np.ones((count, 1))
    for channels in 1, len(FREQ):
        if binary.scatter:
            order = 2 / binary.scatter**2
            gains = gains * rng.gamma(order, 1 / order, (count, channels))
    clean = [shapes.propagated(profile, *each) for each in zip(turns, extra, tau, strict=True)]
    values = gains[..., None] * clean + rng.standard_normal((count, len(FREQ), BINS))
    dim = "subint" if binary.subints else "epoch"
    spectra = profile.expand_dims({dim: count}).copy(data=values).assign_coords(mjd=(dim, mjd))
    flux = profile.mean("phase").values
    truth = phase, centre, half, flux, binary.edge, shapes.DM + extra, tau
    return Observation(spectra, binary.par, *truth)


@cache
def _template(binary):
    """Learned once, from another orbit, as for a pulsar that is observed again and again."""
    return observe(binary, 10**6).track(scattering=binary.tail > 0).fitburst.template()


def tracked(binary, seed, **options):
    observation = observe(binary, seed)
    options |= {"clean": False, "shape": _template(binary), "scattering": binary.tail > 0}
    return observation, observation.track(**options)


def pulls_of(observation, track):
    """Of ingress, egress, duration and index, in four sub-bands."""
    eclipse, edges = track.fitburst.eclipse(4), observation.edges()
    truth = {"ingress": edges[0], "egress": edges[1], "duration": np.ptp(edges)}
    truth["duration_index"] = INDEX
    return [float((eclipse[n] - value) / eclipse[f"{n}_err"]) for n, value in truth.items()]


def edge_pulls(binary, seed):
    return pulls_of(*tracked(binary, seed))


def connected_dm(binary, seed):
    """Over (free or connected, miss or error, epoch); NaN where an epoch was not connected."""
    with tempfile.TemporaryDirectory() as folder:  # so that the free fits are made only once
        observation, free = tracked(binary, seed, output=folder)
        tied = tracked(binary, seed, output=folder, phase="connected")[1]
    values = [[each.dm.values - observation.dm, each.dm_err.values] for each in (free, tied)]
    return np.where(tied.phase_connected, values, np.nan)


def steady_shape(name, snr, channels, seed, epochs=40):
    """Whether each epoch of a scintillating, scattered pulse of one shape is called changed."""
    shape = shapes.own_shape(name, np.linspace(310, 490, channels), 128)
    spectra = shapes.campaign(shape, snr, seed % 2, seed, epochs).spectra
    return pm.track(spectra).shape_changed.values


_COVERAGE = "rms pull; within 1, 2 and 3 errors"


def _coverage(pulls):
    pulls = np.abs(pulls[np.isfinite(pulls)])
    shares = ", ".join(f"{np.mean(pulls < n):.1%}" for n in (1, 2, 3))
    return f"{np.sqrt(np.mean(pulls**2)):.2f}; {shares}"


def spider_outcome(spider, seed, from_spectra=False):
    """The status, the number of dips, and the pull of each quantity."""
    sky = spiders.Sky(spider, seed)
    track = sky.track() if from_spectra else sky.table()
    if not spider.depth:
        return track.drop_vars("subband_freq").fitburst.eclipse().status.item(), 0, {}
    eclipse = track.fitburst.eclipse()
    truth = sky.truth(float(eclipse.freq)).items()
    pulls = {name: float((eclipse[name] - value) / eclipse[f"{name}_err"]) for name, value in truth}
    return eclipse.status.item(), eclipse.sizes["dip"], pulls


def spider_rows(run, seeds):
    def outcomes(spider, count, **options):
        return zip(*run(partial(spider_outcome, spider, **options), seeds(count)), strict=True)

    def rms_pulls(pulls):
        table = np.ma.masked_invalid([list(each.values()) for each in pulls])
        return np.sqrt(np.mean(table**2, axis=0)).compressed()

    for name, spider in spiders.CASES.items():
        statuses, dips, pulls = outcomes(spider, 100)
        found, denied, rms = statuses.count("ok"), statuses.count("no eclipse"), rms_pulls(pulls)
        least = 0.6 if spider.scintle_width and not spider.campaign else 0.9
        text = f"{found}, {denied} of {len(statuses)}; " + ", ".join(f"{x:.2f}" for x in rms)
        text += f"; all dips in {dips.count(spider.dips)}" * (spider.dips > 0)
        met = found >= least * len(statuses) and not denied and rms.max() < 1.25
        yield f"{name}: ok, no eclipse; rms pulls", text, f"≥ {least:.0%}, 0; < 1.25", met
    statuses = []
    for name, spider in spiders.UNECLIPSED.items():
        statuses += (these := next(outcomes(spider, 100)))
        text = f"{these.count('ok')}, {these.count('uncertain')} of {len(these)}"
        yield f"no eclipse, {name}: ok, uncertain", text, "", None
    false = statuses.count("ok")
    yield "no eclipse, all: ok", f"{false} of {len(statuses)}", "< 1%", false < len(statuses) / 100
    for name, spider in spiders.CASES.items():
        statuses, _, pulls = outcomes(spider, 3, from_spectra=True)
        worst = np.nanmax(np.abs([list(each.values()) for each in pulls]), initial=0)
        text = f"{statuses.count('ok')} of {len(statuses)}; {worst:.1f}"
        yield f"from spectra, {name}: ok; largest pull", text, "< 4", bool(worst < 4)


def eclipse_rows(run, share):
    def row(name, pulls):
        value = np.sqrt(np.nanmean(np.square(pulls)))
        text = f"{value:.2f} (mean {np.nanmean(pulls):+.2f}, n = {np.isfinite(pulls).sum()})"
        return f"{name}, rms pull", text, "0.85 to 1.15", bool(abs(value - 1) <= 0.15)

    def seeds(wanted):
        return range(max(round(share * wanted), 2))

    yield from spider_rows(run, seeds)
    for label, binary in ("269-day orbit", DAILY), ("4-hour orbit", SUBINTS):
        pulls = np.array(list(run(partial(edge_pulls, binary), seeds(200))))
        for name, each in zip(("ingress", "egress", "duration", "index"), pulls.T, strict=True):
            yield row(f"{label}: {name}", each)
    for label, binary in ("τ held", replace(WHOLE_ORBIT, tail=0)), ("τ fitted", WHOLE_ORBIT):
        outcomes = np.array(list(run(partial(connected_dm, binary), seeds(100))))
        misses, errors = outcomes.transpose(2, 1, 0, 3).reshape(2, 2, -1)
        # The shape's zero point of DM is common to all, and is not in dm_err.
        zero = np.nansum(misses / errors**2, axis=1) / np.nansum(errors**-2, axis=1)
        pulls = (misses - zero[:, None]) / errors
        yield row(f"connected DM, {label}", pulls[1])
        if binary.tail:
            tails = np.concatenate([observe(binary, seed).tau for seed in seeds(100)])
            quiet = tails < 0.01 * tails.max()
            for kind, which in ("quiet", quiet), ("scattered", ~quiet):
                yield (
                    f"connected DM, {kind} epochs: {_COVERAGE}",
                    _coverage(pulls[1, which]),
                    "",
                    None,
                )
        gain = np.nanmedian(errors[0] / errors[1])
        yield f"connected DM, {label}: free error over connected", f"{gain:.1f}", "≥ 2", gain >= 2
    cases = list(product(shapes.OWN, (15, 100, 1000), (2, 4, 16)))
    flags = np.array(list(run(steady_shape, *zip(*cases, strict=True), range(len(cases)))))
    for channels, changed in (16, flags[2::3]), (4, flags[1::3]), (2, flags[::3]):
        name, text = f"steady shapes, {channels} channels", f"{changed.sum()} of {changed.size}"
        yield f"{name}: epochs called changed", text, "≤ 1%", changed.mean() <= 0.01
