"""A matched-filter search over DM, time, width and band.

The data are halved in time again and again. At each resolution a fixed number of DM trials is
tried, a sample of sweep apart, so coarse resolutions reach far in DM and the cost stays linear.
A narrow pulse far from the centre shows up blurred, and a second search centred on it is sharp.
"""

from dataclasses import dataclass

import numpy as np

from pulsemorph.fitting.likelihood.subbands import Subbands
from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.grid import Grid

TRIALS_EACH_SIDE = 48
_SECTIONS = 16


@dataclass(frozen=True)
class Peak:
    snr: float
    dm: float
    freq: float  # the middle of the band in which it was found
    time: float  # of the box's middle, at `freq`
    width: float  # of the box
    narrow: bool  # whether that band is a quarter of the whole or less


def find_peaks(coarse: Subbands, dm: float, dm_range: tuple[float, float]) -> list[Peak]:
    """The brightest box at each resolution, brightest first."""
    from pulsemorph.model.engines.analytic.kernel.boxcars import best_boxcar

    grid = coarse.grid
    data, variance = _weighted(coarse)
    sections, bands = _bands(len(data))
    summed = np.append(0, np.cumsum(variance))[sections]
    band_variance = np.maximum(summed[bands[:, 1]] - summed[bands[:, 0]], 1e-30)
    sweep, peaks, step = grid.sweep_per_dm, [], grid.step
    while True:
        count = data.shape[1]
        dms = dm + np.arange(-TRIALS_EACH_SIDE, TRIALS_EACH_SIDE + 1) * (
            step / sweep if sweep else 0
        )
        dms = np.unique(np.clip(dms, *dm_range))
        delays = np.stack([grid.delay(0, grid.centre), grid.delay(1, grid.centre)])
        lags = delays[0] + dms[:, None] * (delays[1] - delays[0]) - grid.start + grid.start.mean()
        best = np.zeros((len(bands), 4))
        scratch = np.zeros((len(sections), count), np.float32), np.zeros(count + 2, np.float32)
        shifts = np.rint(lags / step).astype(np.int64)
        noise = band_variance * step / grid.step
        best_boxcar(data, shifts, sections, bands, noise, grid.folded, *scratch, best)
        # There are more narrow bands than wide ones for noise to stand out in.
        share = np.diff(bands).ravel() / (len(sections) - 1)
        band = np.argmax(best[:, 0] ** 2 + 2 * np.log(share))
        snr, trial, first, width = best[band]
        if snr > 0:
            middle = (sections[bands[band]].sum() - 1) // 2
            lag = lags[int(trial), middle] + grid.start[middle]
            time = (first + max(width, 1) / 2) * step - grid.step / 2 + lag
            freq = grid.freq[middle]
            peaks.append(
                Peak(snr, dms[int(trial)], freq, time, width * step, bool(share[band] <= 0.25))
            )
        if count < 12:
            return sorted(peaks, key=lambda peak: -peak.snr)
        data, step = _halved(data, step, grid.folded)


def count_trials(grid: Grid, dm_range: tuple[float, float]) -> float:
    """Roughly how many independent places the search looks in."""
    tilts = (dm_range[1] - dm_range[0]) * grid.sweep_per_dm / grid.step
    bands = len(_bands(len(grid.freq))[1])
    return grid.samples * bands * (1 + min(tilts, 2 * TRIALS_EACH_SIDE))


def _weighted(coarse: Subbands) -> tuple[np.ndarray, np.ndarray]:
    """Each sub-band about its mean. Quiet ones count equally, and noisy ones for less."""
    valid = np.isfinite(coarse.values)
    live = valid.any(axis=1)
    values = np.where(valid, coarse.values, 0)
    values -= valid * (values.sum(axis=1) / np.maximum(valid.sum(axis=1), 1))[:, None]
    noise = np.where(live, coarse.noise, np.inf)
    weight = np.minimum(np.median(noise[live]) / noise, 1) if live.any() else np.zeros(len(noise))
    return (values * (weight / noise)[:, None]).astype(np.float32), weight**2


def _bands(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The whole band, and half-overlapping halves, quarters and so on, as ranges of sections."""
    count = min(_SECTIONS, rows)
    bands = {
        (first, first + size)
        for size in {max(count >> halvings, 1) for halvings in range(5)}
        for first in (*range(0, count - size, max(size // 2, 1)), count - size)
    }
    return np.linspace(0, rows, count + 1).astype(np.int64), np.array(sorted(bands), np.int64)


def _halved(data: np.ndarray, step: float, folded: bool) -> tuple[np.ndarray, float]:
    count = data.shape[1]
    if count % 2 and folded:
        # The turn must stay whole, so the new samples are cut at the nearest old edges.
        edges = np.rint(np.linspace(0, count, count // 2 + 1)[:-1]).astype(int)
        return np.add.reduceat(data, edges, axis=1), step * count / len(edges)
    data = np.pad(data, ((0, 0), (0, count % 2)))
    return data[:, ::2] + data[:, 1::2], 2 * step


def distinct(peaks: list[Peak], span: float, most: int) -> list[Peak]:
    """The brightest peaks that differ in place or much in width, and are not far fainter."""
    kept: list[Peak] = []
    for peak in peaks:

        def same(other: Peak, peak: Peak = peak) -> bool:
            gap = abs((peak.time - other.time + span / 2) % span - span / 2)
            wide, narrow = max(peak.width, other.width), min(peak.width, other.width)
            return gap < wide and wide < 3.5 * narrow

        if peak.snr > POLICY.rival_peak * peaks[0].snr and not any(map(same, kept)):
            kept.append(peak)
    return kept[:most]
