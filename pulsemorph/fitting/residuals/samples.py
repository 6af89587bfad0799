"""Whether the residuals are noise, judged where a misfit shows: summed over band and time."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.special import chdtrc, ndtr

from pulsemorph.fitting.likelihood.subbands import Subbands, quantile
from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.grid import Grid

LEAST_CELLS = 24
LEAST_BANDS = 24  # below which none can be called unlike the others
_NARROW = 3


def _lags(grid: Grid, dm: float) -> np.ndarray:
    lag = (grid.delay(dm, grid.centre) - grid.start) / grid.step
    return np.asarray(np.rint(lag - quantile(lag, 0.5)), int)


def _aligned(residual: Subbands, dm: float) -> np.ndarray:
    """The sub-bands in units of their noise, moved by whole samples to line up at this DM."""
    return _moved(
        residual.values / residual.noise[:, None], _lags(residual.grid, dm), residual.grid.folded
    )


def _moved(rows: np.ndarray, lags: np.ndarray, folded: bool) -> np.ndarray:
    """Each row, earlier by its lag. What enters a burst's window from outside is NaN."""
    if not lags.any():
        return rows
    samples = rows.shape[1]
    if folded:
        padded, first = np.concatenate([rows, rows], axis=1), lags % samples
    else:
        outside = np.full(rows.shape, np.nan)
        padded = np.concatenate([outside, rows, outside], axis=1)
        first = samples + np.clip(lags, -samples, samples)
    return sliding_window_view(padded, samples, axis=1)[np.arange(len(rows)), first]


def _binned(whitened: np.ndarray, bands: int, samples: int) -> np.ndarray:
    """Sums over cells, each of unit variance if the data are white."""
    return next(_binnings(whitened, [bands], [samples]))


def _binnings(
    whitened: np.ndarray, band_counts: Sequence[int], lengths: Sequence[int]
) -> Iterator[np.ndarray]:
    """`_binned` for each number of bands, with each length of cell."""
    valid = np.isfinite(whitened)
    values = whitened if valid.all() else np.where(valid, whitened, 0)
    present = valid.astype(float)
    for bands in band_counts:
        members = _band_members(len(whitened), bands)
        summed = np.array([members @ values, members @ present])
        for length in lengths:
            columns = np.arange(0, whitened.shape[1], length)
            total, count = np.add.reduceat(summed, columns, axis=2) if length > 1 else summed
            filled = count > 0
            yield total[filled] / np.sqrt(count[filled])


@cache
def _band_members(rows: int, bands: int) -> np.ndarray:
    """Over (band, row), 1 where the row belongs to the band."""
    edges = np.unique(np.linspace(0, rows, bands + 1).astype(int))[:, None]
    return np.asarray((edges[:-1] <= np.arange(rows)) & (np.arange(rows) < edges[1:]), float)


def red_noise(residual: Subbands, dm: float, timescale: float) -> float:
    """How many times the white-noise variance the band's sum has on this timescale; at least 1."""
    cells = _binned(_aligned(residual, dm), 1, _cell_length(residual, timescale))
    if len(cells) < 8:
        return 1.0
    # Pulses are positive, so however they crowd the window they leave the lowest cells white.
    low, high = quantile(cells, 0.08), quantile(cells, 0.38)
    return float(np.clip((1.4 * (high - low) / 1.1) ** 2, 1, _excess_variance(cells[None])[0]))


