"""Seeded tracks of pulses that are not Gaussians, and of pulses in interference."""

import json
from dataclasses import dataclass

import numpy as np

import pulsemorph as pm
from benchmarks.validation import interference, shapes

SNRS = (50, 300, 3000)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def pulls(measured, truth, errors):
    """Up to one constant."""
    misses, errors = np.asarray(measured) - truth, np.asarray(errors)
    return (misses - np.average(misses, weights=errors**-2.0)) / errors


def true_template(name):
    """The true shape as a template of ours, so that no smoothing or fitting touches it."""
    shape = shapes.shape(name)
    ours = pm.track([shape], shape=shape, clean=False, ref_freq=shapes.CENTRE).fitburst.template()
    lowest = shape.min("phase")
    exact = (shape - lowest).assign_coords(reference_phase=0.5)
    return exact.assign_attrs(description=ours.attrs["description"])


@dataclass(frozen=True)
class Outcome:
    dm: np.ndarray  # pulls
    tau: np.ndarray
    quiet: np.ndarray
    excess: np.ndarray  # whether τ is three errors above the quiet level
    error_ratio: float  # the median, of DM and τ, over that with the true shape
    all_ok: bool
    is_template: bool


def real_shape(name, snr, eclipse, seed, epochs=40, compare=True):
    truth = shapes.campaign(shapes.shape(name), snr, eclipse, seed, epochs)
    settings = {"scattering": eclipse, "ref_freq": shapes.CENTRE}
    track = pm.track(truth.spectra, **settings)
    ratios = [np.nan]
    if compare:
        best = pm.track(truth.spectra, shape=true_template(name), **settings)
        names = ["dm_err", "scattering_timescale_err"][: 1 + eclipse]
        ratios = [float((track[name] / best[name]).median()) for name in names]
    return Outcome(
        pulls(track.dm, truth.dm, track.dm_err),
        pulls(track.scattering_timescale, truth.tau, track.scattering_timescale_err),
        truth.tau == 0,
        (track.scattering_excess > 3 * track.scattering_excess_err).values,
        max(ratios),
        bool((track.status == "ok").all()),
        json.loads(track.attrs["shared_shape"])["template"] is not None,
    )


def in_interference(kinds, snr, dm, seed, count=40):
    """Each sub-integration's pull of DM up to one constant, NaN unless it is "ok"; and that
    constant over its own error.
    """
    track = pm.track(interference.observation(kinds, snr, seed, count, dm=dm))
    ok, result = (track.status == "ok").values, np.full(count, np.nan)
    if not ok.any():
        return result, np.nan
    result[ok] = pulls(track.dm[ok], dm, track.dm_err[ok])
    offset = float((track.dm[ok] - dm - result[ok] * track.dm_err[ok]).mean())
    of_the_mean = np.sum(track.dm_err.values[ok] ** -2.0) ** -0.5
    return result, offset / np.hypot(float(track.dm_shape_err.median()), of_the_mean)


@dataclass(frozen=True)
class Steadiness:
    found: int
    dm: float  # the median
    error: float  # the median
    rms: float  # of the pulls
    worst: float


def real_observation(path):
    """Its sub-integrations as they are, and with an excursion of ten errors added to their DM.

    Pulls are about the header's DM, or about the median where that is over three errors from it.
    """

    def judged(track, truth):
        ok = (track.status == "ok").values
        pull = ((track.dm - truth) / track.dm_err).values[ok]
        summary = float(track.dm.median()), float(track.dm_err.median())
        return Steadiness(int(ok.sum()), *summary, rms(pull), float(np.abs(pull).max()))

    da, track = pm.open_spectrum(path, subints=True), pm.track(path, subints=True)
    header, median, error = (float(v.median()) for v in (da.dm_incoherent, track.dm, track.dm_err))
    level = median if abs(median - header) > 3 * error else header
    extra = 10 * error * np.exp(-0.5 * ((np.arange(len(da)) - len(da) / 2) / 5) ** 2)
    rows = [
        shapes.propagated(row, 0, dm, centre=float(da.align_freq), smeared=False)
        for row, dm in zip(da, extra, strict=True)
    ]
    return judged(track, level), judged(pm.track(da.copy(data=np.array(rows))), level + extra)