def without_pulse(residual: Subbands, dm: float) -> np.ndarray:
    """The values less the profile that the sub-bands share at this DM, scaled to each of them."""
    grid, whitened = residual.grid, np.nan_to_num(_aligned(residual, dm))
    shared = whitened.sum(axis=0) - whitened
    smooth = ndimage.uniform_filter1d(shared, 1 + 2 * (grid.samples // 128), mode="wrap")
    strength = np.vecdot(smooth, whitened) / (np.vecdot(smooth, smooth) + 1e-300)
    left = whitened - strength[:, None] * smooth
    values = _moved(left, -_lags(grid, dm), folded=True) * residual.noise[:, None]
    return np.where(np.isnan(residual.values), np.nan, values)


def peakedness(data: Subbands, dm: float) -> float:
    """By how many σ the band's sum has more peaks than dips. Noise, however red, has as many."""
    profile, scores = _binned(_aligned(data, dm), 1, 1), []
    for length in (2**power + 1 for power in range(1, 10) if 2**power * 16 <= len(profile)):
        near, around = (ndimage.uniform_filter1d(profile, n * length) for n in (1, 5))
        height = near - around
        skewness = np.mean(height**3) / (np.mean(height**2) + 1e-300) ** 1.5
        scores.append(skewness * np.sqrt(len(profile) / length / 3))
    return float(np.sum(scores) / np.sqrt(max(len(scores), 1)))


def red_bands(residual: Subbands, timescale: float) -> np.ndarray:
    """`red_noise` of each sub-band by itself."""
    return _excess_variance(_band_cells(residual, timescale))


def slow_variance(residual: Subbands, timescale: float = np.inf) -> np.ndarray:
    """Each sub-band's variance on a timescale over that of white noise, outliers included."""
    return np.mean(_band_cells(residual, timescale) ** 2, axis=1)


def likeness(residual: Subbands, others: np.ndarray) -> np.ndarray:
    """The correlation of each sub-band with the sum of `others`, on long timescales."""
    cells = _band_cells(residual, np.inf)
    shared = cells[others].sum(axis=0)
    return cells @ shared / (np.linalg.norm(cells, axis=1) * np.linalg.norm(shared) + 1e-300)


def narrow_bands(amounts: np.ndarray, share: float) -> np.ndarray:
    """The largest few sub-bands if they hold this share of the total, and else none."""
    largest = amounts >= np.sort(amounts)[-_NARROW:][0]
    concentrated = len(amounts) >= LEAST_BANDS and amounts[largest].sum() > share * amounts.sum()
    return largest & (amounts > 0) & concentrated


def _band_cells(residual: Subbands, timescale: float) -> np.ndarray:
    length = _cell_length(residual, timescale)
    whole = residual.whitened[:, : residual.grid.samples // length * length]
    return whole.reshape(len(whole), -1, length).sum(axis=2) / np.sqrt(length)


def _cell_length(residual: Subbands, timescale: float) -> int:
    return int(
        np.clip(timescale / residual.grid.step, 1, max(residual.grid.samples // LEAST_CELLS, 1))
    )


def _excess_variance(cells: np.ndarray) -> np.ndarray:
    """From the median of each row, so that a misfit pulse does not count; 1 unless significant."""
    count = cells.shape[1]
    if count < 8:
        return np.ones(len(cells))
    middle = np.sort(cells, axis=1)[:, [count // 2]]
    variance = (np.sort(np.abs(cells - middle), axis=1)[:, count // 2] / 0.6745) ** 2
    # The logarithm of that variance scatters by 2.33 / √n.
    return np.where(variance > np.exp(2.5 * 2.33 / np.sqrt(count)), variance, 1.0)


def misfit(residual: Subbands, dm: float) -> float:
    """The largest variance of the summed residuals over that of noise, or 1 if they are noise."""
    whitened = _aligned(residual, dm)
    lengths = [4**i for i in range(8) if i == 0 or 4**i <= residual.grid.samples // 8]
    tests = list(_binnings(whitened, (1, 8), lengths))
    chance, worst = POLICY.misfit_chance / len(tests), 1.0
    for cells in tests:
        variance = float(np.divide(cells @ cells, len(cells)))
        spread = (
            variance > POLICY.tolerated_variance
            and chdtrc(len(cells), variance * len(cells)) < chance
        )
        spike = (
            2 * len(cells) * ndtr(-np.abs(cells).max() / np.sqrt(POLICY.tolerated_variance))
            < chance
        )
        if spread or spike:
            worst = max(worst, variance, POLICY.tolerated_variance)
    return worst
